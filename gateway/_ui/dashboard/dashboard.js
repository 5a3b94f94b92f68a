// The gateway's page: its tabs, and the buttons for manual actions.

function showTab() {
  const tabs = [...document.querySelectorAll("[data-tab]")];
  const shown = tabs.find((tab) => `#${tab.dataset.tab}` === location.hash) ?? tabs[0];
  for (const tab of tabs) tab.hidden = tab !== shown;
  for (const link of document.querySelectorAll(".tabs a")) {
    link.ariaCurrent = link.hash === `#${shown.dataset.tab}` ? "page" : null;
  }
  wakePolls();
}

async function sendAction(form, action) {
  const { power_kw: power, duration_min: duration } = form.elements;
  const hasPower = action === "charge" || action === "discharge";
  if (hasPower && !power.reportValidity()) return;
  const body = { action };
  if (hasPower && power.value) body.power_kw = power.valueAsNumber;
  if (hasPower || action === "hold") body.duration_min = Number(duration.value);
  const answer = form.querySelector("[role=status]");
  answer.textContent = "";
  try {
    const response = await fetch(ownAddress("api/action"), {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    answer.textContent = response.ok ? answer.dataset.done : `${answer.dataset.failed} ${await response.text()}`;
  } catch {
    answer.textContent = STALE_WORDS.silent;
  }
  wakePolls();
}

addEventListener("hashchange", showTab);
showTab();
document.getElementById("actions")?.addEventListener("click", ({ currentTarget, target }) => {
  if (target.dataset.action) sendAction(currentTarget, target.dataset.action);
});
document.getElementById("actions")?.addEventListener("submit", (event) => event.preventDefault());
