"""Gateways, serial servers and devices that misbehave as real ones do."""

import contextlib
import fcntl
import socket
import struct
import termios
import threading
import time

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from heliolog.config.devices import Bus
from heliolog.drivers import pending_requests as pending
from heliolog.drivers.instrument import ReadError
from heliolog.drivers.links import Link
from heliolog.drivers.modbus import registers, tcp
from heliolog.drivers.modbus.ascii import AsciiMaster
from heliolog.drivers.modbus.master import RtuMaster
from heliolog.drivers.modbus.requests import Request
from heliolog.drivers.simulated.station import with_crc
from tests.drivers.modbus.test_master import Script
from tests.drivers.rig import bus, device, rig
from tests.support.needs import wait_for

SR05 = device("hukseflux-sr05")
ONE = Request(4, 0, 1)


@pytest.fixture(autouse=True)
def no_forgetting(monkeypatch):
    monkeypatch.setattr(pending, "FORGET_SECONDS", 1000)


@contextlib.contextmanager
def peer(scheme, serve, timeout):
    """A link to a server that hands each connection in turn to `serve`."""

    def accept():
        with contextlib.suppress(OSError):
            while True:
                with server.accept()[0] as connection, contextlib.suppress(OSError):
                    serve(connection)

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=accept)
        thread.start()
        try:
            url = f"{scheme}://127.0.0.1:{server.getsockname()[1]}"
            with contextlib.closing(Link(Bus("bus", url, timeout=timeout))) as link:
                yield link
        finally:
            server.shutdown(socket.SHUT_RDWR)
            thread.join()


def requests(connection):
    return iter(lambda: connection.recv(12, socket.MSG_WAITALL), b"")


def reply(request, pdu, unit=None):
    return request[:4] + struct.pack(">HB", len(pdu) + 1, request[6] if unit is None else unit) + pdu


def attempt(master, unit):
    try:
        return master.read(unit, ONE)
    except ReadError as error:
        return error


def test_a_device_behind_a_gateway_that_waits_for_its_dead_neighbour_is_read(monkeypatch):
    monkeypatch.setattr(tcp, "GATEWAY_SECONDS", 60)
    asked = []

    def gateway(connection):
        """It gives up on address 1 only well after the next request has come."""
        owed = b""
        for request in requests(connection):
            asked.append(request[6])
            if request[6] == 1:
                owed = reply(request, b"\x84\x0b")
            else:
                time.sleep(0.2)
                connection.sendall(owed + reply(request, b"\x04\x02ok"))

    with peer("tcp", gateway, 0.02) as link:
        master = tcp.TcpMaster(link, shared=True)
        assert [attempt(master, 1).kind for _ in range(3)] == ["no_reply"] * 3
        assert (attempt(master, 2), asked) == (b"ok", [1, 2])
        assert attempt(master, 1).holds_bus >= 0.2


def test_a_peer_that_ignores_the_start_of_each_connection_is_read():
    def slow_to_listen(connection):
        for number, request in enumerate(requests(connection)):
            connection.sendall(reply(request, b"\x04\x02ok") * (number > 1))

    with peer("tcp", slow_to_listen, 0.02) as link:
        master = tcp.TcpMaster(link)
        wait_for(lambda: attempt(master, 1) == b"ok", seconds=20)


@pytest.mark.parametrize("lingers", [0, 0.02])
def test_a_serial_server_that_hangs_up_after_each_reply_costs_no_read(lingers):
    def once(connection):
        if request := connection.recv(8, socket.MSG_WAITALL):
            connection.sendall(with_crc(request[:2] + bytes([2 * request[5]]) + request[2:4] * request[5]))
            time.sleep(lingers)

    with peer("socket", once, 5) as link:
        master = RtuMaster(link)
        assert [master.read(1, Request(4, n, 1)) for n in range(8)] == [n.to_bytes(2) for n in range(8)]


