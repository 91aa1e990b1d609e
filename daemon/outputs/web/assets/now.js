// The sections with the newest figures, and with the nowcast for the next hour.

const HARMLESS_FLAGS = ["night", "low_sun"];
const GHI_DOUBT_FLAGS = ["ghi_suspect", "ghi_doubtful"];
const FULL_COVERAGE = 0.995;
const BEST_SOURCES = new Map([
  ["sensor", "measured"],
  ["components", "from measured components"],
]);

// Return a small card with one figure, which is marked if it is stale.
const tile = (stale, title, value, unit, ...notes) =>
  h(`div.card.tile.${stale ? "stale" : ""}`, h("h3", title), figure(value, unit), h("p.note", ...notes));

// Return a badge with the share of the daylight that a total covers, if it has a gap. It must not pass for the day's.
function coverageBadge(share) {
  const hasGap = share != null && share < FULL_COVERAGE;
  return hasGap && [" ", badge("warn", `${Math.floor(100 * share)} % of daylight`)];
}

// Return a badge if the estimate rests on a GHI that is invalid or contradicted.
function ghiDoubtBadge(estimate) {
  const isInDoubt = estimate.flags.some((flag) => GHI_DOUBT_FLAGS.includes(flag));
  return isInDoubt && [" ", badge("warn", "GHI in doubt")];
}

// Return the section of tiles: GHI, the beam, two for each array, and the day's GHI.
function nowSection(status, zone) {
  const { estimate, ages, today } = status;
  const stale = ages.estimate.stale;
  const ghiSensor = status.record?.ghi_source ?? "ghi";
  const skyTiles = [sampleTile(status, zone, "Global (GHI)", ghiSensor, "ghi"), beamTile(status, zone)];
  if (!estimate) {
    const note = stale ? "No estimate has been made" : "Waiting for the first estimate";
    return section("now", "Now", note, h("div.tiles", skyTiles));
  }
  const end = parseTime(estimate.time);
  const flagBadge = (flag) => badge(HARMLESS_FLAGS.includes(flag) ? "idle" : "warn", toWords(flag).replace("ghi", "GHI"));
  const note = [
    stale && badge("bad", `Estimate ${formatDuration(ages.estimate.seconds)} old`),
    estimate.flags.map(flagBadge),
    `Estimates for ${formatInterval(zone, end, estimate.seconds)}, ${estimate.model} model`,
  ];
  // Just after midnight, the newest estimate still closes the day before.
  const date = zone.date(end - estimate.seconds / 2);
  const day = date === today.date ? "today" : formatDay(date);
  const arrays = Object.entries(estimate.arrays).map(([name, array]) => arrayTiles(estimate, stale, day, name, array));
  const ghiTotal = formatNumber(today.ghi_total, 2);
  const totalTile = tile(stale, "GHI today", ghiTotal, "kWh/m²", "measured", coverageBadge(today.ghi_coverage));
  return section("now", "Now", note, h("div.tiles", skyTiles, arrays, totalTile));
}

// Return the tile of an irradiance channel's newest sample. It names the channel unless that is `usualChannel`.
function sampleTile({ live, ages, unfit }, zone, title, channel, usualChannel) {
  const value = toMap(live?.channels).get(channel);
  const isInvalid = unfit.includes(channel);
  let note;
  if (!live) {
    note = "waiting for a reading";
  } else if (value == null) {
    note = badge("bad", "no reading");
  } else if (ages.live.stale) {
    note = badge("bad", `${formatDuration(ages.live.seconds)} old`);
  } else {
    const flags = toMap(live.flags).get(channel) ?? [];
    const badges = isInvalid ? [badge("bad", "not usable")] : flags.map((flag) => badge("warn", toWords(flag)));
    note = [
      `measured at ${zone.second(parseTime(live.time))}`,
      channel !== usualChannel && [" by ", userName(channel)],
      badges.map((mark) => [" ", mark]),
    ];
  }
  return tile(ages.live.stale || isInvalid, title, formatNumber(value), "W/m²", note);
}

