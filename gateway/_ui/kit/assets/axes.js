// Scales, and where an axis has its ticks. A tick is { at, label }, and on a time axis may have `under`.
"use strict";

const HOUR_S = 3600;
const DAY_S = 24 * HOUR_S;
const MONTH_S = 30 * DAY_S; // Only to choose a step: month ticks follow the calendar.
const TIME_STEPS_S = [
  ...[1, 2, 5, 10, 15, 30].flatMap((count) => [count, 60 * count]),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR_S),
  ...[1, 2, 4, 7, 14].map((count) => count * DAY_S),
  ...[1, 2, 3, 6, 12, 24, 60, 120].map((count) => count * MONTH_S),
].sort((a, b) => a - b);

// A function from a value to pixels, which also carries its range and its inverse.
function linearScale([low, high], fromPx, toPx) {
  const pxPerUnit = (toPx - fromPx) / (high - low);
  const scale = (value) => fromPx + (value - low) * pxPerUnit;
  return Object.assign(scale, { low, high, valueAt: (px) => low + (px - fromPx) / pxPerUnit });
}

// The last index whose value is at most `value`, or 0 if there is none. `sorted` ascends.
function indexAtOrBefore(sorted, value) {
  let [low, high] = [0, sorted.length - 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (sorted[middle] <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

function multiplesWithin(low, high, step) {
  const first = Math.ceil(low / step - 1e-9); // The margin keeps a tick that rounding puts just outside.
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
}

// Steps are 1, 2 or 5 times a power of ten, and divide the scale into at most `mostSteps`.
function numberTicks({ low, high }, mostSteps, given) {
  const least = (high - low) / Math.max(mostSteps, 2);
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(least))).find((n) => n >= least);
  const places = given?.filter((at) => low <= at && at <= high) ?? multiplesWithin(low, high, step);
  return places.map((at) => ({ at, label: formatNumber(at) }));
}

// Each tick names its own unit, and under it the next larger one wherever that changes.
function timeTicks({ low, high }, mostSteps, formats) {
  const stepS = TIME_STEPS_S.find((step) => step >= (high - low) / mostSteps) ?? TIME_STEPS_S.at(-1);
  const [small, large] =
    stepS < 60 ? [formats.second, formats.day]
    : stepS < DAY_S ? [formats.time, formats.date]
    : stepS < MONTH_S ? [formats.day, formats.year]
    : [formats.month, formats.year];
  const times = roundLocalTimes(low, high, stepS, formats.utcOffsetS);
  const under = times.map(large);
  return times.map((at, i) => ({ at, label: small(at), under: under[i] === under[i - 1] ? "" : under[i] }));
}

// The instants at which the site's clock or calendar shows a whole multiple of the step.
function roundLocalTimes(fromS, untilS, stepS, utcOffsetS) {
  const offsetS = utcOffsetS(fromS);
  if (stepS <= HOUR_S) {
    // Evenly spaced through a clock change, so that a repeated hour is shown twice.
    return multiplesWithin(fromS + offsetS, untilS + offsetS, stepS).map((localS) => localS - offsetS);
  }
  // A "local" time is the clock's reading, counted in seconds as if it were UTC.
  const [localFromS, localUntilS] = [fromS + offsetS, untilS + utcOffsetS(untilS)];
  let locals = multiplesWithin(localFromS, localUntilS, stepS);
  if (stepS >= MONTH_S) {
    const [first, last] = [localFromS, localUntilS].map((localS) => {
      const date = new Date(1000 * localS);
      return 12 * date.getUTCFullYear() + date.getUTCMonth();
    });
    locals = multiplesWithin(first, last, stepS / MONTH_S).map((n) => Date.UTC(n / 12, n % 12) / 1000);
  }
  return locals
    .map((localS) => localS - utcOffsetS(localS - utcOffsetS(localS)))
    .filter((timeS) => fromS <= timeS && timeS <= untilS);
}
