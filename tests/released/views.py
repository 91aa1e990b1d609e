"""What the commands and the outputs show of the frozen stores. The release's answers are in `4461d78/golden/`."""

import json
from dataclasses import dataclass

from tahutils.tahu.sparkplug_b_pb2 import Payload

from tests.released import sky
from tests.released.frozen_station import RELEASE, STATION_FILE, STOPPED, fetch, local, run_until
from tests.released.html_outline import outline
from tests.released.scenario import MONTHLY_REPORT, SPARKPLUG, alarms_table
from tests.support.broker import Mosquitto, Subscriber, reserve_port
from tests.support.needs import wait_for
from tests.support.recipients import mail_server, webhook
from tests.support.station import mqtt

GOLDEN = RELEASE / "golden"

# By the name of its golden file, a command on the store of 0.2.0. OUTPUT stands for a file of that name.
COMMANDS = {
    "records.csv": "export --start 2026-05-29T20:00",
    "records-raw.csv": "export --raw --start 2026-05-31",
    "records-imported.csv": "export --start 2026-05-29T14:00 --end 2026-05-29T16:00",
    "estimates.csv": "export --estimates --start 2026-06-01",
    "estimates-raw.csv": "export --estimates --raw --start 2026-06-01T11:00",
    "estimates-imported.csv": "export --estimates --start 2026-05-29T14:00 --end 2026-05-29T16:00",
    "every-10min.csv": "export --every 10min --start 2026-06-01T17:00",
    "every-1h.csv": "export --every 1h",
    "every-1h-raw.csv": "export --every 1h --raw --start 2026-05-31",
    "every-1h-estimates.csv": "export --every 1h --estimates",
    "every-1d.csv": "export --every 1d",
    "every-1d-estimates-raw.csv": "export --every 1d --estimates --raw",
    "every-1mo.csv": "export --every 1mo",
    "sam.txt": "export --format sam",
    "pvsyst.txt": "export --format pvsyst",
    "report-may.txt": "report",
    "report-may.json": "report --month 2026-05 --json",
    "report-may.csv": "report --month 2026-05 -o OUTPUT",
    "report-may.html": "report --month 2026-05 -o OUTPUT",
    "report-day.txt": "report --day 2026-06-01",
    "report-day.json": "report --day 2026-06-01 --json",
    "report-day.csv": "report --day 2026-06-01 -o OUTPUT",
    "report-day.html": "report --day 2026-06-01 -o OUTPUT",
    "report-dropped-day.json": "report --day 2026-05-30 --json",
    "report-year.json": "report --year 2026 --json",
    "events.txt": "events",
    "events.json": "events --json",
    "corrections.txt": "correct --list",
    "calibrations.txt": "calibrate --past",
    "diagnosis.json": "diagnose --json",
}

# Likewise on the store that 0.1.0 began. The upgrade was at 11:15.
UPGRADED_COMMANDS = {
    "upgrade-records.csv": "export",
    "upgrade-estimates-from-before.csv": "export --estimates",
    "upgrade-estimates-from-after.csv": "export --estimates --start 2026-06-01T11:15",
    "upgrade-every-15min-estimates.csv": "export --estimates --every 15min",
    "upgrade-report.json": "report --day 2026-06-01 --json",
}

TOPICS = ("status", "meta", "live", "record", "estimate", "forecast", "health", "alarm", "correction")
JOURNAL_PARTS = ("log", "recent_alarms", "diagnosis")  # of /status.json
OUTPUT_VIEWS = (*(f"mqtt-{topic}.json" for topic in TOPICS), "page.json", "page-history.json", "webhook.json")

RESUMED = STOPPED + 10
LAST_MINUTE = local("06-01 19:41")
# These fields of `health` tell of the computer, or of how its threads happened to run.
HEALTH_OF_THE_MACHINE = ("disk", "outputs", "backlog")


def command_view(station, name, line):
    """Run one of the commands above, and return what its golden file holds."""
    output = station.folder / name
    words = [output if word == "OUTPUT" else word for word in line.split()]
    printed = station.command(*words)
    text = output.read_text() if output in words else printed
    return outline(text) if name.endswith(".html") else text


