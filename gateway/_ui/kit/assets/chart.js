// One chart: its keys, axes, values under the pointer and drag to zoom. chart.py describes its `spec`.
"use strict";

const SPEC_DEFAULTS = {
  x: [], lines: [], bars: [], bands: [], spans: [], limits: [], callouts: [], x_label: "", x_unit: "",
  height: 240, from_zero: true,
};
const CHARACTER_PX = 6.5; // About the mean width of a character in the axes' font.
const DIGIT_PX = 7.5; // Digits are wider than the mean.
// Shared, so that time charts line up. The left one holds the axis title and a label such as −12,000.
const MARGIN_PX = { top: 8, right: 22, bottom: 42, left: 76 };

function element(name, className, ...children) {
  const made = document.createElement(name);
  made.className = className;
  made.append(...children); // Strings become text, never markup.
  return made;
}

function swatch(item, style) {
  return element("i", `swatch ${style} ${item.colour}`);
}

class ChartView {
  constructor(figure) {
    this.figure = figure;
    this.choices = new Map(); // Which series the reader has shown or hidden, by label. It outlasts an update.
    this.ownZoom = null; // For a numeric axis. Time charts share `timeZoom`.
    this.tip = element("div", "tip");
    this.cursor = element("div", "cursor");
    this.area = element("div", "plot-area", this.cursor, this.tip);
    this.holder = element("div", "drawing", svg("svg", {}), this.area);
    this.hideValues();
    this.listen();
    this.load(figure);
    this.resizes = new ResizeObserver(() => requestAnimationFrame(() => this.fit()));
    this.resizes.observe(figure);
  }

  // Take the whole description from a <figure> that chart.py made.
  load(source) {
    this.spec = { ...SPEC_DEFAULTS };
    this.update(JSON.parse(source.querySelector("script").textContent));
  }

  // Replace some fields of the description, such as { lines, limits }, and draw again.
  update(changes) {
    const { x, zone, categories, bars, lines } = Object.assign(this.spec, changes);
    if (categories) this.xs = categories.map((_, i) => i);
    else this.xs = Array.isArray(x) ? x : Array.from({ length: x.count }, (_, i) => x.start + i * x.step);
    if (!categories && bars.some(({ values }) => values.length >= this.xs.length)) {
      // The last bar's end is not given, so it is as wide as the one before.
      this.xs = [...this.xs, 2 * this.xs.at(-1) - (this.xs.at(-2) ?? this.xs[0] - 1)];
    }
    if (zone && timeZoom?.[1] <= this.xs[0]) timeZoom = null; // On a live page that stretch has passed.
    if (zone) this.formats ??= timeFormats(zone);
    this.holdsValues = !categories && (bars.length > 0 || lines.some((line) => line.stepped));
    this.figure.replaceChildren(this.keys(), this.holder);
    this.draw();
  }

  isShown(series) {
    return this.choices.get(series.label) ?? !series.hidden;
  }

  shown(kind) {
    return this.spec[kind].filter((series) => this.isShown(series));
  }

  keys() {
    const { lines, bars, bands, spans, density } = this.spec;
    const toggle = (series, style) => {
      const button = element("button", "", swatch(series, style), series.label);
      button.setAttribute("aria-pressed", this.isShown(series));
      button.onclick = () => {
        this.choices.set(series.label, !this.isShown(series));
        button.setAttribute("aria-pressed", this.isShown(series));
        this.draw();
      };
      return element("li", "", button);
    };
    const shades = [...bands, ...spans, ...(density ? [density] : [])];
    return element("ul", "keys",
      ...bars.map((series) => toggle(series, "area")),
      ...lines.map((line) => toggle(line, line.style ?? "solid")),
      ...shades.map((item) => element("li", "", swatch(item, item.hatched ? "hatched" : "band"), item.label)));
  }

  wholeRange() {
    const [first, last] = [this.xs[0] ?? 0, this.xs.at(-1) ?? 0];
    if (this.spec.categories || first === last) return [first - 0.5, last + 0.5];
    const hasMarkers = this.spec.callouts.length || this.spec.lines.some((line) => line.markers || line.style === "dots");
    const pad = hasMarkers && !this.spec.zone ? 0.03 * (last - first) : 0; // A marker at an end stays whole.
    return [first - pad, last + pad];
  }

