"""Commands and replies on a PakBus link, and the housekeeping that a logger expects between them.

Before its first command to a logger, and again after a failure or a reopened link, the session wakes the port, rings
the logger and says hello. Each try of a command has a transaction number of its own, so a late reply answers nothing.
A logger may ask us to wait, which extends the timeout. It may also ring or greet us at any time, and is answered.
"""

import random
import struct
import time
from collections.abc import Iterator
from typing import NamedTuple

from ..instrument import ReadError, no_reply_error
from ..links import Link
from .frames import BMP5, BROADCAST, FINISHED, MAX_FRAME, PAKCTRL, READY, RING, SYNC, Packet, Splitter, encode

OUR_ADDRESS = 4088  # Campbell's own programs take the addresses above it
REPLY_SECONDS = 1.0  # the least that a reply is waited for
MAX_WAIT_SECONDS = 30.0  # for one command, however often the logger says "please wait"

# BMP5 messages. These four commands are all that is ever asked.
COLLECT = 0x09
CLOCK = 0x17
PROGRAM = 0x18
UPLOAD = 0x1D  # of a file, from the logger to us
PLEASE_WAIT = 0xA1

# PakCtrl messages.
HELLO = 0x09
HELLO_REQUEST = 0x0E
_BYE = 0x0D
_DELIVERY_FAILURE = 0x81

REPLY_BIT = 0x80  # a reply's type is its command's with this bit set
UPLOAD_OFFSET = slice(-6, -2)  # where the body of an upload command gives the offset in the file

_WAKE = SYNC * 6
_FACTORY_ADDRESS = 1
_LAST_TRANSACTION = 255
_FRAMING_BYTES = 30  # allowed for what is sent around a command's body
_PLEASE_WAIT_BYTES = 5  # type, transaction, command, and two bytes of seconds
_HELLO_MESSAGE = struct.Struct(">BBBBH")  # type, transaction, is a router, hop metric, seconds between verifications
_NOT_A_ROUTER = 0
_HOP_METRIC = 2
_VERIFY_SECONDS = 3600  # for which a neighbour may be silent before it is forgotten


class _Request(NamedTuple):
    """What tells the reply to one try of a command from other packets."""

    address: int
    command: int
    transaction: int
    file_offset: bytes  # empty unless the command is an upload

    def shares_transaction(self, packet: Packet) -> bool:
        """Return whether a packet is a BMP5 message from the same logger, with this transaction's number."""
        is_from_logger = packet.source == self.address and packet.protocol == BMP5
        return is_from_logger and packet.message[1:2] == bytes([self.transaction])

    def is_answered_by(self, message: bytes) -> bool:
        """Return whether a message of this transaction is the reply: a refusal, or a success at our file offset."""
        if message[0] != self.command | REPLY_BIT or len(message) <= 2:
            return False
        is_refusal = message[2] != 0
        return is_refusal or message[3:].startswith(self.file_offset)


