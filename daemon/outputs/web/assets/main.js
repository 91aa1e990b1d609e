// Keeps the page current by polling status.json, and says so loudly when it cannot.
//
// The page is "old" when it has had no answer for a while, and contact is "lost" once a request has gone unanswered
// too. So a page that has just been woken is old, but the station gets a moment to answer before the alarm.

const POLL_MS = 3000;
const HIDDEN_POLL_MS = 60000; // enough for the tab's title; the link may be paid for by the megabyte
const TIMEOUT_MS = 20000;
const OLD_MS = 10000; // without an answer, after which nothing on the page is shown as current

// Return the element with this id.
const byId = (id) => document.getElementById(id);

// Return the present on both of the browser's clocks. One stands still while a phone sleeps, and the other can be set back.
const readClocks = () => ({ monotonic: performance.now(), wall: Date.now() });

// Return the milliseconds since a reading of the clocks, by whichever has moved further.
function msSince(start) {
  const now = readClocks();
  return Math.max(now.monotonic - start.monotonic, now.wall - start.wall);
}

let status = JSON.parse(byId("first").textContent);
let answeredAt = readClocks();
let askedAt = null; // when the first request since that answer was made
let pollTimer = null; // null while a request is under way

// Return the tone and the text of the badge that sums up the station's state.
function verdict(isOld, isLost) {
  const faults = Object.keys(status.faults).length;
  const warnings = Object.keys(status.warnings).length;
  if (isLost) return ["bad", "No contact"];
  if (isOld && !document.hidden) return ["idle", "Refreshing"];
  if (faults) return ["bad", plural(faults, "fault")];
  if (warnings) return ["warn", plural(warnings, "warning")];
  if (status.alarms.length) return ["warn", `${plural(status.alarms.length, "alarm")} clearing`];
  return status.live ? ["good", "Logging"] : ["idle", "Starting"];
}

// Format a site's latitude, longitude and elevation.
function formatSite({ latitude, longitude, elevation }) {
  const degrees = (angle, positive, negative) => `${formatNumber(Math.abs(angle), 2)}° ${angle < 0 ? negative : positive}`;
  return `${degrees(latitude, "N", "S")}, ${degrees(longitude, "E", "W")}, ${formatAmount(elevation, 0, "m")}`;
}

// Update the tab's title, the page's header, and the alert that contact is lost.
function drawHeader() {
  const isOld = msSince(answeredAt) > OLD_MS;
  const isLost = isOld && askedAt !== null && msSince(askedAt) > POLL_MS;
  const [tone, text] = verdict(isOld, isLost);
  const zone = stationZone(status);
  const time = parseTime(status.time);
  const moment = `${formatDay(zone.date(time))}, ${zone.second(time)} ${zone.name(time)}`;
  document.body.classList.toggle("old", isOld);
  document.body.classList.toggle("lost", isLost);
  document.title = joinWithDots(["bad", "warn"].includes(tone) && text, status.station, "heliolog");
  patch(byId("verdict"), badge(tone, text));
  patch(byId("about"), joinWithDots(moment, formatSite(status.meta.site)));
  // The running count is hidden from screen readers, which would read the alert out again each second.
  const count = h("span", { "aria-hidden": true }, ` for ${formatDuration(msSince(answeredAt) / 1000)}`);
  patch(byId("silence"), isLost && [h("b", "No contact with the station", count, ". "), `This page shows ${moment}.`]);
}

// Update the whole page from `status`.
function draw() {
  const zone = stationZone(status);
  drawHeader();
  patch(
    byId("main"),
    notices(status),
    nowSection(status, zone),
    nowcastSection(status, zone),
    todaySection(status, zone),
    h("div.panels", readingsSection(status, zone), instrumentsSection(status), systemSection(status)),
    forecastSection(status, zone),
    h("div.panels", findingsSection(status), alarmsSection(status), logSection(status)),
  );
}

// Fetch the status and draw it. If it is from another station or another version, reload the page instead.
async function refresh() {
  askedAt ??= readClocks();
  const response = await fetch("status.json", { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const answer = await response.json();
  if (!response.ok || !answer.meta) return; // It is a proxy's answer, not the station's.
  if (answer.station !== status.station || answer.meta.version !== status.meta.version) return location.reload();
  status = answer;
  draw();
  // Only now does it count as an answer, since data that could not be drawn has not been shown.
  answeredAt = readClocks();
  askedAt = null;
}

// Refresh the page, and schedule the next poll whether or not that worked.
async function poll() {
  clearTimeout(pollTimer);
  pollTimer = null;
  await refresh().catch(console.warn);
  pollTimer = setTimeout(poll, document.hidden ? HIDDEN_POLL_MS : POLL_MS);
  drawHeader();
}

pollTimer = setTimeout(poll, POLL_MS);
setInterval(drawHeader, 1000);
document.addEventListener("visibilitychange", () => {
  if (!document.hidden && pollTimer !== null) poll();
  drawHeader();
});
followCursor(draw);
draw();