@pytest.mark.parametrize("url", ["tcp://gateway", "/dev/simulated"])
def test_a_reply_under_another_address_is_named_as_such(tmp_path, url):
    with rig(tmp_path, bus(url, 0.1) + SR05, {}) as it:
        other = (lambda ask, r: r[:6] + b"\xff" + r[7:]) if "tcp" in url else (lambda _, r: with_crc(b"\xff" + r[1:-2]))
        it.simulated.tamper["it"] = other

        def told():
            with pytest.raises(ReadError) as caught:
                it.read()
            return "set address = 255" in str(caught.value)

        wait_for(told)


def test_a_busy_device_is_asked_again_and_its_profile_is_not_blamed(tmp_path):
    with rig(
        tmp_path, bus() + device("hukseflux-sr05", 'address = 255\nchannels.ghi = "irradiance"'), {"ghi": 800}
    ) as it:
        busy = [with_crc(b"\xff\x84\x06")] * 4
        it.simulated.tamper["it"] = lambda _, proper: busy.pop() if busy else proper
        with pytest.raises(ReadError, match="stays busy"):
            it.read()
        assert (len(busy), it.read()) == (1, {"ghi": 800})


class Device(Link):
    """Answers in order, with the number of the request, after the events that it is given. No time passes."""

    def __init__(self, events, picky=True):
        super().__init__(Bus("bus", "/dev/x", frame_gap=0, baudrate=4_000_000))
        self.events, self.picky, self.held, self.due, self.count = list(events), picky, [], b"", 0

    def reply_timeout(self):
        return 0.001

    def send(self, data):
        self.count += 1
        event = self.events.pop(0) if self.events else "prompt"
        if event != "lost" and (data[5] == 2 or not self.picky):
            self.held.append(with_crc(data[:2] + bytes([2 * data[5]]) + self.count.to_bytes(2 * data[5])))
        count = {"prompt": len(self.held), "one": 1}.get(event, 0)
        self.due, self.held = self.due + b"".join(self.held[:count]), self.held[count:]

    def receive(self, seconds):
        data, self.due = self.due, b""
        return data


@pytest.fixture
def steady_time(monkeypatch):
    ticks = iter(range(10**9))
    clock = type("Clock", (), {"monotonic": staticmethod(lambda: next(ticks) / 5000), "sleep": staticmethod(id)})
    for module in ("heliolog.drivers.modbus.master", "heliolog.drivers.links"):
        monkeypatch.setattr(f"{module}.time", clock)


def test_one_lost_reply_costs_one_sample_of_a_sensor_that_ignores_every_other_read(steady_time):
    master = RtuMaster(Device(["prompt", "lost"]))
    kinds = []
    for _ in range(5):
        try:
            kinds.append(bool(master.read(1, Request(3, 0, 2))))
        except ReadError:
            kinds.append(False)
    assert kinds == [True, False, True, True, True]


def test_nor_do_the_identity_reads_that_such_a_sensor_ignores(steady_time, monkeypatch):
    master = RtuMaster(Device(["lost", "prompt", "lost", "lost", "lost", "lost"]))
    assert attempt(master, 1).kind == "no_reply" and master.read(1, Request(4, 0, 2))
    for _ in range(3):
        with pytest.raises(ReadError):
            master.read(1, Request(4, 46, 2))
    monkeypatch.setattr(pending, "FORGET_SECONDS", -1)  # the short wait is over, and the long one does not apply
    assert master.read(1, Request(4, 0, 2))


def test_however_replies_are_lost_or_held_each_value_was_asked_for_in_its_own_read(steady_time):
    @given(st.lists(st.sampled_from(["prompt", "one", "held", "lost"]), min_size=10, max_size=40), st.booleans())
    def check(events, picky):
        link = Device(events, picky)
        master = RtuMaster(link)
        for address in range(20):
            before = link.count
            with contextlib.suppress(ReadError):
                number = int.from_bytes(master.read(1, Request(3, address % 2, 2)))
                assert number > before

    check()


