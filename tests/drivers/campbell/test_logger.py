"""The profile `campbell` on the simulated logger."""

import contextlib
import math
from datetime import UTC, datetime

import pytest
from pycampbellcr1000 import CR1000

from heliolog.config import ConfigError
from heliolog.drivers.campbell import session
from heliolog.drivers.campbell.frames import Splitter
from heliolog.drivers.instrument import ReadError
from heliolog.drivers.simulated.campbell_tables import SimulatedField
from tests.drivers.rig import Behind, bus, device, load, rig
from tests.support.needs import wait_for
from tests.support.station import at

SERIAL, TCP, WEB = "/dev/simulated", "tcp://logger:6785", "http://logger"
BOTH = pytest.mark.parametrize("url", [SERIAL, WEB])
GHI = 'channels = { ghi = "Public.GHI" }\nbackfill = { ghi = "Minute.GHI_Avg" }\n'
T0 = at("2026-06-01T12:00:00Z")


def logger(tmp_path, url=SERIAL, more=GHI, truth=None, timeout=5):
    return rig(tmp_path, bus(url, timeout) + device("campbell", more), truth or {"ghi": 812.25})


def restate(it, table, **changes):
    """A new program, in which the table's last field differs."""
    fields = it.simulator.tables[table].fields
    fields[-1] = fields[-1]._replace(**changes)


def stored(it, start, end):
    found = []
    while start is not None:
        _, readings, start = it.it.memory.stored(start, end)
        found += [(time, reading.values[0]) for time, reading in readings]
    return found


@pytest.mark.parametrize("url", [SERIAL, TCP, "socket://server:4001", WEB])
def test_channels_are_read_by_name_with_the_loggers_units_and_nothing_is_written(tmp_path, url):
    more = 'channels = { ghi = "Public.GHI", dhi = "Public.Irr(2)", volts = "Public.BattV", x = "Status.X" }'
    with logger(tmp_path, url, more, {"ghi": 812.25, "dhi": 95.5, "volts": 12.5, "x": math.nan}) as it:
        restate(it, "Public", unit="Volts")
        values = it.read()
        assert values == {"ghi": 812.25, "dhi": 95.5, "volts": 12.5, "x": None, "dni": pytest.approx(725.9, abs=0.5)}
        assert (it.flags, it.it.channels["volts"]) == ({"x": ("invalid",)}, "Volts")
        assert it.it.identify() == {"model": "CR1000", "serial_number": "20417", "program": "CPU:Band.CR1"}
    commands = [each for each in it.simulator.commands if each[0] != 0]
    if url == WEB:
        assert set(commands) == {b"DataQuery", b"ClockCheck"}
    else:
        assert {each[1] for each in commands} == {0x09, 0x17, 0x18, 0x1D}
        assert {each[5:] for each in commands if each[1] == 0x17} == {bytes(8)}


def test_an_independent_client_reads_the_simulator_as_we_do(tmp_path):
    with logger(tmp_path, TCP) as it:
        it.simulator.now = lambda: T0
        rows = [(T0 + 60 * n, value) for n, value in enumerate([712.3, -1.25, 1203.0, 0.189])] + [(T0 + 600, 7.0)]
        for time, value in rows:
            it.simulator.tables["Minute"].store(time, {"GHI_Avg": value})
        assert stored(it, T0, T0 + 3600) == rows
        it.link.close()
        theirs = CR1000.from_url("tcp:" + it.link.bus.url.removeprefix("tcp://"), timeout=5)
        with contextlib.closing(theirs.pakbus.link):
            naive = datetime.fromtimestamp(T0, UTC).replace(tzinfo=None)
            assert abs((theirs.gettime() - naive).total_seconds()) < 30  # it allows for the reply's delay
            assert theirs.list_tables() == [b"Status", b"Minute", b"Public"]
            assert theirs.getprogstat()["SerialNbr"] == b"20417"
            found = theirs.get_data("Minute", naive, naive.replace(hour=13))
            theirs.bye()
    assert [(row["Datetime"].replace(tzinfo=UTC).timestamp(), list(row.values())[-1]) for row in found] == [
        (time, pytest.approx(value)) for time, value in rows
    ]


