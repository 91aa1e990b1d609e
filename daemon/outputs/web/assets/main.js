// Keeps the page current, and says so loudly when it cannot.

const POLL_MS = 3000;
const TIMEOUT_MS = 20000;
const SILENCE_MS = 10000; // without an answer, after which nothing on the page is shown as current

const byId = (id) => document.getElementById(id);
const stopwatch = () => [performance.now(), Date.now()];

let status = JSON.parse(byId("first").textContent);
let heard = stopwatch();

// One of the browser's clocks stands still while a phone sleeps, and the other can be set back.
const silence = () => Math.max(...stopwatch().map((now, index) => now - heard[index]));

function verdict(lost) {
  const faults = Object.keys(status.faults).length;
  if (lost) return ["bad", "No contact"];
  if (faults) return ["bad", plural(faults, "fault")];
  return status.live ? ["good", "Logging"] : ["idle", "Starting"];
}

function drawContact() {
  const [lost, zone, time] = [silence() > SILENCE_MS, zoneOf(status), seconds(status.time)];
  const [tone, text] = verdict(lost);
  const moment = `${dayName(zone.date(time))}, ${zone.second(time)} ${zone.name(time)}`;
  const { latitude, longitude, elevation } = status.meta.site;
  const degrees = (angle, sides) => `${number(Math.abs(angle), 2)}° ${sides[angle < 0 ? 1 : 0]}`;
  document.body.classList.toggle("lost", lost);
  document.title = joined(tone === "bad" && text, status.station, "heliolog");
  patch(byId("verdict"), badge(tone, text));
  patch(byId("about"), joined(moment, `${degrees(latitude, "NS")}, ${degrees(longitude, "EW")}, ${number(elevation)} m`));
  // The running count is hidden from screen readers, which would read the alert out again each second.
  const count = h("span", { "aria-hidden": true }, ` for ${duration(silence() / 1000)}`);
  patch(byId("silence"), lost && [h("b", "No contact with the station", count, ". "), `This page shows ${moment}.`]);
}

function draw() {
  const zone = zoneOf(status);
  drawContact();
  patch(
    byId("main"),
    notices(status),
    nowSection(status, zone),
    todaySection(status, zone),
    h("div.panels", readingsSection(status, zone), instrumentsSection(status), systemSection(status)),
    forecastSection(status, zone),
  );
}

async function poll() {
  try {
    if (document.hidden) return; // the link may be paid for by the megabyte
    const response = await fetch("status.json", { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const fresh = await response.json();
    if (!response.ok || !fresh.meta) return;
    if (fresh.station !== status.station || fresh.meta.version !== status.meta.version) return location.reload();
    status = fresh;
    draw();
    heard = stopwatch(); // only now: data that could not be drawn has not been shown
  } catch {
    // The silence tells.
  } finally {
    drawContact();
    waiting = setTimeout(next, POLL_MS);
  }
}

function next() {
  waiting = null;
  poll();
}

let waiting = setTimeout(next, POLL_MS);
setInterval(drawContact, 1000);
document.addEventListener("visibilitychange", () => {
  drawContact();
  if (waiting === null) return;
  clearTimeout(waiting);
  next();
});
followCursor(draw);
draw();