def test_a_port_that_sleeps_between_slow_polls_costs_no_sample(tmp_path, monkeypatch):
    monkeypatch.setattr(registers, "ASLEEP_SECONDS", -1)
    with rig(tmp_path, bus() + device("rsr-modbus", "positions.ghi = 1"), {"ghi": 800}) as it:
        it.read()
        sent, send = [], it.link.send
        monkeypatch.setattr(it.link, "send", lambda data: (sent and send(data), sent.append(data)))  # the first is lost
        monkeypatch.setattr(it.link, "reply_timeout", lambda: 5 if len(sent) > 1 else 0.01)
        assert it.read() == {"ghi": 800}


def test_modbus_ascii_has_the_frames_of_its_specification():
    link = Script("/dev/x", [b":1103006B00037E\r\n:11030", b"6022B0000006455\r\n"])  # behind its echo
    assert AsciiMaster(link).read(0x11, Request(3, 0x6B, 3)) == bytes.fromhex("022B 0000 0064")
    assert link.sent == [b":1103006B00037E\r\n"]
    with pytest.raises(ReadError):
        AsciiMaster(Script("/dev/x", [b":110306022C0000006455\r\n"])).read(0x11, Request(3, 0x6B, 3))


def test_a_profile_is_read_over_modbus_ascii(tmp_path):
    with rig(tmp_path, bus(more='framing = "ascii"\nbytesize = 7') + SR05, {"ghi": 800}) as it:
        assert (it.read(), it.simulator.requests) == ({"ghi": 800}, [b":010400020002F7\r\n"])


def test_the_kernel_is_asked_to_keep_other_programs_off_the_port(tmp_path, monkeypatch):
    calls, ioctl = [], fcntl.ioctl
    monkeypatch.setattr(fcntl, "ioctl", lambda port, call, *more: (calls.append(call), ioctl(port, call, *more))[1])
    opened, open_port = [], serial.Serial.open
    monkeypatch.setattr(serial.Serial, "open", lambda port: (opened.append(port), open_port(port))[1])
    with rig(tmp_path, bus(more='parity = "N"') + SR05, {}) as it:
        with monkeypatch.context() as patch:
            patch.setattr("os.path.realpath", lambda path: "/dev/ttyUSB0")  # The pseudo-terminal passes for an adapter.
            it.link.open()
        it.read()
        assert ioctl(opened[-1], 0x80045440, bytes(4)) != bytes(4)  # TIOCGEXCL
        it.link.close()
        assert calls[-1] == termios.TIOCNXCL


@pytest.mark.parametrize(("direction", "flags"), [("rts", 0b011), ("rts-inverted", 0b101)])
def test_the_kernel_is_asked_to_switch_rs485_direction(tmp_path, monkeypatch, direction, flags):
    asked, ioctl = [], fcntl.ioctl

    def uart(port, call, *more):
        if call == 0x542F:  # TIOCSRS485
            asked.append(more[0][0])
        return 0 if call in (0x542E, 0x542F) else ioctl(port, call, *more)

    monkeypatch.setattr(fcntl, "ioctl", uart)
    with rig(tmp_path, bus(more=f'direction = "{direction}"') + SR05, {"ghi": 800}) as it:
        assert (it.read(), asked) == ({"ghi": 800}, [flags])


def test_rts_is_switched_by_hand_where_the_kernel_cannot_and_a_port_without_it_is_told(tmp_path, monkeypatch):
    with rig(tmp_path, bus(more='direction = "rts"') + SR05, {"ghi": 800}) as it:
        with pytest.raises(ReadError, match="no RTS line"):
            it.read()
        events = []
        monkeypatch.setattr(serial.Serial, "_update_rts_state", lambda port: events.append(port.rts))
        monkeypatch.setattr(serial.Serial, "flush", lambda port: events.append("sent"))
        assert (it.read(), events[-4:]) == ({"ghi": 800}, [False, True, "sent", False])
