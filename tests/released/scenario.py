"""The life of the frozen station, which leaves rows in every table of the store and a document of every kind.

`freeze.py` played it with the release to make `4461d78/store.sql`. `test_written_formats.py` plays it with today's
code, and compares the two stores.

| When, in 2026 | What happens |
|---|---|
| 16 to 29 May | Clear days are imported, and the daemon adopts constants from them. Only the last two are kept |
| 29 May, night | The store outgrows its limit while the broker is away, and undelivered records are dropped |
| 30 May to 1 June | Half-hourly records. The spare dies for a day, forecasts are scored, May's report is mailed |
| 1 June, 18:00 | The forecast is fitted. Retention drops all but the last day's records. The past is corrected |
| 1 June, 19:00 | Records by the minute, with a logger. The broker is away and a new webhook refuses every alarm |

The daemon's jobs run by the real clock, so the simulated one is held until each has left its mark in the store.
"""

import json
from datetime import date, timedelta

from tests.released import sky
from tests.released.frozen_station import STATION_FILE, STOPPED, edited, local, run_until, up_to_bus, with_timing
from tests.support.broker import Mosquitto
from tests.support.needs import wait_for
from tests.support.recipients import mail_server, webhook
from tests.support.station import mqtt

ARRAYS = ("roof", "wall")
HALF_HOURLY = with_timing(up_to_bus("logger"), sample=900, record=1800, estimate=1800)
SPARKPLUG = '[sparkplug]\ngroup = "solar"\n'
MONTHLY_REPORT = '[report]\nemail = ["owner@example.org"]\n'
SPARED_RECORDS = 1000  # by the limit on the store's size
FIRST_DAYS_BACK = 20  # from 30 May to the newest made-up scored day
DAYS_TO_FIT = 24  # scored days from which the forecast has both coefficients and margins


def alarms_table(hook):
    """Return the station file's table that sends alarms to a webhook after two minutes."""
    return f'[alarms]\ndelay_seconds = 120\nwebhook = "{hook.url}"\n'


def play(station):
    """Take a station that has no store yet through the whole scenario."""
    broker = Mosquitto(station.folder)
    broker_tables = mqtt(broker.port) + SPARKPLUG
    import_clear_days(station)
    outgrow_the_size_limit(station, broker_tables)
    remove_most_imported_days(station)
    with broker:
        record_three_days(station, broker_tables)
        fit_the_forecast(station, broker_tables)
        drop_old_records(station, broker_tables)
    correct_the_past(station)
    record_the_last_evening(station, broker_tables)
    station.config.write_text(STATION_FILE)


def import_clear_days(station):
    """Write a calibration file from a sensor that read low, and import better days for the daemon to improve on it."""
    now = local("05-29 21:00")
    logged = station.folder / "logged.csv"
    station.config.write_text(edited(STATION_FILE, {'calibration = "calibration.json"\n': ""}))
    logged.write_text(sky.logged_file(local("05-16 00:00"), now, gain=0.94))
    station.command("calibrate", logged, "-o", station.folder / "calibration.json", now=now)
    station.config.write_text(STATION_FILE)
    logged.write_text(sky.logged_file(local("05-16 00:00"), now))
    station.command("import", logged, now=now)


def outgrow_the_size_limit(station, broker_tables):
    """Have retention drop the few records beyond those that it spares, by filling the store with ballast."""
    text = with_timing(up_to_bus("spare"), sample=1, record=1, estimate=1800) + broker_tables
    text = edited(text, {"[storage]\n": "[storage]\nmax_megabytes = 20\n", ', "ghi_2"]': "]"})
    with station.running(text, local("05-29 22:00")) as daemon:
        wait_for(lambda: station.documents("calibration"), "the calibration")
        wait_for_diagnosis(station, daemon)
        daemon.run(5)
    repeat_the_last_record(station, times=SPARED_RECORDS)
    with station.running(text, local("05-29 22:17")):
        [(newest,)] = station.sql("SELECT max(seq) FROM record")
        summarised = "SELECT seq FROM cursor WHERE output = 'summaries' AND stream = 'record'"
        wait_for(lambda: station.sql(summarised) == [(newest,)], "the summaries")
        station.sql("CREATE TABLE ballast AS SELECT zeroblob(20000000)")
        surplus = newest - SPARED_RECORDS
        wait_for(lambda: station.documents("retention").get("dropped", {}).get("record") == surplus, "retention")
    station.sql("DROP TABLE ballast")