@dataclass
class Resumed:
    """What the world saw when the daemon went on from the frozen store."""

    payloads: dict  # by MQTT topic, in order
    page: dict  # from /status.json: the journal at the start, and today's curves at the end
    history: dict  # /history.json of the day, at the start
    birth: Payload  # Sparkplug's
    webhook: list
    mails: list

    def views(self):
        """Return the text of each of `OUTPUT_VIEWS`, by name.

        The new alarms are left out, since a delay may end one poll sooner or later.
        """
        payloads = self.payloads
        health = {key: value for key, value in payloads["health"][-1].items() if key not in HEALTH_OF_THE_MACHINE}
        contents = {
            "mqtt-status.json": [status | {"instance": "random"} for status in payloads["status"][:1]],
            "mqtt-meta.json": payloads["meta"][-1:],
            "mqtt-live.json": payloads["live"][-1:],
            "mqtt-record.json": payloads["record"],
            "mqtt-estimate.json": payloads["estimate"],
            "mqtt-forecast.json": payloads["forecast"][:1],
            "mqtt-health.json": [with_sorted_keys(health)],  # its parts are in the order in which they reported
            "mqtt-alarm.json": before_the_stop(payloads["alarm"]),
            "mqtt-correction.json": payloads["correction"],
            "page.json": [self.page],
            "page-history.json": [self.history],
            "webhook.json": before_the_stop(self.webhook),
        }
        return {name: one_item_a_line(items) for name, items in contents.items()}


def with_sorted_keys(payload):
    """Return a payload with the keys of every object in it sorted."""
    return json.loads(json.dumps(payload, sort_keys=True))


def before_the_stop(payloads):
    """Return the payloads of the entries that the release stored."""
    return [payload for payload in payloads if payload["time"] <= sky.iso(STOPPED)]


def one_item_a_line(items):
    """Return a list as JSON."""
    return "[\n" + ",\n".join(json.dumps(item, ensure_ascii=False) for item in items) + "\n]\n"


def resume(station):
    """Start the daemon ten seconds after the release stopped, with every peer back, and run it for five minutes.

    The logger has kept nothing of its gap, since the place of backfilled records among the others is left to chance.
    """
    web_port = reserve_port()
    with (
        Mosquitto(station.folder) as broker,
        Subscriber(broker.port) as subscriber,
        webhook() as hook,
        mail_server(station.folder) as mailbox,
    ):
        outputs = mqtt(broker.port) + SPARKPLUG + alarms_table(hook) + mailbox.table + MONTHLY_REPORT
        text = f"{STATION_FILE}{outputs}[web]\nport = {web_port}\n"
        with station.running(text, RESUMED, logger_memory_seconds=0) as daemon:
            wait_for(lambda: has_caught_up(station), "the jobs, and the backlog to be delivered")
            subscriber.wait("forecast")
            status = fetch_json(station, web_port, "/status.json")
            page = {part: status[part] for part in JOURNAL_PARTS}
            history = fetch_json(station, web_port, "/history.json?day=2026-06-01")
            run_until(daemon, LAST_MINUTE + 1)  # `live` and `health` follow half a second behind
            wait_for(lambda: has_caught_up(station), "the new entries to be delivered")
            for topic in ("live", "record", "health"):
                subscriber.wait(topic, lambda payload: payload["time"] == sky.iso(LAST_MINUTE))
            page["today"] = wait_for(lambda: curves_of_today(web_port), "the page to read all of today")
        subscriber.wait("status", lambda status: not status["online"])  # the last message, so none is on its way
        payloads = {topic: subscriber.payloads(topic) for topic in TOPICS}
        birth = next(message.payload for message in subscriber.messages if "/NBIRTH/" in message.topic)
    return Resumed(payloads, page, history, Payload.FromString(birth), hook.taken, mailbox.mails)


def has_caught_up(station):
    """Return whether the jobs have reported, and every output has delivered all that is stored."""
    health = json.loads(station.command("status", "--json"))
    jobs_have_run = {"forecast", "calibration", "instruments"} <= health.keys() and "store_bytes" in health.get(
        "disk", {}
    )
    waiting = [health["backlog"][output] for output in ("mqtt", "sparkplug", "webhook")]
    return jobs_have_run and not any(count for streams in waiting for count in streams.values())


def fetch_json(station, port, route):
    """Return a page's JSON, without the name of the station's temporary folder, which the log mentions."""
    return json.loads(fetch(port, route).replace(str(station.folder), "FOLDER"))


def curves_of_today(port):
    """Return `today` of /status.json if it is complete and has the newest estimate, and otherwise None."""
    status = json.loads(fetch(port, "/status.json"))
    today = status["today"]
    is_fresh = status["time"] >= sky.iso(LAST_MINUTE)  # an answer is cached for a moment
    if is_fresh and today["complete"] and today["ghi_coverage"] is not None:
        return today
    return None
