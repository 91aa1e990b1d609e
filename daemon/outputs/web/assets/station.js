// The sections about the station itself: its faults, readings, instruments and system.

const DEVICE_TONES = { ok: "good", starting: "idle", failing: "warn", down: "bad" };
const DEVICE_STATE_WORDS = { ok: "answering" }; // "ok" would seem to vouch for its readings
const OUTPUT_NAMES = { mqtt: "MQTT broker", sparkplug: "Sparkplug", homeassistant: "Home Assistant", sunspec: "SunSpec" };
const COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split(" ");
const GAP_FLAGS = ["missing", "few_samples"];
const LOW_DISK_BYTES = 200e6;
const FAULT_TITLES = new Map([
  ...Object.entries(OUTPUT_NAMES),
  ["stale.live", "Readings have stopped"],
  ["stale.record", "Records have stopped"],
  ["stale.estimate", "Estimates have stopped"],
  ["ghi", "No GHI"],
]);

// Return the title of a fault or a warning. Its key is a kind, then a dot and a subject if there can be several.
function faultTitle(key) {
  const [, kind, subject] = key.match(/^([^.]*)\.?(.*)$/s);
  if (kind === "device") return ["Instrument ", userName(subject)];
  return FAULT_TITLES.get(key) ?? [capitalise(toWords(kind)), subject && [" ", userName(subject)]];
}

// Return the notices at the top of the page: of a simulation, an unsynchronised clock, the faults and the warnings.
function notices(status) {
  const listItems = (causes) => Object.entries(causes).map(([key, cause]) => h("li", h("b", faultTitle(key)), ": ", cause));
  const faults = listItems(status.faults);
  const warnings = listItems(status.warnings);
  const hasClockWarning = Object.keys(status.warnings).some((key) => key.startsWith("clock"));
  const needsClockNotice = status.health?.clock.synchronised === false && !hasClockWarning;
  return h(
    "div.notices",
    status.simulated && h("p.notice", h("b", "Simulated. "), "The sky, the weather and the instruments are made up."),
    needsClockNotice &&
      h("p.notice.warn", h("b", "The clock is not synchronised. "), "Times and the sun's position may be wrong."),
    faults.length > 0 && h("ul.notice.bad", { id: "faults", "aria-label": "Faults" }, faults),
    warnings.length > 0 && h("ul.notice.warn", { id: "warnings", "aria-label": "Warnings" }, warnings),
  );
}

// Return the nearest of the sixteen points of the compass to a bearing in degrees.
function compassPoint(degrees) {
  const bearing = ((degrees % 360) + 360) % 360;
  return COMPASS[Math.round(bearing / (360 / COMPASS.length)) % COMPASS.length];
}

// Return the note below a reading, if its kind has one. A bearing is easier to read by its name. One sample says little
// of a channel that is summed or counted, so its note is what the last record added.
function readingNote(kind, value, unit, summary, record) {
  if (kind === "direction") return value != null && compassPoint(value);
  if (!["sum", "counter"].includes(kind) || summary?.sum == null) return null;
  const added = `${formatReading(summary.sum, unit)} ${formatUnit(unit)}`;
  return `${kind === "sum" ? "sum" : "rose by"} ${added} in the last record of ${formatDuration(record.seconds)}`;
}

// Return the badges of a sample's flags. A sample that has a value also gets the flags of the channel's last record,
// because limits and closure are judged only once a record.
function readingBadges(value, sampleFlags, summary) {
  if (value == null) return [...new Set(sampleFlags)].map((flag) => badge("bad", toWords(flag)));
  const recordFlags = (summary?.flags ?? []).filter((flag) => !GAP_FLAGS.includes(flag));
  return [...new Set([...sampleFlags, ...recordFlags])].map((flag) => badge("warn", toWords(flag)));
}

