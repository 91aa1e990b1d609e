// The sections about sunshine: the newest figures, today's curves and the forecast.

const FORECAST_FLAGS = new Map([
  ["stale", "The weather data is old"],
  ["persistence", "No weather data: recent days stand in"],
  ["missing", "Some hours have no weather data"],
  ["distant_weather", "The weather data is for a distant place"],
  ["uncalibrated", "Not yet fitted to this site"],
]);

const SOURCES = { csv: "weather from a file", nws: "National Weather Service", pfm: "National Weather Service", null: "no weather data" };

const figure = (value, unit) => h("p.figure", h("b", value), " ", h("span", unit));
const tile = (stale, title, value, unit, ...notes) =>
  h(`div.card.tile.${stale ? "stale" : ""}`, h("h3", title), figure(value, unit), h("p.note", ...notes));

function nowSection(status, zone) {
  const { estimate, ages } = status;
  if (!estimate) {
    const note = ages.estimate.stale ? "No estimate has been made" : "Waiting for the first estimate";
    return section("now", "Now", note, h("div.tiles", globalTile(status, zone)));
  }
  const [end, stale] = [seconds(estimate.time), ages.estimate.stale];
  const note = [
    stale && badge("bad", `Estimate ${duration(ages.estimate.seconds)} old`),
    estimate.flags.map((flag) => badge(["night", "low_sun"].includes(flag) ? "idle" : "warn", words(flag))),
    `Estimates for ${zone.minute(end - estimate.seconds)}–${zone.minute(end)}, ${estimate.model} model`,
  ];
  const range = estimate.dni_high > 0 && `likely ${number(estimate.dni_low)}–${number(estimate.dni_high)}`;
  const beam = tile(stale, "Beam (DNI)", number(estimate.dni), "W/m²", range || "estimated");
  // Just after midnight, the newest estimate still closes the day before.
  const date = zone.date(end - estimate.seconds / 2);
  const day = date === status.today.date ? "today" : dayName(date);
  const arrays = Object.entries(estimate.arrays).map(([name, each]) => {
    const power = each.power != null && amount(each.power, 2, "kW");
    const output = each.output_today != null && amount(each.output_today, 1, "kWh");
    return [
      tile(stale, ["Array ", named(name)], number(each.poa_global), "W/m²", power ? `about ${power}` : "estimated"),
      tile(stale, [`Energy ${day}, `, named(name)], number(each.energy_today, 2), "kWh/m²", output ? `about ${output}` : "estimated"),
    ];
  });
  return section("now", "Now", note, h("div.tiles", globalTile(status, zone), beam, arrays));
}

function globalTile({ live, record, ages }, zone) {
  const channels = new Map(Object.entries(live?.channels ?? {}));
  const name = record?.ghi_source ?? "ghi";
  const value = channels.get(name);
  const flags = new Map(Object.entries(live?.flags ?? {})).get(name) ?? [];
  const marks = flags.map((flag) => [" ", badge("warn", words(flag))]);
  let note = live && [`read at ${zone.second(seconds(live.time))}`, name !== "ghi" && [" by ", named(name)], marks];
  if (value == null) note = live ? badge("bad", "no reading") : "waiting for a reading";
  else if (ages.live.stale) note = badge("bad", `${duration(ages.live.seconds)} old`);
  return tile(ages.live.stale, "Global (GHI)", number(value), "W/m²", note);
}

// The first and last of the points worth drawing: the daylight and a margin, or everything in a polar night.
function daylight(clearSky, margin) {
  const [first, last] = [clearSky.findIndex((value) => value > 0), clearSky.findLastIndex((value) => value > 0)];
  return first < 0 ? [0, clearSky.length] : [Math.max(first - margin, 0), last + 1 + margin];
}

function todaySection(status, zone) {
  const { today } = status;
  const span = daylight(today.ghi.clear_sky, Math.ceil(1800 / today.seconds));
  const cut = (values) => values?.slice(...span);
  const ends = cut(today.ghi.clear_sky.map((_, index) => seconds(today.first) + index * today.seconds));
  const axis = { group: "today", ends, seconds: today.seconds, zone, now: seconds(status.time) };
  const newest = status.estimate ? Math.ceil(seconds(status.estimate.time) / today.seconds) * today.seconds : null;
  const draw = (title, { measured, estimated, low, high, clear_sky }) => {
    const curves = [
      { label: "Estimated", style: "estimated", values: cut(estimated) },
      { label: "Measured", style: "measured", values: cut(measured) },
      { label: "Likely", style: "band", values: cut(high), low: cut(low) },
      { label: "Clear sky", style: "clear", values: cut(clear_sky) },
    ];
    return chart(h("h3", title), axis, curves, ends.indexOf(newest));
  };
  const charts = [
    draw("Global (GHI)", today.ghi),
    draw("Beam (DNI)", today.dni),
    Object.entries(today.arrays).map(([name, curves]) => draw(["Array ", named(name)], curves)),
    draw("Diffuse (DHI)", today.dhi),
  ];
  const note = [!today.complete && badge("warn", "Not all read from the store yet"), dayName(today.date)];
  return section("today", "Today", note, h("div.cards", charts));
}

function forecastSection(status, zone) {
  const { forecast } = status;
  if (!forecast) return null;
  const { text, url } = forecast.credit ?? {};
  const age = seconds(status.time) - seconds(forecast.issued);
  const weatherAge = forecast.weather_age_seconds == null ? "" : `, on data ${duration(age + forecast.weather_age_seconds)} old`;
  const note = [
    forecast.flags.map((flag) => badge(flag === "uncalibrated" ? "idle" : "warn", FORECAST_FLAGS.get(flag) ?? words(flag))),
    `Issued ${duration(age)} ago${weatherAge} · `,
    /^https?:\/\//.test(url) ? h("a", { href: url, rel: "noreferrer" }, text) : (text ?? SOURCES[forecast.source] ?? forecast.source),
  ];
  const days = Object.entries(forecast.arrays).flatMap(([name, { hours, days }]) =>
    days.filter((day) => day.date >= status.today.date).map((day) => forecastDay(status, zone, name, day, hours)),
  );
  const cards = days.length ? days : h("p.card", "The newest forecast is for days that have passed.");
  return section("forecast", "Forecast", note, h("div.cards", cards));
}

function forecastDay(status, zone, name, day, allHours) {
  const ofDay = allHours.filter((hour) => zone.date(seconds(hour.time) - 1800) === day.date);
  const hours = ofDay.slice(...daylight(ofDay.map((hour) => hour.clear_sky), 1));
  const title = h("h3", day.date === status.today.date ? "Today" : dayName(day.date), ", ", named(name));
  const column = (field) => hours.map((hour) => hour[field]);
  const axis = { group: `${day.date} ${name}`, ends: column("time").map(seconds), seconds: 3600, zone, now: seconds(status.time) };
  const curves = [
    { label: "Expected", style: "estimated", values: column("poa_global") },
    { label: "Firm", style: "firm", values: column("firm") },
    { label: "Clear sky", style: "clear", values: column("clear_sky") },
  ];
  const card = hours.length ? chart(title, axis, curves, -1) : h("div.card", h("div.heading", title));
  card.firstChild.after(figure(number(day.energy, 1), joined("kWh/m² expected", day.firm != null && `${number(day.firm, 1)} firm`)));
  return card;
}
