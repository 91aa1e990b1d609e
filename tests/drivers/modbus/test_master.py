import itertools
import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliolog.config.devices import Bus
from heliolog.drivers import pending_requests as pending
from heliolog.drivers.instrument import ReadError
from heliolog.drivers.links import Link
from heliolog.drivers.modbus.master import RtuMaster
from heliolog.drivers.modbus.requests import Request, plan
from heliolog.drivers.modbus.tcp import TcpMaster
from heliolog.drivers.simulated.station import with_crc
from tests.drivers.rig import Behind, bus, device, register, rig
from tests.support.needs import wait_for

SR05 = device("hukseflux-sr05")
QUICK = 0.03


@pytest.fixture(autouse=True)
def no_forgetting(monkeypatch):
    monkeypatch.setattr(pending, "FORGET_SECONDS", 1000)


@pytest.mark.parametrize("url", ["/dev/simulated", "socket://server:4001"])
@pytest.mark.parametrize("lag", [1, 2, 3])
def test_a_device_that_is_always_late_yields_nothing(tmp_path, url, lag):
    with rig(tmp_path, bus(url, QUICK) + SR05, {"ghi": 800}) as it:
        it.simulated.tamper["it"] = Behind(lag)

        def asked_for_the_value_again():
            assert {it.attempt() for _ in range(8)} == {"no_reply"}
            return sum(request[5] == 2 for request in it.simulator.requests) > 1

        wait_for(asked_for_the_value_again)


def test_a_device_that_was_late_once_gives_a_fresh_value_at_the_next_poll(tmp_path):
    truth = {"ghi": 111}
    with rig(tmp_path, bus() + SR05, truth) as it:
        late = it.simulated.tamper["it"] = Behind()
        it.link.deadline = 0
        assert it.attempt() == "no_reply"
        wait_for(lambda: late.held)
        late.release()
        truth["ghi"], it.link.deadline = 222, math.inf
        assert it.read() == {"ghi": 222}


def test_two_requests_of_one_size_never_get_each_others_replies(tmp_path):
    with rig(
        tmp_path, bus(timeout=QUICK) + device("modbus", register("a", 0) + register("b", 9)), {"a": 1, "b": 2}
    ) as it:
        late = it.simulated.tamper["it"] = Behind(0)
        for lag in (0, 1, 0, 1, 1, 2, 0, 1, 2, 2, 1, 0):
            late.lag = lag
            assert it.attempt() in ("no_reply", {"a": 1, "b": 2})
        assert it.recovered() == {"a": 1, "b": 2}


@pytest.mark.parametrize("to_others", [with_crc(b"\x01\x84\x03"), b""], ids=["refuses", "ignores"])
def test_a_device_that_answers_only_its_usual_request_comes_back(tmp_path, monkeypatch, to_others):
    with rig(tmp_path, bus(timeout=QUICK) + SR05, {"ghi": 800}) as it:
        it.simulated.silent.add("it")
        assert [it.attempt(), it.attempt()] == ["no_reply"] * 2
        it.simulated.tamper["it"] = lambda request, reply: reply if request[5] == 2 else to_others
        it.simulated.silent.clear()
        if not to_others:
            assert it.attempt() == "no_reply"
            monkeypatch.setattr(pending, "FORGET_SECONDS", 0.5)
        assert it.recovered() == {"ghi": 800}


def test_a_refusal_names_the_register_and_the_cause(tmp_path):
    with rig(tmp_path, bus() + SR05, {}) as it:
        it.simulated.tamper["it"] = lambda *_: with_crc(b"\x01\x84\x02")
        with pytest.raises(ReadError, match="refused to read register 2: no such register"):
            it.read()


class Script(Link):
    """A link that gives these pieces after the first request."""

    def __init__(self, url, pieces):
        super().__init__(Bus("bus", url, timeout=1000, frame_gap=0))
        self.pieces, self.sent = list(pieces), []

    def send(self, data):
        self.sent.append(data)

    def receive(self, seconds):
        if self.sent and not self.pieces:
            raise ReadError("no_reply", "the script has ended")
        return self.pieces.pop(0) if self.sent else b""


def in_pieces(data, cuts):
    edges = sorted({0, len(data), *(cut % len(data) for cut in cuts)})
    return [data[start:end] for start, end in itertools.pairwise(edges)]


CUTS = st.lists(st.integers(0, 300), max_size=12)


