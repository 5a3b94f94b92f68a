// All charts of a page: it draws each <figure class="chart">, and zooms the time charts together.
"use strict";

const charts = new Map(); // Each figure's ChartView, by its id.
let timeZoom = null; // The stretch that all time charts show, or null for everything.

function timeCharts() {
  return [...charts.values()].filter((chart) => chart.spec.zone);
}

function wholeTimeRange() {
  const ranges = timeCharts().map((chart) => chart.wholeRange());
  return [Math.min(...ranges.map(([first]) => first)), Math.max(...ranges.map(([, last]) => last))];
}

// Show a stretch of at least a minute, moved to lie within the data.
function zoomTime(range) {
  const [first, last] = wholeTimeRange();
  const length = range ? Math.max(range[1] - range[0], 60) : Infinity;
  const start = range && Math.min(Math.max(range[0], first), last - length);
  timeZoom = length >= last - first ? null : [start, start + length];
  for (const chart of timeCharts()) chart.draw();
}

// Where each button puts the two ends, in lengths of the stretch now shown.
const MOVES = { earlier: [-0.5, 0.5], later: [0.5, 1.5], in: [1 / 3, 2 / 3], out: [-1, 2] };

document.addEventListener("click", ({ target }) => {
  const { move, zoom: range } = target.dataset;
  if (!timeCharts().length) return;
  if (range) {
    zoomTime(range.split(",").map(Number));
    timeCharts()[0].figure.closest(".card").scrollIntoView();
  } else if (move) {
    const [from, until] = timeZoom ?? wholeTimeRange();
    zoomTime(MOVES[move]?.map((share) => from + share * (until - from)));
  }
});

// Values that a finger called up stay until the next touch elsewhere.
document.addEventListener("pointerdown", () => charts.forEach((chart) => chart.hideValues()), { capture: true });

// Call it again after adding or removing figures.
function drawCharts() {
  for (const [id, chart] of charts) {
    if (chart.figure.isConnected) continue;
    chart.resizes.disconnect();
    charts.delete(id);
  }
  for (const figure of document.querySelectorAll("figure.chart")) {
    if (!charts.has(figure.id)) charts.set(figure.id, new ChartView(figure));
  }
}

// Printing does not wait for a ResizeObserver, so the charts take the paper's width here.
matchMedia("print").addEventListener("change", () => charts.forEach((chart) => chart.fit()));
drawCharts();