def repeat_the_last_record(station, times):
    """Copy the newest record to each of the following seconds, which is much faster than recording them."""
    station.sql(
        """
        WITH RECURSIVE counter(step) AS (SELECT 1 UNION ALL SELECT step + 1 FROM counter WHERE step < ?)
        INSERT INTO record
        SELECT seq + step, time + step, json_set(body, '$.time', time + step), revision
        FROM counter, (SELECT * FROM record ORDER BY seq DESC LIMIT 1)
        """,
        times,
    )


def remove_most_imported_days(station):
    """Keep the store small, and leave too few clear days to find the adopted constants again."""
    station.command("import", "--remove", "--start", "2026-05-16", "--end", "2026-05-28", now=local("05-29 22:30"))


def with_a_dead_spare(time):
    """Return the sky's readings, with `ghi_2` at zero through 30 May."""
    values = sky.readings(time)
    values["wind"] = values["wind_speed"]
    if local("05-30 00:00") <= time < local("05-31 00:00"):
        values["ghi_2"] = 0.0
    return values


def record_three_days(station, broker_tables):
    """Record with every output delivering. The anemometer's channel has a name that a correction later changes."""
    (station.folder / "weather/forecast.csv").write_text(sky.weather_file(local("05-29 19:00"), hours=104))
    with mail_server(station.folder) as mailbox:
        text = edited(HALF_HOURLY, {'"wind_speed"': '"wind"'}) + broker_tables + mailbox.table + MONTHLY_REPORT
        with station.running(text, local("05-29 23:00"), with_a_dead_spare) as daemon:
            wait_for_birth(station, 1)
            for today, tomorrow in (("05-29", "05-30"), ("05-30", "05-31"), ("05-31", "06-01")):
                run_until(daemon, local(f"{today} 23:00"))
                wait_for_forecasts(station, f"2026-{tomorrow}")
            run_until(daemon, local("06-01 18:00"))
            wait_for_forecasts(station, "2026-06-02")
            wait_for(lambda: station.documents("report").get("2026-05", {}).get("sent"), "May's report")
            wait_for_diagnosis(station, daemon)


def wait_for_birth(station, count):
    """Wait until the broker has accepted this many of Sparkplug's connections."""
    wait_for(lambda: station.documents("sparkplug").get("session", {}).get("next_bd_seq") == count, "a birth")


def wait_for_forecasts(station, day):
    """Wait until each array's forecast of a day is stored. The days that are over have been scored by then."""
    wait_for(lambda: all(day in station.documents(f"forecast.issued.{name}") for name in ARRAYS), f"{day}'s forecast")


def wait_for_diagnosis(station, daemon):
    """Wait until the stored diagnosis covers yesterday, the newest amendment and the station file in use."""
    [(amendment, revision)] = station.sql("SELECT (SELECT max(seq) FROM amendment), max(seq) FROM revision")

    def is_current():
        basis = station.documents("diagnosis")["newest"]["basis"]
        covers_yesterday = daemon.clock.now() - basis["before"] < 86400
        return covers_yesterday and basis["amendment"] == amendment and basis["revision"] == revision

    wait_for(lambda: station.documents("diagnosis") and is_current(), "the diagnosis")


def fit_the_forecast(station, broker_tables):
    """Run for an hour with made-up scored days, and then take away every scored day but 30 May.

    One day is too few to find the fit again, and no correction touches that day, so the stored fit must stay in use.
    """
    for name in ARRAYS:
        invent_scored_days(station, name)
    station.sql("DELETE FROM document WHERE kind = 'forecast.fit'")
    with station.running(HALF_HOURLY + broker_tables, local("06-01 18:00")) as daemon:
        wait_for(lambda: len(station.documents("forecast.fit")) == len(ARRAYS), "the forecast's fit")
        wait_for_birth(station, 2)
        run_until(daemon, local("06-01 19:00"))
        wait_for_diagnosis(station, daemon)
    station.sql("DELETE FROM document WHERE kind LIKE 'forecast.scored.%' AND key != '2026-05-30'")