@given(st.binary(min_size=12, max_size=12), st.binary(max_size=6), st.booleans(), CUTS)
def test_a_reply_is_found_behind_echo_and_noise_however_it_is_cut_up(values, noise, echo, cuts):
    line = with_crc(bytes.fromhex("01 04 00 00 00 06")) * echo + noise + with_crc(b"\x01\x04\x0c" + values)
    assert RtuMaster(Script("/dev/x", in_pieces(line, cuts))).read(1, Request(4, 0, 6)) == values


@pytest.mark.parametrize("noise", [b"", b"\0"])
def test_values_that_look_like_a_frame_are_still_values(noise):
    values = with_crc(b"\x01\x84\x02") + b"\0\0\0"
    line = noise + with_crc(b"\x01\x04\x08" + values)
    assert RtuMaster(Script("/dev/x", in_pieces(line, range(20)))).read(1, Request(4, 0, 4)) == values


@given(st.binary(min_size=4, max_size=4), st.integers(0, 71))
def test_no_reply_with_one_wrong_bit_is_taken(values, bit):
    damaged = (int.from_bytes(with_crc(b"\x01\x04\x04" + values)) ^ 1 << bit).to_bytes(9)
    with pytest.raises(ReadError):
        RtuMaster(Script("/dev/x", [damaged])).read(1, Request(4, 0, 2))


def tcp(transaction, pdu, unit=1):
    return struct.pack(">HHHB", transaction, 0, len(pdu) + 1, unit) + pdu


@given(CUTS)
def test_tcp_passes_over_a_reply_to_another_transaction(cuts):
    line = tcp(0x7777, b"\x04\x02\x11\x11") + tcp(1, b"\x04\x02\x22\x22")
    assert TcpMaster(Script("tcp://x", in_pieces(line, cuts))).read(1, Request(4, 0, 1)) == b"\x22\x22"


@pytest.mark.parametrize(
    "reply",
    [
        tcp(2, b"\x04\x02ab"),
        tcp(1, b"\x03\x02ab"),
        tcp(1, b"\x04\x04abcd"),
        tcp(1, b"\x04\x02a"),
        tcp(1, b"\x04\x02ab", 2),
        b"HTTP/1.1 400",
    ],
)
def test_tcp_takes_no_reply_that_differs_from_its_request(reply):
    with pytest.raises(ReadError):
        TcpMaster(Script("tcp://x", [reply])).read(1, Request(4, 0, 1))


def test_a_tcp_peer_that_hung_up_while_idle_costs_no_sample(tmp_path):
    with rig(tmp_path, bus("tcp://peer") + SR05, {"ghi": 800}) as it:
        it.read()
        it.simulated.unplug("bus")
        it.simulated.plug("bus")
        assert it.read() == {"ghi": 800}


@pytest.mark.parametrize(("more", "gap"), [("", 3.5 * 11 / 19200), ("frame_gap = 0.15", 0.15)])
def test_a_request_waits_for_the_gap_between_frames(tmp_path, monkeypatch, more, gap):
    with rig(tmp_path, bus(more=more) + SR05, {}) as it:
        waits, receive = [], it.link.receive
        monkeypatch.setattr(it.link, "receive", lambda seconds: (waits.append(seconds), receive(seconds))[1])
        it.read()
    assert waits[0] == pytest.approx(gap)


@given(
    st.lists(st.builds(Request, st.sampled_from([3, 4]), st.integers(0, 60), st.integers(1, 2))),
    st.integers(2, 20),
    st.integers(0, 9),
)
def test_a_plan_holds_every_value_whole_within_the_limit(wanted, limit, gap):
    requests = plan(wanted, limit, gap)
    assert all(request.registers <= limit for request in requests)
    assert all(any(request.contains(each) for request in requests) for each in wanted)


def test_an_instrument_that_refuses_the_registers_between_its_values_is_read_without_them(tmp_path):
    table, asked = {0: 8000, 1: 500, 3: 0, 7: 251, 8: 0}, []  # all that IMT's manual lists

    def strict(request, _):
        unit, function, start, count = struct.unpack(">BBHH", request[:6])
        asked.append((start, count))
        words = [table.get(address) for address in range(start, start + count)]
        if None in words:
            return with_crc(bytes([unit, function | 0x80, 2]))
        return with_crc(struct.pack(f">BBB{count}H", unit, function, 2 * count, *words))

    channels = 'channels = { ghi = "irradiance", cell = "cell_temperature_wide" }'
    with rig(tmp_path, bus() + device("imt-si-rs485", channels), {"ghi": 0}) as it:
        it.simulated.tamper["it"] = strict
        assert it.read() == it.read() == pytest.approx({"ghi": 800, "cell": 25.1})
    assert asked == [(0, 8), *[(0, 1), (7, 1)] * 2]