  // The y axis fits what is in view.
  yRange(view) {
    const { bands, limits, callouts, stacked, from_zero, y_range } = this.spec;
    if (y_range?.[0] < y_range?.[1]) return y_range;
    const inView = (values) => values.slice(view.first, view.last + 1);
    const groups = [
      ...this.shown("lines").map((line) => inView(line.values)),
      ...bands.flatMap((band) => [inView(band.low), inView(band.high)]),
      this.spec.bars.length ? barExtents(view, this.shown("bars"), stacked).flat(2) : [],
      limits.map((limit) => limit.value),
      callouts.map((callout) => callout.y),
    ];
    let [low, high] = from_zero ? [0, 0] : [Infinity, -Infinity];
    for (const values of groups) {
      for (const value of values) {
        if (value === null) continue;
        low = Math.min(low, value);
        high = Math.max(high, value);
      }
    }
    if (low > high) return [0, 1];
    const pad = (high - low) * 0.07 || 1;
    return [low === 0 ? 0 : low - pad, high + pad];
  }

  fit() {
    if (this.figure.clientWidth && this.figure.clientWidth !== this.width) this.draw();
  }

  draw() {
    const { spec, xs } = this;
    this.width = Math.max(this.figure.clientWidth, 200); // A hidden figure has no width until it is shown.
    const xRange = (spec.zone ? timeZoom : this.ownZoom) ?? this.wholeRange();
    const view = {
      first: indexAtOrBefore(xs, xRange[0] - 1e-6), // Just before, as several points may share the first x.
      last: Math.min(indexAtOrBefore(xs, xRange[1]) + 1, xs.length - 1),
    };
    const height = spec.height - MARGIN_PX.top - MARGIN_PX.bottom;
    const y = linearScale(this.yRange(view), height, 0);
    const yTicks = numberTicks(y, height / 28);
    const left = Math.max(MARGIN_PX.left, ...yTicks.map(({ label }) => 23 + DIGIT_PX * label.length));
    const width = this.width - left - MARGIN_PX.right;
    this.plot = { x: linearScale(xRange, 0, width), y, width, height, xs, ...view };
    const whole = {
      viewBox: `${-left} ${-MARGIN_PX.top} ${this.width} ${spec.height}`,
      height: spec.height,
      role: "img",
      "aria-label": `${LANGUAGE.chart}: ${spec.y_label}`,
    };
    const clipped = svg("svg", { width, height }, this.marks());
    this.holder.firstChild.replaceWith(svg("svg", whole, this.yAxis(yTicks, left), this.xAxis(), clipped));
    this.area.style.inset = `${MARGIN_PX.top}px ${MARGIN_PX.right}px ${MARGIN_PX.bottom}px ${left}px`;
    this.hideValues();
  }

  // From back to front.
  marks() {
    const { spec, plot, xs } = this;
    const slotOf = (i) => (spec.categories ? [i - 0.5, i + 0.5] : [xs[i], xs[i + 1]]);
    const lines = this.shown("lines");
    return [
      ...(spec.density ? [drawDensity(plot, spec.density)] : []),
      ...spec.spans.map((spans) => drawSpans(plot, spans)),
      ...spec.bands.map((band) => drawBand(plot, band)),
      ...(spec.bars.length ? drawBars(plot, this.shown("bars"), spec.stacked, slotOf) : []),
      ...lines.filter((line) => line.style === "dots").map((line) => drawLine(plot, line)),
      ...lines.filter((line) => line.style !== "dots").map((line) => drawLine(plot, line)),
      ...spec.limits.map((limit) => drawLimit(plot, limit)),
      ...spec.callouts.map((callout) => drawCallout(plot, callout)),
      ...(spec.now ? [drawNow(plot, spec.now)] : []),
    ];
  }

  yAxis(ticks, leftPx) {
    const { y, width, height } = this.plot;
    const title = { transform: `translate(${12 - leftPx} ${height / 2}) rotate(-90)`, "text-anchor": "middle" };
    return svg("g", { class: "axis y" },
      svg("path", { d: ticks.map(({ at }) => `M0 ${y(at)}H${width}`).join("") }),
      ticks.map(({ at, label }) => svg("text", { x: -7, y: y(at) + 4, "text-anchor": "end" }, label)),
      svg("text", title, withUnit(this.spec.y_label, this.spec.unit)));
  }

  xAxis() {
    const { spec, plot: { x, width, height } } = this;
    const text = (xPx, row, words) => svg("text", { x: xPx, y: height + 18 + 16 * row }, words);
    const ticks =
      spec.categories ? this.categoryTicks()
      : spec.zone ? timeTicks(x, width / 60, this.formats)
      : numberTicks(x, width / 62, spec.x_ticks);
    const fits = ({ at, under }) => under && x(at) + (CHARACTER_PX * under.length) / 2 < width + MARGIN_PX.right;
    return svg("g", { class: "axis x", "text-anchor": "middle" },
      spec.categories ? [] : svg("path", { d: ticks.map(({ at }) => `M${x(at)} 0V${height}`).join("") }),
      ticks.map(({ at, label, row = 0 }) => text(x(at), row, label)),
      ticks.filter(fits).map(({ at, under }) => text(x(at), 1, under)),
      spec.x_label && !spec.zone ? text(width / 2, 1, withUnit(spec.x_label, spec.x_unit)) : []);
  }