@BOTH
@pytest.mark.parametrize(
    ("channel", "unit", "raw", "value"),
    [
        ("ghi", "kW/m\xb2", 0.8125, 812.5),
        ("ghi", "", 812.5, 812.5),
        ("temp_air", "Deg F", 212, 100),
        ("temp_air", "\xb0C", 21.5, 21.5),
        ("pressure", "mmHg", 760, 1013.25),
        ("pressure", "kPa", 91.5, 915),
    ],
)
def test_a_stated_unit_is_converted(tmp_path, url, channel, unit, raw, value):
    with logger(tmp_path, url, f'channels = {{ {channel} = "Public.A" }}', {channel: raw}) as it:
        restate(it, "Public", unit=unit)
        assert (it.read(), it.flags) == ({channel: pytest.approx(value, rel=1e-6)}, {})


@pytest.mark.parametrize(
    ("change", "more", "flag"),
    [
        ({"unit": "mV"}, "", "wrong_unit"),
        ({"processing": "Max"}, "", "wrong_statistic"),
        ({"unit": "mV"}, "gain.ghi = 2", ""),
    ],
)
def test_a_field_that_is_not_what_its_channel_needs_is_flagged(tmp_path, change, more, flag):
    with logger(tmp_path, more=GHI + more) as it:
        restate(it, "Public", **change)
        it.read()
        assert it.flags == ({"ghi": ("instrument_error", flag)} if flag else {})


@BOTH
def test_a_changed_program_never_shifts_a_field(tmp_path, url):
    more = 'channels = { ghi = "Public.GHI", wind = "Public.WS" }'
    with logger(tmp_path, url, more, {"ghi": 812.25, "wind": 3}) as it:
        it.read()
        public = it.simulator.tables["Public"]
        public.fields.insert(0, SimulatedField("New"))
        assert it.read() == {"ghi": 812.25, "wind": 3}
        restate(it, "Public", name="Speed")
        assert (it.read(), it.flags["wind"][-1]) == ({"ghi": 812.25, "wind": None}, "no_such_field")
        del it.simulator.tables["Public"]
        with pytest.raises(ReadError, match="has no table Public"):
            it.read()
        it.simulator.tables["Public"] = public
        restate(it, "Public", name="WS")
        assert it.read() == {"ghi": 812.25, "wind": 3}


@BOTH
def test_the_last_values_of_a_stopped_program_are_not_taken_for_fresh(tmp_path, url):
    with logger(tmp_path, url) as it:
        it.simulator.now = lambda: T0
        it.read()
        it.simulator.running, it.simulator.now = False, lambda: T0 + 400
        it.it.memory.clock()
        assert (it.read(), it.flags) == ({"ghi": 812.25}, {"ghi": ("instrument_error", "stale")})


def test_a_sleeping_port_please_wait_and_fragments_cost_no_reading(tmp_path, monkeypatch):
    with logger(tmp_path, more='channels = { ghi = "Public.Big(300)" }') as it:
        it.simulator.waits = 2
        assert it.read() == {"ghi": 812.25}
        assert [each[5] for each in it.simulator.commands if each[:2] == b"\x01\x09"] == [5, 8, 8]
        it.simulator.asleep, packets = True, session.PakBusSession.listen

        def until_woken(self, seconds):
            monkeypatch.setattr(session.PakBusSession, "listen", packets)
            wait_for(lambda: not it.simulator.asleep)
            return packets(self, 0.01)

        monkeypatch.setattr(session.PakBusSession, "listen", until_woken)
        assert it.read() == {"ghi": 812.25}


