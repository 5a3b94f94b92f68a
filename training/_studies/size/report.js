// The sliders of the sizing report. economics.py has the equations, and a test holds the two together.
"use strict";

const sizing = JSON.parse(document.getElementById("sizing").dataset.sizing);
const RATES = [1000, 10, 1, 0.3, 0.1, 0, -0.1, -0.3, -0.6, -0.99];
const NO_BREAK = "\u00a0";

function presentValue(flows, rate) {
  return flows.reduce((sum, flow, year) => sum + flow / (1 + rate) ** year, 0);
}

function paybackYears([first, ...yearly]) {
  let owed = -first;
  for (const [year, flow] of yearly.entries()) {
    if (flow > 0 && flow >= owed) return year + owed / flow;
    owed -= flow;
  }
  return null;
}

function internalRate(flows) {
  const pays = (rate) => presentValue(flows, rate) >= 0;
  const index = RATES.findIndex((rate, i) => i > 0 && pays(rate) && !pays(RATES[i - 1]));
  if (index < 0) return null;
  let [high, low] = RATES.slice(index - 1);
  while (high - low > 1e-9) {
    const middle = (high + low) / 2;
    if (pays(middle)) low = middle;
    else high = middle;
  }
  return low;
}

function appraise(candidate) {
  const { economics } = sizing;
  const investment = economics.cost_eur + economics.cost_eur_per_kwh * candidate.capacity_kwh
    + economics.cost_eur_per_kw * candidate.power_kw;
  const kept = candidate.capacity_kept.slice(0, economics.years);
  const savings = [0, ...kept.map((share, age) => candidate.saving_eur * (1 + economics.price_growth) ** age * share)];
  const costs = [1, ...kept.map(() => economics.upkeep)];
  const flows = () => savings.map((saving, year) => saving - costs[year] * investment);
  const payback = paybackYears(flows());
  costs[economics.years] -= economics.residual_value;
  const [earned, cost] = [savings, costs].map((values) => presentValue(values, economics.discount));
  const breakEven = earned > 0 && cost > 0 ? earned / cost / candidate.capacity_kwh : null;
  return { ...candidate, investment, payback, breakEven, npv: earned - cost * investment, rate: internalRate(flows()) };
}

function amount(value, decimals, unit = "") {
  if (value === null) return "–";
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative" };
  return value.toLocaleString(LANGUAGE.locale, digits).replace("-", "−") + (unit && NO_BREAK + unit);
}

function say(key, blanks = {}) {
  return sizing.phrases[key].replace(/\{(\w+)\}/g, (_, name) => blanks[name]);
}

function figuresOf(one, currency = "") {
  return {
    investment: amount(one.investment, 0, currency),
    saving: amount(one.saving_eur, 0, currency),
    npv: amount(one.npv, 0, currency),
    payback: amount(one.payback, 1, say("years")),
    internal_rate: amount(one.rate && 100 * one.rate, 1, "%"),
    break_even: amount(one.breakEven, 0, `${sizing.currency}/kWh`),
  };
}

function showVerdict(shown) {
  const pays = shown.npv > 0;
  const figures = figuresOf(shown, sizing.currency);
  const blanks = { size: shown.name, saving: figures.saving, payback: amount(shown.payback, 1), price: figures.break_even };
  const answer = !pays ? "none_pays" : shown.payback === null ? "buy_for_resale" : "buy";
  const reason = shown.breakEven === null ? "no_price" : pays ? "best_of" : "nearest";
  const edge = pays && shown.is_largest ? ` ${say("at_the_edge")}` : "";
  document.getElementById("verdict").className = `headline ${pays ? "good" : "warn"}`;
  document.querySelector(".verdict").textContent = say(answer, blanks);
  document.getElementById("detail").textContent = say(reason, blanks) + edge;
  document.querySelectorAll("#figures .value").forEach((tile, index) => {
    const [number, unit] = Object.values(figures)[index].split(NO_BREAK);
    tile.replaceChildren(number, element("small", "", unit ? NO_BREAK + unit : ""));
  });
  document.querySelector("#figures .hint").textContent = shown.name;
}

function showValues(all, shown) {
  const chart = charts.get("value");
  const durations = [...new Set(all.map((one) => one.hours))].sort((a, b) => a - b);
  const npvOf = (kwh, hours) => all.find((one) => one.capacity_kwh === kwh && one.hours === hours)?.npv;
  const lines = chart.spec.lines.map((line, index) => ({
    ...line,
    values: chart.spec.x.map((kwh, i) => line.values[i] === null ? null : Math.round(npvOf(kwh, durations[index]))),
  }));
  chart.update({ lines, callouts: [{ label: shown.name, x: shown.capacity_kwh, y: shown.npv, colour: "ink" }] });
  document.querySelectorAll("#sizes tbody tr").forEach((row, index) => {
    for (const [key, text] of Object.entries(figuresOf(all[index]))) {
      row.querySelector(`[data-figure="${key}"]`).textContent = text;
    }
  });
}

// Only the slider that moved is read: a stated value may lie between the steps of the others.
document.getElementById("sliders").addEventListener("input", ({ target }) => {
  sizing.economics[target.name] = target.valueAsNumber / (target.name === "discount" ? 100 : 1);
  target.closest("label").querySelector("output").textContent = formatNumber(target.valueAsNumber);
  const all = sizing.candidates.map(appraise);
  const highest = (score) => all.reduce((best, one) => (score(one) > score(best) ? one : best));
  const best = highest((one) => one.npv);
  const shown = best.npv > 0 ? best : highest((one) => one.npv / one.investment);
  document.querySelectorAll(".candidate").forEach((details, index) => { details.hidden = all[index] !== shown; });
  showVerdict(shown);
  showValues(all, shown);
});