def drop_old_records(station, broker_tables):
    """Start once with `keep_days = 1`. No time passes, so no estimate depends on how far retention has got."""
    text = edited(HALF_HOURLY, {"[storage]\n": "[storage]\nkeep_days = 1\n"}) + broker_tables
    oldest = "SELECT min(time) FROM (SELECT time FROM record UNION ALL SELECT time FROM estimate)"
    with station.running(text, local("06-01 19:00")):
        wait_for(lambda: station.sql(oldest)[0][0] >= local("05-31 19:00"), "old records to be dropped")
        wait_for_birth(station, 3)


def invent_scored_days(station, array):
    """Store variations of 30 May as scored days before the imported ones. Recording so many would be slow."""
    kind = f"forecast.scored.{array}"
    real = station.documents(kind)["2026-05-30"]
    for days_back in range(FIRST_DAYS_BACK, FIRST_DAYS_BACK + DAYS_TO_FIT):
        cloud = days_back * 3 % 10 / 10
        share_of_clear_sky = 1 - 0.6 * cloud + 0.02 * (days_back % 3)
        invented = real | {
            "start": real["start"] - 86400 * days_back,
            "cloud": [cloud] * len(real["clear"]),
            "measured": [round(share_of_clear_sky * clear, 1) for clear in real["clear"]],
            "setting": "auto",
            "rivals": {"3.7-annual": 5.0, "regression": 6.0},
        }
        day = date(2026, 5, 30) - timedelta(days_back)
        station.sql("INSERT INTO document VALUES (?, ?, ?)", kind, day.isoformat(), json.dumps(invented))


def correct_the_past(station):
    """Make a correction of each action, over imported, dropped and kept records, and add notes to the log.

    None touches 30 May, so that its digest for the diagnosis stays as it was made from the records.
    """
    station.config.write_text(STATION_FILE)
    now = local("06-01 19:00")

    def correct(channel, start, end, *action, reason):
        span = ("--start", f"2026-{start}", "--end", f"2026-{end}")
        station.command("correct", "--channel", channel, *span, *action, "--reason", reason, now=now)

    correct("ghi", "05-29T09:00", "05-29T15:00", "--factor", 1.02, reason="a new certificate")
    correct("ghi", "05-31T12:00", "06-01T12:00", "--factor", 1.01, "--end-factor", 1.04, reason="dust")
    correct("temp_air", "05-31T12:00", "06-01T06:00", "--offset", -0.5, reason="read <warm> & dry")
    correct("poa_roof", "06-01T13:00", "06-01T14:00", "--exclude", reason="a ladder's shadow")
    correct("wind", "05-31T08:00", "06-01T18:00", "--rename", "wind_speed", reason="renamed")
    correct("dhi", "06-01T15:00", "06-01T16:00", "--factor", 1.1, reason="a mistake")
    station.command("correct", "--withdraw", 6, "--reason", "the wrong sensor", now=now)
    station.command("note", "--kind", "cleaning", "--channel", "ghi", "--at", "2026-06-01T12:00", "Wiped", now=now)
    station.command("note", "Señora O'Neil's visit, 25 °C", now=now)


def record_the_last_evening(station, broker_tables):
    """Leave work for the next run: undelivered entries, a gap that the logger can fill, and an open record."""
    with webhook() as hook:
        hook.status = 503
        text = STATION_FILE + broker_tables + alarms_table(hook)
        with station.running(text, local("06-01 19:00")) as daemon:
            wait_for(lambda: hook.requests, "the first refusal")
            run_until(daemon, local("06-01 19:10"))
        # Filling the gap takes a few polls. These are so frequent that it is over before the next record is due.
        with station.running(with_timing(text, sample=2, record=60, estimate=300), local("06-01 19:15")) as daemon:
            daemon.run(40)
        with station.running(text, local("06-01 19:16")) as daemon:
            run_until(daemon, local("06-01 19:20"))
            daemon.simulated.unplug("spare")
            run_until(daemon, local("06-01 19:24"))
            daemon.simulated.plug("spare")
            run_until(daemon, local("06-01 19:30"))
            daemon.simulated.unplug("logger")
            run_until(daemon, STOPPED)
            wait_for(lambda: len(station.documents("identity")) >= 3, "the instruments' identities")
            wait_for_diagnosis(station, daemon)