def test_please_wait_outlasts_the_timeout_but_not_for_ever(tmp_path, monkeypatch):
    with logger(tmp_path) as it:
        it.read()
        it.simulator.waits, waits, packets = 1, [], session.PakBusSession.listen
        monkeypatch.setattr(session.PakBusSession, "listen", lambda self, s: (waits.append(s), packets(self, s))[1])
        it.read()
        assert waits[1] == pytest.approx(waits[0] + 1)
        monkeypatch.setattr(session, "MAX_WAIT_SECONDS", 0)
        assert it.attempt() == "busy"


def test_a_late_reply_answers_no_later_request(tmp_path, monkeypatch):
    monkeypatch.setattr(session, "REPLY_SECONDS", 0)
    truth = {"ghi": 1}
    with logger(tmp_path, truth=truth, timeout=0.03) as it:
        it.recovered()
        late = it.simulated.tamper["it"] = Behind()
        assert [it.attempt(), it.attempt()] == ["no_reply"] * 2
        truth["ghi"] = 2
        late.release()
        assert it.recovered() == {"ghi": 2}


def test_the_logger_is_told_goodbye(tmp_path):
    with logger(tmp_path) as it:
        it.read()
        assert Splitter().feed(it.link.farewell)[0].message == b"\x0d\x00"


@pytest.mark.parametrize(
    ("url", "keys", "lock"),
    [
        (SERIAL, 'security_code_file = "secret"', {"security_code": 48573}),
        (WEB, 'username = "u"\npassword_file = "secret"', {"login": "u:48573"}),
    ],
)
def test_a_secret_comes_from_its_file_and_is_in_no_message(tmp_path, url, keys, lock):
    (tmp_path / "secret").write_text("11111\n")
    with logger(tmp_path, url, GHI + keys) as it:
        vars(it.simulator).update(lock)
        with pytest.raises(ReadError, match="_file or") as caught:
            it.read()
        assert "11111" not in str(caught.value)
        (tmp_path / "secret").write_text("48573\r\n")
        assert it.read() == {"ghi": 812.25}


@BOTH
def test_stored_records_come_whole_over_pages_and_lapses(tmp_path, url):
    with logger(tmp_path, url) as it:
        rows = [(T0 + 60 * n, float(n)) for n in range(700) if not 100 < n < 130]
        for time, value in rows:
            it.simulator.tables["Minute"].store(time, {"GHI_Avg": value})
        assert stored(it, T0 + 60, T0 + 60 * 699) == rows[1:-1]
        restate(it, "Minute", unit="kJ/m^2", processing="Tot")
        assert stored(it, T0 + 60 * 48, T0 + 60 * 49) == [(T0 + 60 * 48, pytest.approx(800))]
        restate(it, "Minute", unit="W/m^2")
        with pytest.raises(ReadError, match="is a Tot"):
            stored(it, T0, T0 + 60)


@pytest.mark.parametrize(
    ("url", "more", "told"),
    [
        (SERIAL, 'channels = { ghi = "GHI" }', 'as in "Public.GHI"'),
        (SERIAL, 'channels = { ghi = "Public.A&command=SetValueEx" }', "is not understood"),
        (SERIAL, "", "channels: is missing"),
        (SERIAL, GHI.replace('{ ghi = "M', '{ gih = "M'), "did you mean 'ghi'"),
        (SERIAL, GHI.replace("Minute", "Public"), "one stored table"),
        (SERIAL, GHI + "security_code = 1234", "secrets stay out of this file"),
        (SERIAL, GHI + 'timezone = "Mountain"', '"UTC-7"'),
        (SERIAL, GHI + 'username = "u"', "means nothing to PakBus"),
        ("tcp://logger", GHI, "tcp://host:6785"),
    ],
)
def test_a_mistake_in_its_keys_is_told_with_the_fix(tmp_path, url, more, told):
    with pytest.raises(ConfigError) as caught:
        load(tmp_path, bus(url) + device("campbell", more))
    assert told in str(caught.value)
    assert "1234" not in str(caught.value).replace(str(tmp_path), "")
