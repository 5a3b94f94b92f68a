// Draws each <figure class="chart"> from the JSON inside it; chart.py describes that JSON.
"use strict";

const charts = new Map();
let zoomed = null; // The stretch that all time charts show, or null for everything.

function element(name, className, ...children) {
  const made = document.createElement(name);
  made.className = className;
  made.append(...children); // Strings become text, never markup.
  return made;
}

class ChartView {
  constructor(figure) {
    this.figure = figure;
    this.shown = new Map(); // The reader's choices by label, which outlast an update.
    this.load(figure);
    new ResizeObserver(() => requestAnimationFrame(() => this.fit())).observe(figure);
  }

  load(source) {
    this.spec = { lines: [], bands: [], spans: [], height: 240, from_zero: true };
    Object.assign(this.spec, JSON.parse(source.querySelector("script").textContent));
    const { x, zone } = this.spec;
    this.xs = Array.isArray(x) ? x : Array.from({ length: x.count }, (_, i) => x.start + i * x.step);
    if (zone && zoomed?.[1] <= this.xs[0]) zoomed = null; // On a live page that stretch has passed.
    this.spellers ??= zone && timeSpellers(zone);
    this.draw();
  }

  isShown(line) {
    return this.shown.get(line.label) ?? !line.hidden;
  }

  fit() {
    const width = this.figure.clientWidth;
    if (width && width !== this.plot.width) this.plot.setSize({ width, height: this.spec.height });
  }

  draw() {
    const { lines, bands } = this.spec;
    const holder = element("div", "");
    holder.style.height = `${this.spec.height}px`; // The page must not jump while a chart is redrawn.
    holder.setAttribute("role", "img");
    holder.setAttribute("aria-label", `Chart: ${this.spec.y_label}`);
    this.plot?.destroy();
    this.figure.replaceChildren(this.keys(), holder);
    this.tip = element("div", "tip");
    this.tip.hidden = true;
    const data = [this.xs, ...lines.map((line) => line.values), ...bands.flatMap((b) => [b.low, b.high])];
    this.plot = new uPlot(this.options(), data, holder);
    this.plot.over.append(this.tip);
    if (this.spec.zone) this.plot.over.addEventListener("dblclick", () => zoom(null));
  }

  keys() {
    const { lines, bands, spans, density } = this.spec;
    const swatch = (item, style) => element("i", `swatch ${style} ${item.colour}`);
    const toggles = lines.map((line, i) => {
      const button = element("button", "", swatch(line, line.style ?? "solid"), line.label);
      button.setAttribute("aria-pressed", this.isShown(line));
      button.onclick = () => {
        this.shown.set(line.label, !this.isShown(line));
        button.setAttribute("aria-pressed", this.isShown(line));
        this.plot.setSeries(i + 1, { show: this.isShown(line) });
      };
      return element("li", "", button);
    });
    const shades = [...bands, ...spans, ...(density ? [density] : [])];
    const plain = shades.map((item) => element("li", "", swatch(item, item.hatched ? "hatched" : "band"), item.label));
    return element("ul", "keys", ...toggles, ...plain);
  }

  options() {
    const { spec, xs } = this;
    const unseen = { paths: () => null, points: { show: false } }; // Painted by us, but counted in the y range.
    const series = spec.lines.map((line) => ({
      show: this.isShown(line),
      stroke: colour(line.colour),
      fill: line.style === "area" ? colour(line.colour, 0.25) : undefined,
      dash: line.style === "dashed" ? [5, 4].map((px) => px * devicePixelRatio) : undefined,
      width: xs.length > 2000 || line.style === "area" ? 1 : 1.75,
      points: { show: false },
      ...(line.stepped && { paths: stepsWhereWide(line.style === "dashed" ? 6 : 1.5) }),
      ...(line.style === "dots" && unseen),
    }));
    return {
      width: this.figure.clientWidth,
      height: spec.height,
      padding: [8, 22, 0, 0],
      legend: { show: false },
      tzDate: spec.zone ? (s) => uPlot.tzDate(new Date(s * 1000), spec.zone) : undefined,
      cursor: { y: false, drag: { x: true, setScale: !spec.zone } },
      scales: {
        x: spec.zone ? { range: () => zoomed ?? [xs[0], xs.at(-1)] } : { time: false },
        y: { range: (_, low, high) => spec.y_range ?? this.yRange(low, high) },
      },
      series: [{}, ...series, ...spec.bands.flatMap(() => [{ ...unseen }, { ...unseen }])],
      axes: this.axes(),
      hooks: {
        drawAxes: [(plot) => this.paintBehind(plot)],
        draw: [(plot) => spec.now && paintNow(plot, spec.now)],
        setCursor: [(plot) => this.showTip(plot)],
        setSelect: [(plot) => spec.zone && this.zoomToSelection(plot)],
      },
    };
  }