// Return the panel with every channel's newest sample.
function readingsSection({ live, record, meta, ages }, zone) {
  const values = toMap(live?.channels);
  const flags = toMap(live?.flags);
  const summaries = toMap(record?.channels);
  const rows = Object.keys(meta.channels).sort().map((name) => {
    const { unit, kind } = meta.channels[name];
    const value = values.get(name);
    const summary = summaries.get(name);
    const badges = readingBadges(value, flags.get(name) ?? [], summary);
    const style = ages.live.stale ? "stale" : "";
    const reading = h(`span.${style}`, h("b", formatReading(value, unit)), " ", h("span.unit", formatUnit(unit)));
    return row(userName(name), [badges, reading], readingNote(kind, value, unit, summary, record));
  });
  const note = live && [
    ages.live.stale && badge("bad", `${formatDuration(ages.live.seconds)} old`),
    `at ${zone.second(parseTime(live.time))}`,
  ];
  return panel("readings", "Readings", note, rows);
}

// Return the panel with each instrument's state, identity and errors.
function instrumentsSection({ health, meta, time }) {
  const rows = Object.entries(health?.devices ?? {}).map(([name, device]) => {
    const state = DEVICE_STATE_WORDS[device.state] ?? device.state;
    const duration = formatDuration(parseTime(time) - parseTime(device.since));
    const identity = Object.entries(meta.instruments[name] ?? {})
      .filter(([, value]) => value != null)
      .map(([key, value]) => (key === "profile" ? value : `${toWords(key)} ${value}`));
    return row(
      userName(name),
      badge(DEVICE_TONES[device.state] ?? "warn", `${state} for ${duration}`),
      joinWithDots(...identity, plural(device.errors, "error"), device.last_error && `last: ${device.last_error}`),
    );
  });
  return panel("instruments", "Instruments", null, rows);
}

// Return the row of one output: whether it is listening or connected, and its backlog if it keeps one.
function outputRow(name, output, backlog) {
  const state = "listening" in output ? "listening" : "connected";
  const stateBadge = output[state] ? badge("good", state) : badge("bad", `not ${state}`);
  const waiting = Object.entries(backlog ?? {})
    .filter(([, count]) => count > 0)
    .map(([stream, count]) => plural(count, stream));
  return row(OUTPUT_NAMES[name] ?? name, stateBadge, backlog && `backlog: ${waiting.join(", ") || "none"}`);
}

// Return the row of the disk: its free space, the store's size, and anything that is waiting, lost or damaged.
function diskRow({ store, disk, faults }) {
  const lost = store.lost + Object.values(disk?.dropped_undelivered ?? {}).reduce((sum, count) => sum + count, 0);
  const freeBadge = disk && badge(disk.free_bytes < LOW_DISK_BYTES ? "warn" : "good", `${formatBytes(disk.free_bytes)} free`);
  const facts = joinWithDots(
    disk && `store ${formatBytes(disk.store_bytes)}`,
    store.held > 0 && `${store.held} waiting in memory`,
    lost > 0 && `${lost} lost undelivered`,
    store.set_aside.length > 0 && `${plural(store.set_aside.length, "damaged store")} set aside`,
  );
  return row("Disk", faults.store ? badge("bad", "not storing") : freeBadge, facts);
}

// Return the row of the clock: whether it is synchronised, and how it has stepped.
function clockRow(clock) {
  return row(
    "Clock",
    clock.synchronised ? badge("good", "synchronised") : badge("warn", "not synchronised"),
    clock.steps > 0 && `${plural(clock.steps, "step")}, the last of ${formatNumber(clock.last_step_seconds, 1)} s`,
  );
}

// Return the panel with the outputs other than this page, the clock, the disk, and the daemon's version and uptime.
function systemSection({ health, meta }) {
  if (!health) return panel("system", "System", "Starting", []);
  const outputs = Object.entries(health.outputs).filter(([name]) => name !== "web");
  return panel("system", "System", null, [
    !health.outputs.mqtt && row(OUTPUT_NAMES.mqtt, badge("idle", "none")),
    outputs.map(([name, output]) => outputRow(name, output, health.backlog[name])),
    clockRow(health.clock),
    diskRow(health),
    row(`heliolog ${meta.version}`, `up ${formatDuration(health.uptime_seconds)}`),
  ]);
}