// Return the tile of the beam, or null if there is no value yet. A valid measurement comes before an estimate.
function beamTile(status, zone) {
  const { live, estimate, ages, unfit, meta } = status;
  const title = "Beam (DNI)";
  if (live?.channels.dni != null && !unfit.includes("dni")) return sampleTile(status, zone, title, "dni", "dni");
  if (!estimate) return null;
  const estimateTile = (value, ...notes) =>
    tile(ages.estimate.stale, title, formatNumber(value), "W/m²", ...notes, ghiDoubtBadge(estimate));
  const hasSensor = Boolean(meta.channels.dni);
  if (!hasSensor && estimate.measured?.dni != null) return estimateTile(estimate.measured.dni, "from measured GHI and DHI");
  const range = estimate.dni_high > 0 && `, likely ${formatNumber(estimate.dni_low)}–${formatNumber(estimate.dni_high)}`;
  const sensorWarning = hasSensor && live && [" ", badge("warn", "no usable measurement")];
  return estimateTile(estimate.dni, "estimated", range, sensorWarning);
}

// Return an array's two tiles, for the best irradiance that there is and for the day's energy.
function arrayTiles(estimate, stale, day, name, array) {
  const best = toMap(estimate.best).get(name) ?? array;
  const irradianceNote = [
    `${BEST_SOURCES.get(best.source) ?? "estimated"}, over ${formatDuration(estimate.seconds)}`,
    best.source !== "sensor" && ghiDoubtBadge(estimate),
    electricalLine(estimate, array.expected_power, array.power, 2, "kW"),
  ];
  const energy = best.coverage_today === 0 ? null : best.energy_today;
  const energyNote = [
    estimate.measured ? "best available" : "estimated",
    coverageBadge(best.coverage_today),
    energy != null && electricalLine(estimate, array.expected_today, array.output_today, 1, "kWh"),
  ];
  return [
    tile(stale, ["Array ", userName(name)], formatNumber(best.poa_global), "W/m²", irradianceNote),
    tile(stale, [`Energy ${day}, `, userName(name)], formatNumber(energy, 2), "kWh/m²", energyNote),
  ];
}

// Return a line with an array's power or energy: the expected AC value, or else the rough one, or else null.
// Neither is ever measured, and the words say so.
function electricalLine(estimate, expected, rough, decimals, unit) {
  if (expected != null) return h("span.line", `expected ${formatAmount(expected, decimals, unit)} AC`);
  if (rough == null) return null;
  return h("span.line", `${estimate.measured ? "estimated" : "about"} ${formatAmount(rough, decimals, unit)}`);
}

// Return the section with the nowcast of GHI and of each array, or null if it is missing, stale or all dark.
function nowcastSection({ estimate, ages }, zone) {
  if (!estimate?.nowcast?.length || ages.estimate.stale) return null;
  if (estimate.nowcast.every((step) => step.ghi_high === 0)) return null;
  const ghiCard = nowcastCard(estimate, zone, "Global (GHI)", "ghi", (step) => step);
  const arrayCards = Object.keys(estimate.nowcast[0].arrays).map((name) =>
    nowcastCard(estimate, zone, ["Array ", userName(name)], "poa_global", (step) => step.arrays[name]),
  );
  const note = [ghiDoubtBadge(estimate), "Five-minute means, with their 80 % bands"];
  return section("nowcast", "Next hour", note, h("div.cards", ghiCard, arrayCards));
}

// Return a card with a row for each step of the nowcast. `blockOf` finds the part of a step that holds `field`.
// Each row has a bar from the low to the high end of its band, on one scale for the whole card.
function nowcastCard(estimate, zone, title, field, blockOf) {
  const steps = estimate.nowcast.map((step) => {
    const block = blockOf(step);
    return { minutes: step.minutes, mean: block[field], low: block[`${field}_low`], high: block[`${field}_high`] };
  });
  const top = Math.max(...steps.flatMap(({ mean, low, high }) => [mean, low, high]), MIN_SCALE);
  const rows = steps.map(({ minutes, mean, low, high }) => {
    const time = zone.minute(parseTime(estimate.time) + minutes * MINUTE);
    const bar = [horizontalLine("grid", 0, 1), horizontalLine("band", low / top, high / top), verticalLine("estimated", mean / top)];
    return h(
      "tr",
      h("th", { scope: "row" }, time, " ", h("span.note", `+${minutes} min`)),
      h("td", h("b", formatNumber(mean))),
      h("td.range", h("svg", { "aria-hidden": true }, bar)),
      h("td.note", `${formatNumber(low)}–${formatNumber(high)}`),
    );
  });
  return h("div.card", h("div.heading", h("h3", title), h("p", "W/m²")), h("table.ahead", rows));
}

// Return a line at half height, between two fractions of the width.
const horizontalLine = (style, from, to) => h(`line.${style}`, { x1: percent(from), x2: percent(to), y1: "50%", y2: "50%" });
