// Keeps a served page current. The server sends pieces of HTML, and each replaces the element with its id.
"use strict";

const TIMEOUT_MS = 8000;
const STALE_WORDS = {
  en: { stale: "Stale: what you see is out of date.", silent: "The server does not answer.", error: "The server answers with error" },
  de: { stale: "Veraltet: Die Anzeige ist nicht aktuell.", silent: "Der Server antwortet nicht.", error: "Der Server meldet Fehler" },
}[document.documentElement.lang];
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

// An address that carries the password would be refused by fetch; the browser remembers it anyway.
function ownAddress(path) {
  return new URL(path, location.origin + location.pathname);
}

async function refresh(name, query = "") {
  try {
    const response = await fetch(ownAddress(name + query), { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const text = await response.text();
    if (response.ok) swap(text);
    if (response.ok) failures.delete(name);
    else failures.set(name, response.status === 400 ? text : `${STALE_WORDS.error} ${response.status}.`);
  } catch {
    failures.set(name, STALE_WORDS.silent);
  }
  banner.hidden = failures.size === 0;
  banner.textContent = banner.hidden ? "" : `${STALE_WORDS.stale} ${[...failures.values()][0]}`;
}

function wakePolls() {
  document.dispatchEvent(new Event("wake"));
}

// What is hidden asks for nothing, and catches up the moment it is seen again.
async function poll(marker) {
  const [name, everyMs] = [marker.dataset.poll, 1000 * marker.dataset.everyS];
  await null; // The page's own script may yet show a tab.
  for (;;) {
    if (document.hidden || marker.parentElement.closest("[hidden]")) failures.delete(name);
    else await refresh(name);
    await new Promise((resume) => {
      const timer = setTimeout(wake, failures.has(name) ? Math.min(everyMs, 2000) : everyMs);
      function wake() {
        clearTimeout(timer);
        document.removeEventListener("wake", wake);
        resume();
      }
      document.addEventListener("wake", wake);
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

document.addEventListener("visibilitychange", wakePolls);
document.querySelectorAll("[data-poll]").forEach(poll);
document.querySelectorAll("form[data-ask]").forEach(submitOnInput);
