// What the charts add to uPlot's canvas: colours, time labels, shaded spans, densities and the "now" line.
"use strict";

const FONT = "12px system-ui, sans-serif";

function colour(name, alpha = 1) {
  let hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim().slice(1);
  if (hex.length === 3) hex = hex.replace(/./g, "$&$&");
  return `#${hex}${Math.round(255 * alpha).toString(16).padStart(2, "0")}`;
}

function spell(value) {
  return value.toLocaleString("en-GB", { maximumFractionDigits: 4 }).replace(/^-0$/, "0").replace("-", "−");
}

// Times are always the site's, wherever the reader is.
function timeSpellers(timeZone) {
  const speller = (options) => {
    const format = new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", ...options });
    return (seconds) => format.format(seconds * 1000);
  };
  const date = { weekday: "short", day: "numeric", month: "short" };
  const time = { hour: "2-digit", minute: "2-digit" };
  return {
    time: speller(time),
    second: speller({ ...time, second: "2-digit" }),
    date: speller(date),
    day: speller({ day: "numeric", month: "short" }),
    month: speller({ month: "short" }),
    year: speller({ year: "numeric" }),
    full: speller({ ...date, ...time, year: "numeric", timeZoneName: "short" }),
  };
}

// Each tick names its own unit, and under it the larger one wherever that changes and there is room.
function timeLabels(plot, spellers, ticks, stepS) {
  const [small, large] =
    stepS < 60 ? ["second", "day"] : stepS < 86400 ? ["time", "date"]
    : stepS < 28 * 86400 ? ["day", "year"] : ["month", "year"];
  const under = ticks.map(spellers[large]);
  const { min, max } = plot.scales.x;
  return ticks.map((tick, i) => {
    const cramped = ((max - tick) / (max - min)) * (plot.width - 90) < 18;
    return spellers[small](tick) + (cramped || under[i] === under[i - 1] ? "" : `\n${under[i]}`);
  });
}

// Narrow steps only fray a line, and the plain path is far quicker for a year of them.
function stepsWhereWide(leastPx) {
  const [stepped, plain] = [uPlot.paths.stepped({ align: 1 }), uPlot.paths.linear()];
  return (plot, series, from, to) => (plot.width / (to - from) >= leastPx ? stepped : plain)(plot, series, from, to);
}

function clipped(plot, paint) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  paint(ctx, bbox);
  ctx.restore();
}

function hatching(ctx, name) {
  const tile = document.createElement("canvas");
  const size = (tile.width = tile.height = Math.round(7 * devicePixelRatio));
  const pen = tile.getContext("2d");
  pen.strokeStyle = colour(name, 0.55);
  pen.lineWidth = devicePixelRatio;
  pen.moveTo(0, size);
  pen.lineTo(size, 0);
  pen.stroke();
  return ctx.createPattern(tile, "repeat");
}

function paintSpans(plot, spans) {
  clipped(plot, (ctx, box) => {
    ctx.fillStyle = spans.hatched ? hatching(ctx, spans.colour) : colour(spans.colour, 0.18);
    for (const range of spans.ranges) {
      const [left, right] = range.map((x) => plot.valToPos(x, "x", true));
      ctx.fillRect(left, box.top, Math.max(right - left, 1), box.height);
    }
  });
}

function paintDensity(plot, { columns, low, high, colour: name }) {
  clipped(plot, (ctx) => {
    ctx.fillStyle = colour(name);
    const xAt = (i) => Math.round(plot.valToPos(plot.data[0][i], "x", true));
    columns.forEach((cells, i) => {
      const yAt = (j) => Math.round(plot.valToPos(low + ((high - low) * j) / cells.length, "y", true));
      cells.forEach((shade, j) => {
        ctx.globalAlpha = shade / 100;
        if (shade) ctx.fillRect(xAt(i), yAt(j + 1), xAt(i + 1) - xAt(i), yAt(j) - yAt(j + 1));
      });
    });
  });
}

function paintNow(plot, nowS) {
  clipped(plot, (ctx, box) => {
    const x = Math.round(plot.valToPos(nowS, "x", true));
    ctx.fillStyle = colour("ink", 0.7);
    ctx.fillRect(x, box.top, devicePixelRatio, box.height);
    ctx.font = `${11 * devicePixelRatio}px system-ui, sans-serif`;
    const flipped = x > box.left + box.width - 30 * devicePixelRatio;
    ctx.textAlign = flipped ? "right" : "left";
    ctx.textBaseline = "top";
    ctx.fillText("now", x + (flipped ? -4 : 4) * devicePixelRatio, box.top + 2 * devicePixelRatio);
  });
}

// Dots stand alone, so they are drawn here and not as a uPlot path; many of them show density.
function paintDots(plot, line) {
  clipped(plot, (ctx) => {
    const many = line.values.length > 200;
    const radius = (many ? 1.5 : 3.5) * devicePixelRatio;
    ctx.fillStyle = colour(line.colour, many ? 0.35 : 1);
    line.values.forEach((y, i) => {
      if (y === null) return;
      ctx.beginPath();
      ctx.arc(plot.valToPos(plot.data[0][i], "x", true), plot.valToPos(y, "y", true), radius, 0, 2 * Math.PI);
      ctx.fill();
    });
  });
}

// uPlot's own bands cannot hold gaps, so each unbroken run is filled here.
function paintBand(plot, band) {
  clipped(plot, (ctx) => {
    const xs = plot.data[0];
    const point = (i, y) => [plot.valToPos(xs[i], "x", true), plot.valToPos(y, "y", true)];
    let top = [], bottom = [];
    ctx.fillStyle = colour(band.colour, 0.2);
    for (let i = Math.max(plot.series[0].idxs[0] - 1, 0), last = plot.series[0].idxs[1] + 1; i <= last + 1; i++) {
      if (i <= last && band.low[i] != null && band.high[i] != null) {
        for (const at of band.stepped && i + 1 < xs.length ? [i, i + 1] : [i]) {
          top.push(point(at, band.high[i]));
          bottom.push(point(at, band.low[i]));
        }
      } else if (top.length) {
        ctx.beginPath();
        for (const [x, y] of top.concat(bottom.reverse())) ctx.lineTo(x, y);
        ctx.fill();
        top = [];
        bottom = [];
      }
    }
  });
}
