// The sections about whole days: today's curves and the forecast.

const FORECAST_FLAGS = new Map([
  ["stale", "The weather data is old"],
  ["persistence", "No weather data: recent days stand in"],
  ["missing", "Some hours have no weather data"],
  ["distant_weather", "The weather data is for a distant place"],
  ["uncalibrated", "Not yet fitted to this site"],
]);

const WEATHER_SOURCES = {
  csv: "weather from a file",
  nws: "National Weather Service",
  pfm: "National Weather Service",
  null: "no weather data",
};

// Return the range of indices worth drawing, for `slice`: the daylight and a margin, or everything in a polar night.
function daylightRange(clearSky, margin) {
  const first = clearSky.findIndex((value) => value > 0);
  if (first < 0) return [0, clearSky.length];
  const last = clearSky.findLastIndex((value) => value > 0);
  return [Math.max(first - margin, 0), last + 1 + margin];
}

// Return the section with today's charts of GHI, the beam, each array and the diffuse.
function todaySection(status, zone) {
  const { today, estimate } = status;
  const range = daylightRange(today.ghi.clear_sky, Math.ceil((30 * MINUTE) / today.seconds));
  const inDaylight = (values) => values?.slice(...range);
  const ends = inDaylight(today.ghi.clear_sky.map((_, index) => parseTime(today.first) + index * today.seconds));
  const axis = { group: "today", ends, seconds: today.seconds, zone, now: parseTime(status.time) };
  const newestEnd = estimate ? Math.ceil(parseTime(estimate.time) / today.seconds) * today.seconds : null;
  const todayChart = (title, { measured, unfit, estimated, low, high, clear_sky }) => {
    const validMeasured = measured?.map((value, index) => (unfit?.[index] == null ? value : null));
    const curves = [
      { label: "Estimated", style: "estimated", values: inDaylight(estimated) },
      { label: "Measured", style: "measured", values: inDaylight(validMeasured) },
      { label: "Left out", style: "unfit", values: inDaylight(unfit) },
      { label: "Likely", style: "band", values: inDaylight(high), low: inDaylight(low) },
      { label: "Clear sky", style: "clear", values: inDaylight(clear_sky) },
    ];
    return chart(h("h3", title), axis, curves, ends.indexOf(newestEnd));
  };
  const charts = [
    todayChart("Global (GHI)", today.ghi),
    todayChart("Beam (DNI)", today.dni),
    Object.entries(today.arrays).map(([name, curves]) => todayChart(["Array ", userName(name)], curves)),
    todayChart("Diffuse (DHI)", today.dhi),
  ];
  const note = [!today.complete && badge("warn", "Not all read from the store yet"), formatDay(today.date)];
  return section("today", "Today", note, h("div.cards", charts));
}

// Return the section with a card for each array and each forecast day from today on, or null without a forecast.
function forecastSection(status, zone) {
  const { forecast } = status;
  if (!forecast) return null;
  const flagBadge = (flag) => badge(flag === "uncalibrated" ? "idle" : "warn", FORECAST_FLAGS.get(flag) ?? toWords(flag));
  const note = [forecast.flags.map(flagBadge), `${forecastAge(status)} · `, forecastCredit(forecast)];
  const dayCards = Object.entries(forecast.arrays).flatMap(([name, { hours, days }]) =>
    days.filter((day) => day.date >= status.today.date).map((day) => forecastCard(status, zone, name, day, hours)),
  );
  const cards = dayCards.length ? dayCards : h("p.card", "The newest forecast is for days that have passed.");
  return section("forecast", "Forecast", note, h("div.cards", cards));
}

// Say how long ago the forecast was issued, and how old its weather data is by now.
function forecastAge({ forecast, time }) {
  const age = parseTime(time) - parseTime(forecast.issued);
  const issued = `Issued ${formatDuration(age)} ago`;
  if (forecast.weather_age_seconds == null) return issued;
  return `${issued}, on data ${formatDuration(age + forecast.weather_age_seconds)} old`;
}

// Return the name of the weather data's source, as a link if it has a web address.
function forecastCredit(forecast) {
  const { text, url } = forecast.credit ?? {};
  if (/^https?:\/\//.test(url)) return h("a", { href: url, rel: "noreferrer" }, text);
  return text ?? WEATHER_SOURCES[forecast.source] ?? forecast.source;
}

// Return the card of one array's forecast for one day: its energy, and a chart of its hours if there are any.
function forecastCard(status, zone, name, day, allHours) {
  const hoursOfDay = allHours.filter((hour) => zone.date(parseTime(hour.time) - HOUR / 2) === day.date);
  const clearSky = hoursOfDay.map((hour) => hour.clear_sky);
  const hours = hoursOfDay.slice(...daylightRange(clearSky, 1));
  const column = (field) => hours.map((hour) => hour[field]);
  const ends = column("time").map(parseTime);
  const axis = { group: `${day.date} ${name}`, ends, seconds: HOUR, zone, now: parseTime(status.time) };
  const curves = [
    { label: "Expected", style: "estimated", values: column("poa_global") },
    { label: "Firm (P90)", style: "firm", values: column("firm") },
    { label: "Clear sky", style: "clear", values: column("clear_sky") },
  ];
  const title = h("h3", day.date === status.today.date ? "Today" : formatDay(day.date), ", ", userName(name));
  const card = hours.length ? chart(title, axis, curves, -1) : h("div.card", h("div.heading", title));
  const firm = day.firm != null && `${formatNumber(day.firm, 1)} firm`;
  const heading = card.firstChild;
  heading.after(figure(formatNumber(day.energy, 1), joinWithDots("kWh/m² expected", firm)));
  return card;
}