class PakBusSession:
    """The conversation on one link, on which there may be several loggers."""

    def __init__(self, link: Link) -> None:
        """Prepare to talk on `link`, without sending anything."""
        self.link = link
        self._splitter = Splitter()
        self._unread_packets: list[Packet] = []
        # The first number is random, since a reply to the last process may still be on its way.
        self._transaction = random.randrange(_LAST_TRANSACTION)
        self._greeted_on_opening: dict[int, int] = {}  # by address: the opening of the link on which it was greeted
        self._upload_transactions: dict[int, int] = {}  # by address: the transaction in which it has a file open

    def ask(self, address: int, command: int, body: bytes) -> bytes:
        """Send a BMP5 command to a logger, and return its reply from the response code on, or raise ReadError.

        After a missing or garbled reply the command is sent once more, since the first try may only wake the port.
        """
        try:
            return self.link.run_with_redial(lambda: self._ask_once(address, command, body))
        except ReadError as error:
            if error.kind not in ("no_reply", "bad_reply"):
                raise
        return self._ask_once(address, command, body)

    def neighbours(self, seconds: float) -> list[int]:
        """Call all loggers on the link, and return the sorted addresses of those that answer within `seconds`.

        If none answers, the call is made once more, since the first may only wake the port.
        """
        calls = [
            Packet(RING, OUR_ADDRESS, BROADCAST),
            Packet(RING, OUR_ADDRESS, BROADCAST, PAKCTRL, bytes([HELLO_REQUEST, 0])),
            Packet(RING, OUR_ADDRESS, _FACTORY_ADDRESS),
        ]
        for _ in range(2):
            self.link.send(_WAKE + b"".join(map(encode, calls)))
            addresses = {packet.source for packet in self.listen(seconds)} - {0, BROADCAST}
            if addresses:
                return sorted(addresses)
        return []

    def listen(self, seconds: float) -> Iterator[Packet]:
        """Yield the packets for us that begin to arrive within `seconds`, having answered any ring or hello."""
        deadline = time.monotonic() + seconds
        longest_frame_seconds = MAX_FRAME * self.link.bus.character_seconds
        while True:
            seconds_left = deadline - time.monotonic()
            if self._splitter.partial:
                seconds_left += longest_frame_seconds  # a frame that has begun may finish

            if self._unread_packets:
                packet = self._unread_packets.pop(0)
                if packet.source != OUR_ADDRESS and packet.destination in (OUR_ADDRESS, BROADCAST):
                    if answer := self._housekeeping_answer(packet):
                        self.link.send(encode(answer))
                    yield packet
            elif seconds_left > 0:
                self._unread_packets = self._splitter.feed(self.link.receive(seconds_left))
            else:
                return

    def _ask_once(self, address: int, command: int, body: bytes) -> bytes:
        """Send a command once, after a greeting if one is due, and return the reply from its response code on."""
        link = self.link
        link.open()
        self._splitter = Splitter()
        self._unread_packets = []

        greeting = b""
        # The entry is put back only with a reply, so a failed try is followed by a new greeting.
        if self._greeted_on_opening.pop(address, None) != link.openings:
            greeting = _WAKE + encode(Packet(RING, OUR_ADDRESS, address)) + encode(self._hello(address))
        request = self._new_request(address, command, body)
        message = bytes([command, request.transaction]) + body
        link.send(greeting + encode(Packet(READY, OUR_ADDRESS, address, BMP5, message)))
        link.farewell = encode(Packet(FINISHED, OUR_ADDRESS, address, PAKCTRL, bytes([_BYE, 0])))

        sending_seconds = (len(body) + _FRAMING_BYTES) * link.bus.character_seconds
        reply = self._await_reply(request, max(link.bus.timeout, REPLY_SECONDS) + sending_seconds)
        self._greeted_on_opening[address] = link.openings
        return reply

    def _new_request(self, address: int, command: int, body: bytes) -> _Request:
        """Give one try of a command its transaction number, and return what identifies its reply.

        Each try has a new number, except that a whole file must be read in one transaction. There, the offset in the
        file tells the replies apart.
        """
        transaction = self._next_transaction()
        if command != UPLOAD:
            return _Request(address, command, transaction, b"")
        file_offset = body[UPLOAD_OFFSET]
        if not any(file_offset):
            self._upload_transactions[address] = transaction
        return _Request(address, command, self._upload_transactions[address], file_offset)

    def _await_reply(self, request: _Request, timeout: float) -> bytes:
        """Return a request's reply from its response code on, or raise ReadError if none comes in `timeout` seconds.

        Each "please wait" restarts the timeout and adds the seconds that it asks for, up to MAX_WAIT_SECONDS in all.
        """
        address = request.address
        deadline = time.monotonic() + MAX_WAIT_SECONDS
        wait_seconds = timeout
        was_asked_to_wait = False
        while wait_seconds > 0:
            messages = self._messages_about(request, wait_seconds)
            wait_seconds = 0.0
            for message in messages:
                if request.is_answered_by(message):
                    return message[2:]
                if message[0] == PLEASE_WAIT and len(message) == _PLEASE_WAIT_BYTES:
                    asked_seconds = int.from_bytes(message[3:])
                    wait_seconds = min(asked_seconds + timeout, deadline - time.monotonic())
                    was_asked_to_wait = True
                    break
            if time.monotonic() >= deadline and was_asked_to_wait:
                raise ReadError("busy", f"the logger at PakBus address {address} keeps asking us to wait")
        heard_something = self._splitter.damaged or bool(self._splitter.partial)
        raise no_reply_error(f"PakBus address {address}", heard_something)

    def _messages_about(self, request: _Request, seconds: float) -> Iterator[bytes]:
        """Yield the messages of a request's transaction for `seconds`. Raise ReadError on a failure of delivery."""
        for packet in self.listen(seconds):
            if _is_control(packet, _DELIVERY_FAILURE):
                cause = f"PakBus address {request.address} did not take the command; check the address"
                raise ReadError("refused", cause)
            if request.shares_transaction(packet):
                yield packet.message

    def _housekeeping_answer(self, packet: Packet) -> Packet | None:
        """Return the answer to a logger's ring, hello or request for a hello. Return None for any other packet."""
        if not packet.message and packet.state == RING:
            return Packet(READY, OUR_ADDRESS, packet.source)
        if _is_control(packet, HELLO) and len(packet.message) >= _HELLO_MESSAGE.size:
            _, transaction, _, hop_metric, their_seconds = _HELLO_MESSAGE.unpack_from(packet.message)
            verify_seconds = their_seconds * 2 // 5
            message = _HELLO_MESSAGE.pack(HELLO | REPLY_BIT, transaction, _NOT_A_ROUTER, hop_metric, verify_seconds)
            return Packet(READY, OUR_ADDRESS, packet.source, PAKCTRL, message)
        if _is_control(packet, HELLO_REQUEST):
            return self._hello(packet.source)
        return None

    def _hello(self, address: int) -> Packet:
        """Return a hello, in a new transaction, which makes us a neighbour of the logger at `address`."""
        message = _HELLO_MESSAGE.pack(HELLO, self._next_transaction(), _NOT_A_ROUTER, _HOP_METRIC, _VERIFY_SECONDS)
        return Packet(RING, OUR_ADDRESS, address, PAKCTRL, message)

    def _next_transaction(self) -> int:
        """Advance to the next transaction number and return it. The numbers go round from 1 to 255."""
        self._transaction = self._transaction % _LAST_TRANSACTION + 1
        return self._transaction


def _is_control(packet: Packet, message_type: int) -> bool:
    """Return whether a packet holds a PakCtrl message of the given type."""
    return packet.protocol == PAKCTRL and packet.message[:1] == bytes([message_type])