  // Crowded names alternate between two rows, then some are skipped or cut. The tip has each in full.
  categoryTicks() {
    const { categories, x_label } = this.spec;
    const room = this.plot.width / categories.length / CHARACTER_PX; // In characters.
    const longest = Math.max(...categories.map((name) => name.length));
    const rows = longest + 1 > room && !x_label ? 2 : 1;
    const every = Math.ceil((Math.min(longest, 8) + 1) / (room * rows));
    const most = Math.floor(room * rows * every) - 1;
    const cut = (name) => (name.length > most ? `${name.slice(0, most - 1)}…` : name);
    return categories
      .map((name, at) => ({ at, label: cut(name), row: (at / every) % rows }))
      .filter(({ at }) => at % every === 0);
  }

  // A mouse reads values and drags to zoom. A finger only reads, and the values stay when it lifts.
  listen() {
    const { area } = this;
    const xPxOf = (event) => Math.min(Math.max(event.clientX - area.getBoundingClientRect().left, 0), this.plot.width);
    let dragFromPx = null;
    area.onpointerdown = (event) => {
      if (event.pointerType !== "touch" && event.button === 0 && !this.spec.categories) {
        dragFromPx = xPxOf(event);
        area.setPointerCapture(event.pointerId);
      }
      this.showValues(xPxOf(event));
    };
    area.onpointermove = (event) => this.showValues(xPxOf(event), dragFromPx ?? xPxOf(event));
    area.onpointerup = (event) => {
      const endsPx = [dragFromPx ?? xPxOf(event), xPxOf(event)].sort((a, b) => a - b);
      dragFromPx = null;
      if (endsPx[1] - endsPx[0] >= 4) this.zoom(endsPx.map(this.plot.x.valueAt)); // Less is a shaky click.
    };
    area.onpointercancel = () => {
      dragFromPx = null;
      this.hideValues();
    };
    area.onpointerleave = (event) => {
      if (event.pointerType !== "touch") this.hideValues();
    };
    area.ondblclick = () => this.zoom(null);
  }

  zoom(range) {
    if (this.spec.zone) return zoomTime(range);
    this.ownZoom = range;
    this.draw();
  }

  hideValues() {
    this.tip.hidden = this.cursor.hidden = true;
  }

  showValues(xPx, dragFromPx = xPx) {
    const { tip, cursor, xs, plot } = this;
    const at = plot.x.valueAt(xPx);
    let index = indexAtOrBefore(xs, at);
    if (!this.holdsValues && xs[index + 1] - at < at - xs[index]) index += 1; // The nearer point.
    tip.replaceChildren(...this.valuesAt(index));
    tip.hidden = cursor.hidden = false;
    cursor.style.left = `${Math.min(xPx, dragFromPx)}px`;
    cursor.style.width = `${Math.abs(xPx - dragFromPx)}px`;
    const fitsRight = xPx + 12 + tip.offsetWidth < plot.width;
    tip.style.left = `${fitsRight ? xPx + 12 : Math.max(xPx - 12 - tip.offsetWidth, -this.area.offsetLeft)}px`;
  }

  valuesAt(index) {
    const { spec, xs } = this;
    const row = (key, text) => element("p", "", element("span", "", ...key), element("b", "", `${text} ${spec.unit}`));
    const seriesRow = (series, style) => row([swatch(series, style), series.label], formatNumber(series.values[index]));
    const [bars, lines] = ["bars", "lines"].map((kind) => this.shown(kind).filter(({ values }) => values[index] != null));
    const total = bars.reduce((sum, { values }) => sum + values[index], 0);
    const title =
      spec.categories?.[index] ?? (spec.zone ? this.formats.full(xs[index]) : `${formatNumber(xs[index])} ${spec.x_unit}`);
    return [
      element("b", "", title),
      ...bars.map((series) => seriesRow(series, "area")),
      ...(spec.stacked && bars.length > 1 ? [row([LANGUAGE.total], formatNumber(total))] : []),
      ...lines.map((line) => seriesRow(line, line.style ?? "solid")),
      ...spec.bands.filter(({ low, high }) => low[index] != null && high[index] != null).map((band) =>
        row([swatch(band, "band"), band.label], [band.low[index], band.high[index]].map(formatNumber).join(` ${LANGUAGE.to} `))),
      ...spec.limits.map((limit) => row([swatch(limit, "dashed"), limit.label], formatNumber(limit.value))),
    ];
  }
}
