"""Frames from Campbell's manual and from a CR1000. Its table definitions come with pycampbellcr1000's tests."""

import struct

import pytest
from pycampbellcr1000.tests.ressources import TABLEDEF

from heliolog.config.devices import Bus
from heliolog.drivers.campbell import proposal
from heliolog.drivers.campbell.definitions import fp2, parse_definitions
from heliolog.drivers.campbell.frames import BMP5, READY, RING, Packet, Splitter, decode, encode
from heliolog.drivers.campbell.pakbus import Pakbus
from heliolog.drivers.campbell.session import OUR_ADDRESS, PakBusSession
from heliolog.drivers.instrument import ReadError
from heliolog.drivers.links import Link
from tests.support.station import at

DEFINITIONS = bytes.fromhex(TABLEDEF)
CLOCK = "A8 02 10 01 18 02 00 01 97 05 00 2A 72 73 0A 3B 02 33 80 8D 6D"
REFUSED = "A8 02 10 01 18 02 00 01 9D 05 0D 00 00 00 6C 8E 14"
HELLO_REQUEST = "EF FF 10 01 0F FF 00 01 0E 00 DD F0"
HEADER_ONLY = "8F FF 8F E9 0F FF 0F E9 CF D6"
FIRST_RECORD = "0002 00015BDC 0001 2A72AB30 00000000 4551 1390 09CA 09B1 09CB 09DE A7E0 BEAC 4774 24BD 00"  # of six


class Captured:
    """In place of a session: the logger's replies, by command."""

    def __init__(self, **replies):
        self.replies, self.asked = replies, []

    def ask(self, address, command, body):
        self.asked.append(bytes([command]) + body)
        if command == 0x1D and "upload" not in self.replies:
            offset, size = struct.unpack(">IH", body[-6:])
            return b"\0" + body[-6:-2] + DEFINITIONS[offset:][:size]
        return self.replies.get({0x09: "collect", 0x17: "clock", 0x18: "program", 0x1D: "upload"}[command], b"\0")


def logger(**replies):
    session = Captured(**replies)
    return Pakbus(session, 1, lambda: 0), session


def body(frame):
    return decode(bytes.fromhex(frame)).message[2:]


def test_the_ring_and_the_ready_of_the_manual():
    assert encode(Packet(RING, 4094, 1)).hex(" ").upper() == "BD 90 01 0F FE 71 D2 BD"
    assert encode(Packet(READY, 1, 4094)).hex(" ").upper() == "BD AF FE 00 01 5A 89 BD"


def test_a_captured_hello_is_made_byte_for_byte():
    hello = encode(Packet(RING, 0x802, 1, 0, bytes.fromhex("09 01 00 02 07 08")))
    assert hello[1:-1] == bytes.fromhex("90 01 58 02 00 01 08 02 09 01 00 02 07 08 F6 86")


def test_the_two_reserved_bytes_are_escaped():
    packet = Packet(READY, 1, 2, BMP5, b"\x89\x01\xbd\xbc\xdd\xbc\xdc")
    assert b"\xbc\xdd\xbc\xdc\xdd\xbc\xdc\xdc" in encode(packet)
    assert Splitter().feed(encode(packet)) == [packet]


def test_the_clock_is_read_with_no_adjustment():
    it, session = logger(clock=body(CLOCK))
    assert it.clock() == pytest.approx(at("2012-07-26T09:40:26Z") + 0.99, abs=1e-3)
    assert session.asked == [b"\x17" + bytes(10)]


def test_a_refused_upload_is_an_error():
    with pytest.raises(ReadError, match="code 13"):
        logger(upload=body(REFUSED))[0].tables()


def test_the_table_definitions_give_the_signatures_that_the_logger_was_asked_with():
    found = parse_definitions(DEFINITIONS)
    assert [(each.name, each.signature, each.interval) for each in found] == [
        *(("Status", 0x3888, 0), ("Table1", 0x9EA7, 60), ("Public", 0xB490, 0))
    ]
    assert found[1].table.fields[0] == ("Batt_Volt_Avg", "Volts", "Avg")
    assert "# Table Table1, every 60 s: Batt_Volt_Avg [Volts]" in proposal.lines([each.table for each in found])


def test_a_captured_record_is_read():
    it, session = logger(collect=b"\0" + bytes.fromhex(FIRST_RECORD))
    start, names = at("2012-07-26T13:40:00Z"), [field.name for field in it.tables()[1].fields]
    (row,) = it.between("table1", names, start, start + 4).rows
    assert row == (start, (13.61, 5008, 2506, 2481, 2507, 2526, -201.6, -785.2, 19.08, 121.3))
    assert session.asked[-1] == bytes.fromhex("09 0000 07 0002 9EA7 2A72AB30 00000000 2A72AB34 00000000 0000")


@pytest.mark.parametrize("word", [0x1FFF, 0x9FFF, 0x9FFE])
def test_fp2s_infinities_and_nan_are_no_numbers(word):
    assert fp2(word) != fp2(word)


class Talkative(Link):
    """Says these things before it answers the clock command."""

    def __init__(self, *frames):
        super().__init__(Bus("bus", "/dev/x"))
        self.waiting, self.sent = b"".join(b"\xbd" + frame + b"\xbd" for frame in frames), []

    def open(self):
        pass

    def send(self, data):
        self.sent += (packets := Splitter().feed(data))
        if packets[-1].message[:1] == b"\x17":
            self.waiting += encode(
                Packet(READY, 1, OUR_ADDRESS, BMP5, b"\x97" + packets[-1].message[1:2] + body(CLOCK))
            )

    def receive(self, seconds):
        data, self.waiting = self.waiting[:7], self.waiting[7:]
        return data


def test_the_loggers_own_calls_are_answered_and_passed_over():
    hello = encode(Packet(RING, 1, OUR_ADDRESS, 0, bytes.fromhex("09 33 01 02 00 FA")))
    link = Talkative(
        bytes.fromhex(HELLO_REQUEST), bytes.fromhex(HEADER_ONLY), hello, encode(Packet(RING, 1, OUR_ADDRESS))
    )
    assert PakBusSession(link).ask(1, 0x17, bytes(10)) == body(CLOCK)
    our_hello, its_answer, ready = link.sent[3:]
    assert (our_hello.message[0], its_answer.message, ready.state) == (0x09, bytes.fromhex("89 33 00 02 00 64"), READY)
