// Turns numbers and times into text. Times are seconds since 1970, shown in the station's zone and never the browser's.

const MINUTE = 60;
const HOUR = 3600;
const DAY = 86400;
const NO_VALUE = "–";
const UNIT_SYMBOLS = { "W/m2": "W/m²", degC: "°C", C: "°C", deg: "°" };

// Convert an ISO 8601 time to seconds since 1970.
const parseTime = (iso) => Date.parse(iso) / 1000;

// Return an object's entries as a Map, in which a user's name such as "constructor" finds nothing inherited.
const toMap = (object) => new Map(Object.entries(object ?? {}));

// Turn an identifier such as "low_sun" into words.
const toWords = (name) => name.replaceAll("_", " ");

// Make the first letter a capital.
const capitalise = (text) => text.charAt(0).toUpperCase() + text.slice(1);

// Join texts with a middle dot, leaving out the falsy ones.
const joinWithDots = (...parts) => parts.filter((part) => part).join(" · ");

// Return a count with its noun, such as "1 fault" or "2 faults".
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

// Return a unit as it is printed, such as "°C" for "degC".
const formatUnit = (unit) => (Object.hasOwn(UNIT_SYMBOLS, unit) ? UNIT_SYMBOLS[unit] : unit);

// Format a number with a true minus sign, but none before a zero. A missing number becomes a dash.
function formatNumber(value, decimals = 0) {
  if (value == null) return NO_VALUE;
  const withoutNegativeZero = value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "");
  return withoutNegativeZero.replace("-", "−");
}

// Format a number and its unit, with a space between them that does not break.
const formatAmount = (value, decimals, unit) => `${formatNumber(value, decimals)}\u00a0${unit}`;

// Format a channel's value, which may be anything from millivolts to pascals. An irradiance or a large value gets one
// decimal, and any other four significant digits.
function formatReading(value, unit) {
  if (value == null || unit === "W/m2" || Math.abs(value) >= 100) return formatNumber(value, 1);
  return String(Number(value.toPrecision(4))).replace("-", "−");
}

// Format a length of time as a whole number of seconds, minutes, hours or days.
function formatDuration(seconds) {
  if (seconds < 90) return `${Math.max(Math.round(seconds), 0)} s`;
  if (seconds < 90 * MINUTE) return `${Math.round(seconds / MINUTE)} min`;
  if (seconds < 48 * HOUR) return `${Math.round(seconds / HOUR)} h`;
  return `${Math.round(seconds / DAY)} days`;
}

// Format a number of bytes in MB or GB.
const formatBytes = (count) => (count < 1e9 ? formatAmount(count / 1e6, 1, "MB") : formatAmount(count / 1e9, 1, "GB"));

// Format a date such as "2026-06-01" as "Mon 1 Jun".
function formatDay(date) {
  const parts = { weekday: "short", day: "numeric", month: "short", timeZone: "UTC" };
  return new Date(date).toLocaleDateString("en-GB", parts);
}

// Return the station's time zone, as functions that give a time's zone name, its date, its HH:MM and its HH:MM:SS.
function stationZone(status) {
  const offsets = status.today.utc_offsets;
  const offsetAt = (time) => offsets.findLast((offset) => parseTime(offset.from) <= time) ?? offsets[0];
  const localIso = (time) => new Date((time + offsetAt(time).seconds) * 1000).toISOString();
  return {
    name: (time) => offsetAt(time).name,
    date: (time) => localIso(time).slice(0, 10),
    minute: (time) => localIso(time).slice(11, 16),
    second: (time) => localIso(time).slice(11, 19),
  };
}
