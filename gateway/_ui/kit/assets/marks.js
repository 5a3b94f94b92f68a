// What is drawn inside a chart's axes, as SVG. Colours are classes, so page.css serves dark mode and print.
// `plot` is { x, y, width, height, xs, first, last }: scales, size in pixels, x values, the indices in view.
"use strict";

function svg(name, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  for (const child of children.flat()) made.append(child); // Strings become text, never markup.
  return made;
}

function pathThrough(points) {
  return `M${points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;
}

function rectangle(left, top, right, bottom) {
  return `${pathThrough([[left, top], [right, top], [right, bottom], [left, bottom]])}Z`;
}

// The unbroken runs [first, last] of indices in view that have a value in each of the series.
function runsOf(plot, ...series) {
  const runs = [];
  for (let i = plot.first; i <= plot.last; i++) {
    if (series.some((values) => values[i] == null)) continue;
    if (runs.at(-1)?.[1] === i - 1) runs.at(-1)[1] = i;
    else runs.push([i, i]);
  }
  return runs;
}

// A run as points in pixels. Of the values in one column of pixels only the lowest and the highest are
// kept, in their order: a year then draws as quickly as a day, and no peak is lost.
function pointsOf(plot, values, [first, last], stepped, leastStepPx = 1.5) {
  const { x, y, xs } = plot;
  const showSteps = stepped && plot.width / (plot.last - plot.first) >= leastStepPx; // Narrow ones only fray.
  const points = [];
  for (let i = first; i <= last; ) {
    const column = Math.floor(x(xs[i]));
    let [lowest, highest] = [i, i];
    for (i++; !showSteps && i <= last && Math.floor(x(xs[i])) === column; i++) {
      if (values[i] < values[lowest]) lowest = i;
      if (values[i] > values[highest]) highest = i;
    }
    for (const kept of new Set([Math.min(lowest, highest), Math.max(lowest, highest)])) {
      if (showSteps && kept > first) points.push([x(xs[kept]), y(values[kept - 1])]);
      points.push([x(xs[kept]), y(values[kept])]);
    }
  }
  // A step holds until the next x. Without steps, this makes a lone value visible as a dot.
  points.push([x(xs[stepped ? Math.min(last + 1, xs.length - 1) : last]), y(values[last])]);
  return points;
}

function drawLine(plot, line) {
  const { style = "solid", colour, values } = line;
  const marks = [];
  if (style !== "dots") {
    const leastStepPx = style === "dashed" ? 6 : undefined; // A step must have room for a dash.
    const pieces = runsOf(plot, values).map((run) => pointsOf(plot, values, run, line.stepped, leastStepPx));
    const runs = line.bridges_gaps && pieces.length ? [pieces.flat()] : pieces;
    if (style === "area") {
      const closed = runs.map((run) => [[run[0][0], plot.y(0)], ...run, [run.at(-1)[0], plot.y(0)]]);
      marks.push(svg("path", { class: "shade", d: closed.map(pathThrough).join("") }));
    }
    const thin = style === "area" || plot.last - plot.first > plot.width ? "thin" : "";
    marks.push(svg("path", { class: `stroke ${style} ${thin}`, d: runs.map(pathThrough).join("") }));
  }
  if (style === "dots" || line.markers) marks.push(drawDots(plot, values));
  return svg("g", { class: `line ${colour}`, "data-label": line.label }, marks);
}

// Many dots are small and translucent, so that they show where they crowd.
function drawDots({ x, y, xs, first, last }, values) {
  const many = values.length > 200;
  const dots = svg("g", { class: many ? "dots many" : "dots" });
  for (let i = first; i <= last; i++) {
    if (values[i] != null) dots.append(svg("circle", { cx: x(xs[i]), cy: y(values[i]), r: many ? 1.5 : 3.5 }));
  }
  return dots;
}

function drawBand(plot, { low, high, colour, stepped }) {
  const outlines = runsOf(plot, low, high).map((run) =>
    pathThrough([...pointsOf(plot, high, run, stepped), ...pointsOf(plot, low, run, stepped).reverse()]));
  return svg("path", { class: `shade ${colour}`, d: outlines.join("") });
}

// For each index in view, each series' bar as [base, tip]. Stacks grow up and down from zero separately.
function barExtents({ first, last }, bars, stacked) {
  return Array.from({ length: last - first + 1 }, (_, offset) => {
    const ends = { up: 0, down: 0 };
    return bars.map(({ values }) => {
      const value = values[first + offset] ?? 0;
      const side = value < 0 ? "down" : "up";
      return stacked ? [ends[side], (ends[side] += value)] : [0, value];
    });
  });
}

// `slotOf(i)` gives the stretch of x that belongs to index i. The bars fill its middle.
function drawBars(plot, bars, stacked, slotOf) {
  const extents = barExtents(plot, bars, stacked);
  const sideBySide = stacked ? 1 : bars.length;
  return bars.map(({ colour, label }, series) => {
    const shapes = extents.map((extent, offset) => {
      const [base, tip] = extent[series].map(plot.y);
      if (base === tip) return "";
      const [from, until] = slotOf(plot.first + offset).map(plot.x);
      const width = Math.max((0.76 * (until - from)) / sideBySide, 0.5);
      const left = (from + until - width * sideBySide) / 2 + (stacked ? 0 : series * width);
      return rectangle(left, tip, left + width, base);
    });
    return svg("path", { class: `bars ${colour}`, "data-label": label, d: shapes.join("") });
  });
}

let hatchings = 0; // Each pattern needs an id that is unique in the page.

function drawSpans({ x, height }, { ranges, colour, hatched }) {
  const shapes = ranges
    .filter(([from, until]) => until >= x.low && from <= x.high)
    .map(([from, until]) => [x(Math.max(from, x.low)), x(Math.min(until, x.high))])
    .map(([left, right]) => rectangle(left, 0, Math.max(right, left + 1), height));
  if (!hatched) return svg("path", { class: `shade ${colour}`, d: shapes.join("") });
  const id = `hatching-${++hatchings}`;
  const tile = { id, width: 5, height: 5, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" };
  return svg("g", { class: colour },
    svg("pattern", tile, svg("rect", { class: "hatching", width: 1, height: 5 })),
    svg("path", { fill: `url(#${id})`, d: shapes.join("") }));
}

// One path for each shade, which is far quicker than an element for each cell.
function drawDensity({ x, y, xs }, { columns, low, high, colour }) {
  const paths = {};
  columns.forEach((cells, i) => {
    const edge = (j) => y(low + ((high - low) * j) / cells.length);
    cells.forEach((shade, j) => {
      if (shade) paths[shade] = (paths[shade] ?? "") + rectangle(x(xs[i]), edge(j + 1), x(xs[i + 1]), edge(j));
    });
  });
  const shades = Object.entries(paths).map(([shade, d]) => svg("path", { d, "fill-opacity": shade / 100 }));
  return svg("g", { class: `density ${colour}` }, shades);
}

// A label above a place, or below it at the top edge, on the side that has more room.
function drawLabel(plot, xPx, yPx, text) {
  const [dx, anchor] = xPx > plot.width / 2 ? [-5, "end"] : [5, "start"];
  return svg("text", { class: "note", x: xPx + dx, y: yPx + (yPx < 20 ? 14 : -7), "text-anchor": anchor }, text);
}

function drawLimit(plot, { label, value, colour }) {
  const yPx = plot.y(value);
  return svg("g", { class: `limit ${colour}` },
    svg("path", { class: "stroke dashed", d: `M0 ${yPx}H${plot.width}` }),
    drawLabel(plot, plot.width, yPx, label));
}

function drawCallout(plot, { label, x, y, colour }) {
  return svg("g", { class: `callout ${colour}` },
    svg("circle", { class: "stroke", cx: plot.x(x), cy: plot.y(y), r: 6 }),
    drawLabel(plot, plot.x(x), plot.y(y) - 3, label));
}

function drawNow(plot, nowS) {
  return svg("g", { class: "now ink" },
    svg("path", { class: "stroke thin", d: `M${plot.x(nowS)} 0V${plot.height}` }),
    drawLabel(plot, plot.x(nowS), 0, LANGUAGE.now));
}