  yRange(low, high) {
    if (low == null) return [0, 1];
    if (this.spec.from_zero) [low, high] = [Math.min(low, 0), Math.max(high, 0)];
    const pad = (high - low) * 0.07 || 1;
    return [low === 0 ? 0 : low - pad, high + pad];
  }

  axes() {
    const { spec } = this;
    const common = () => ({
      stroke: colour("soft"), font: FONT, labelFont: FONT, labelSize: 18, gap: 7,
      grid: { stroke: colour("rule"), width: 1 }, ticks: { show: false },
    });
    const numbers = (_, ticks) => ticks.map(spell);
    const x = spec.zone
      ? { size: 42, space: 60, values: (plot, ticks, axis, space, stepS) => timeLabels(plot, this.spellers, ticks, stepS) }
      : { size: 24, space: 62, label: `${spec.x_label} (${spec.x_unit})`, values: numbers };
    if (spec.x_ticks) x.splits = (_, axis, low, high) => spec.x_ticks.filter((at) => low <= at && at <= high);
    // One width for every y axis, so that time charts line up under each other.
    const y = { size: 60, space: 34, label: `${spec.y_label} (${spec.unit})`, values: numbers };
    return [{ ...common(), ...x }, { ...common(), ...y }];
  }

  paintBehind(plot) {
    const { lines, bands, spans, density } = this.spec;
    if (density) paintDensity(plot, density);
    for (const each of spans) paintSpans(plot, each);
    for (const band of bands) paintBand(plot, band);
    for (const line of lines) if (line.style === "dots" && this.isShown(line)) paintDots(plot, line);
  }

  showTip(plot) {
    const { spec, tip, xs } = this;
    let { idx, left } = plot.cursor;
    tip.hidden = idx == null || left < 0;
    if (tip.hidden) return;
    if (idx > 0 && spec.lines.some((line) => line.stepped) && xs[idx] > plot.posToVal(left, "x")) idx -= 1;
    const row = (item, style, text) =>
      element("p", "", element("span", "", element("i", `swatch ${style} ${item.colour}`), item.label),
        element("b", "", `${text} ${spec.unit}`));
    tip.replaceChildren(
      element("b", "", spec.zone ? this.spellers.full(xs[idx]) : `${spell(xs[idx])} ${spec.x_unit}`),
      ...spec.lines.filter((line) => this.isShown(line) && line.values[idx] != null)
        .map((line) => row(line, line.style ?? "solid", spell(line.values[idx]))),
      ...spec.bands.filter((band) => band.low[idx] != null)
        .map((band) => row(band, "band", `${spell(band.low[idx])} to ${spell(band.high[idx])}`)),
    );
    const fits = left + 12 + tip.offsetWidth < plot.over.clientWidth;
    tip.style.left = `${fits ? left + 12 : Math.max(left - 12 - tip.offsetWidth, -plot.over.offsetLeft)}px`;
  }

  zoomToSelection(plot) {
    const { left, width } = plot.select;
    if (width < 4) return;
    plot.setSelect({ left: 0, width: 0 }, false);
    zoom([left, left + width].map((px) => plot.posToVal(px, "x")));
  }
}

function timeCharts() {
  return [...charts.values()].filter((chart) => chart.spec.zone);
}

function wholeRange() {
  const { xs } = timeCharts()[0];
  return [xs[0], xs.at(-1)];
}

function zoom(range) {
  if (!timeCharts().length) return;
  const [first, last] = wholeRange();
  const length = range ? Math.max(range[1] - range[0], 60) : Infinity;
  const start = range && Math.min(Math.max(range[0], first), last - length);
  zoomed = length >= last - first ? null : [start, start + length];
  const [min, max] = zoomed ?? [first, last];
  for (const { plot } of timeCharts()) plot.setScale("x", { min, max });
}

// Where each button puts the two ends, in lengths of the stretch now shown.
const MOVES = { earlier: [-0.5, 0.5], later: [0.5, 1.5], in: [1 / 3, 2 / 3], out: [-1, 2] };

document.addEventListener("click", ({ target }) => {
  const { move, zoom: range } = target.dataset;
  if (!timeCharts().length) return;
  if (range) {
    zoom(range.split(",").map(Number));
    timeCharts()[0].figure.closest(".card").scrollIntoView();
  } else if (move) {
    const [from, until] = zoomed ?? wholeRange();
    zoom(MOVES[move]?.map((share) => from + share * (until - from)));
  }
});

function drawCharts() {
  for (const [id, chart] of charts) {
    if (chart.figure.isConnected) continue;
    chart.plot.destroy();
    charts.delete(id);
  }
  for (const figure of document.querySelectorAll("figure.chart")) {
    if (!charts.has(figure.id)) charts.set(figure.id, new ChartView(figure));
  }
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => charts.forEach((chart) => chart.draw()));
drawCharts();
