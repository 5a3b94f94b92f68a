// Numbers, times and the charts' few words, in the language that <html lang> names.
"use strict";

const LANGUAGES = {
  en: { locale: "en-GB", chart: "Chart", now: "now", to: "to", total: "Total" },
  de: { locale: "de-DE", chart: "Diagramm", now: "jetzt", to: "bis", total: "Summe" },
};
const LANGUAGE = LANGUAGES[document.documentElement.lang];
const NUMBER_FORMAT = new Intl.NumberFormat(LANGUAGE.locale, { maximumFractionDigits: 4 });

function formatNumber(value) {
  return NUMBER_FORMAT.format(value).replace(/^-0$/, "0").replace("-", "−");
}

function withUnit(label, unit) {
  return unit ? `${label} (${unit})` : label;
}

// Functions from seconds since the epoch to text. Times are always the site's, wherever the reader is.
function timeFormats(timeZone) {
  const formatter = (options, locale = LANGUAGE.locale) => {
    let format; // Made on first use, since making one is slow and a page needs few of them.
    return (seconds) => {
      format ??= new Intl.DateTimeFormat(locale, { timeZone, hourCycle: "h23", ...options });
      return format.format(seconds * 1000);
    };
  };
  const day = { day: "numeric", month: "short" };
  const time = { hour: "2-digit", minute: "2-digit" };
  const offset = formatter({ timeZoneName: "longOffset" }, "en-GB"); // Ends in "GMT+01:00" or "GMT".
  return {
    second: formatter({ ...time, second: "2-digit" }),
    time: formatter(time),
    day: formatter(day),
    date: formatter({ ...day, weekday: "short" }),
    month: formatter({ month: "short" }),
    year: formatter({ year: "numeric" }),
    full: formatter({ ...day, ...time, weekday: "short", year: "numeric", timeZoneName: "short" }),
    utcOffsetS(seconds) {
      const [, sign, hours = 0, minutes = 0] = offset(seconds).match(/GMT(?:(.)(\d+):(\d+))?/);
      return (sign === "+" ? 1 : -1) * (3600 * hours + 60 * minutes);
    },
  };
}
