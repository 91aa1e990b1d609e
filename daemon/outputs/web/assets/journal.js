// The sections about what has happened: the diagnosis, the alarms and the log. Their times come in the station's zone.

// Return a row with only a remark, for a panel that has nothing to list.
const remarkRow = (text) => h("div.row", h("dt.note", text));

// Return a local time as a link to the history of its day.
const dayLink = (localTime) => h("a", { href: `history?day=${localTime.slice(0, 10)}` }, localTime);

// Return the title of a finding, an alarm or an event: its kind, and its channel if it has one.
const entryTitle = ({ kind, channel }) => [capitalise(toWords(kind)), channel && [", ", userName(channel)]];

// Return the panel with the newest diagnosis: its findings, and what it could not judge.
function findingsSection({ diagnosis }) {
  if (!diagnosis) return panel("findings", "Findings", null, remarkRow("The sensors have not been diagnosed yet."));
  const findingRows = diagnosis.findings.map((finding) =>
    row(entryTitle(finding), finding.ongoing ? badge("warn", "ongoing") : badge("idle", "over"), finding.message),
  );
  const undecidedRows = diagnosis.undecided.map((sentence) => row("Not judged", badge("idle", "undecided"), sentence));
  const rows = [...findingRows, ...undecidedRows];
  const note = `from ${plural(diagnosis.days, "day")} up to ${diagnosis.local.slice(0, 10)}`;
  return panel("findings", "Findings", note, rows.length ? rows : remarkRow("Nothing was found."));
}

// Return a badge with how long an alarm lasted, or with its severity while it stands.
function alarmBadge({ raised, cleared, severity }) {
  if (cleared) return badge("idle", `cleared after ${formatDuration(parseTime(cleared) - parseTime(raised))}`);
  return badge(severity === "fault" ? "bad" : "warn", severity);
}

// Return a panel with a row for each stored entry. `entries` is null if the store cannot be read.
function entriesPanel(id, title, entries, textIfEmpty, makeRow) {
  if (!entries) return panel(id, title, null, remarkRow("The store cannot be read."));
  return panel(id, title, null, entries.length ? entries.map(makeRow) : remarkRow(textIfEmpty));
}

// Return the panel with the recent alarms.
function alarmsSection(status) {
  const alarmRow = (alarm) => row(entryTitle(alarm), alarmBadge(alarm), dayLink(alarm.local), ` · ${alarm.message}`);
  return entriesPanel("alarms", "Alarms", status.recent_alarms, "None has been raised.", alarmRow);
}

// Return the panel with the recent events of the station's log.
function logSection(status) {
  const eventRow = (event) => row(entryTitle(event), dayLink(event.local), event.text);
  return entriesPanel("log", "Log", status.log, "It is empty.", eventRow);
}
