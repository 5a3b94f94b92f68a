// Keeps a served page current. The server sends pieces of HTML, and each replaces the element with its id.
"use strict";

const TIMEOUT_MS = 8000;
const banner = document.getElementById("stale");
const failures = new Map();
let readingUntilMs = 0;

function swap(html) {
  const pieces = document.createElement("template");
  pieces.innerHTML = html;
  for (const piece of [...pieces.content.children]) {
    const old = document.getElementById(piece.id);
    const chart = piece.matches(".chart") && charts.get(piece.id);
    if (chart) {
      if (performance.now() > readingUntilMs) chart.load(piece);
    } else if (!old.isEqualNode(piece)) old.replaceWith(piece);
  }
  drawCharts();
}

// A redraw would end a drag or take the values from under the pointer, so charts wait for a moving one.
document.addEventListener("pointermove", ({ target }) => {
  if (target.closest(".plot-area")) readingUntilMs = performance.now() + 3000;
});

async function refresh(name, query = "") {
  try {
    // An address that carries the password would be refused by fetch; the browser remembers it anyway.
    const address = new URL(name + query, location.origin + location.pathname);
    const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const text = await response.text();
    if (response.ok) swap(text);
    if (response.ok) failures.delete(name);
    else failures.set(name, response.status === 400 ? text : `The server answers with error ${response.status}.`);
  } catch {
    failures.set(name, "The server does not answer.");
  }
  banner.hidden = failures.size === 0;
  banner.textContent = banner.hidden ? "" : `Stale: what you see is out of date. ${[...failures.values()][0]}`;
}

// A hidden tab asks for nothing, and catches up the moment it is seen again.
async function poll(name, everyMs) {
  for (;;) {
    if (!document.hidden) await refresh(name);
    await new Promise((resume) => {
      const timer = setTimeout(wake, failures.has(name) ? Math.min(everyMs, 2000) : everyMs);
      function wake() {
        clearTimeout(timer);
        document.removeEventListener("visibilitychange", wake);
        resume();
      }
      document.addEventListener("visibilitychange", wake);
    });
  }
}

// Send a form whenever it changes. Requests never overlap, so an old answer cannot replace a newer one.
function submitOnInput(form) {
  let busy = false;
  const query = () => `?${new URLSearchParams(new FormData(form))}`;
  const update = async () => {
    for (const input of form.querySelectorAll("[type=range]")) {
      input.labels[0].querySelector("output").value = formatNumber(input.valueAsNumber);
    }
    if (busy) return;
    busy = true;
    for (let asked; asked !== query(); ) await refresh(form.dataset.ask, (asked = query()));
    busy = false;
  };
  form.addEventListener("input", update);
  addEventListener("pageshow", update); // A browser may have restored the sliders.
}

for (const { dataset } of document.querySelectorAll("[data-poll]")) poll(dataset.poll, 1000 * dataset.everyS);
document.querySelectorAll("form[data-ask]").forEach(submitOnInput);
