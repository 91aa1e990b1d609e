"""Checks that a Modbus instrument's input ranges and word order are what the station file says."""

import math
import struct
import time
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from heliolog.config.devices import width

from ..channels import Mistake, ScaledValue, wrong_ranges
from ..instrument import ReadError
from ..profile import Fact, Profile
from .facts import decode_fact, fact_request, reorder
from .requests import Request, plan

RANGE_SECONDS = 60.0  # between checks of the input ranges

_BOUNDED_UNITS = ("W/m2", "degC", "%", "hPa")  # In these units we know which magnitudes are absurd.
_MAX_VOTES = 5  # either way. At this count the word order is taken as certain.
# Magnitudes in any of those units.
_SMALLEST_POSSIBLE = 1e-6
_LARGEST_POSSIBLE = 1e5
_SMALLEST_TYPICAL = 1e-3
_LARGEST_TYPICAL = 5000
_LARGEST_MISREAD_INTEGER = 1e-15  # An integer that is read as a float is tiny.


def range_fact(first_input: Fact, channel: ScaledValue) -> Fact:
    """Return the fact that holds the range setting of a channel's input. The settings follow the first input's."""
    input_number = channel.value.address // width(channel.value.type)
    return replace(first_input, address=first_input.address + input_number * width(first_input.type))


class RangeCheck:
    """Reads an input module's range settings: before its first value, after each failure, and every minute."""

    def __init__(self, first_input: Fact, profile: Profile, channels: Sequence[ScaledValue]) -> None:
        """Plan the reads of the channels' range settings, given where the first input's setting is."""
        self.mistakes: dict[str, Mistake] = {}  # by channel
        self.is_checked = False  # whether the module has answered, if only to refuse, since it was last away
        self._profile = profile
        self._channels = channels
        self._facts = [range_fact(first_input, channel) for channel in channels]
        wanted = [fact_request(fact, profile) for fact in self._facts]
        self._requests = plan(wanted, profile.max_registers, profile.max_gap)
        self._due_at = -math.inf
        self._retry_seconds = 0.0

    def forget(self) -> None:
        """Make the check due at once, since the module has been away and may have been reset or replaced."""
        self._due_at = -math.inf
        self.is_checked = False

    def run_if_due(self, read: Callable[[Request], bytes]) -> None:
        """Read the range settings and update `mistakes`, if it is time to. Retries of a failed read come ever later."""
        if time.monotonic() < self._due_at:
            return
        try:
            replies = {request: read(request) for request in self._requests}
            codes = [self._range_code(fact, replies) for fact in self._facts]
            self.mistakes = wrong_ranges(self._channels, self._profile, codes)
        except ReadError as error:
            if error.kind != "refused":  # A refusal counts as an answer: older firmware may have no such registers.
                self._due_at = time.monotonic() + self._retry_seconds
                self._retry_seconds = min(2 * self._retry_seconds + 1, RANGE_SECONDS)
                return
        self._due_at = time.monotonic() + RANGE_SECONDS
        self._retry_seconds = 0.0
        self.is_checked = True

    def _range_code(self, fact: Fact, replies: dict[Request, bytes]) -> float:
        """Pick one input's range code out of the replies, or return NaN if its registers hold nothing sensible."""
        wanted = fact_request(fact, self._profile)
        request = next(request for request in replies if request.contains(wanted))
        start = 2 * (wanted.address - request.address)
        data = replies[request][start : start + 2 * wanted.registers]
        return float(decode_fact(fact, data, self._profile.word_order) or "nan")


class OrderCheck:
    """Tells from an instrument's floats whether their two words are being taken in the wrong order.

    Read the wrong way round, most floats are absurd, but a few look plausible. So each float is a vote, and a running
    count is kept, which is above zero while the order looks wrong.
    """

    def __init__(self, channels: Sequence[ScaledValue], profile: Profile) -> None:
        """Choose the channels that vote, which are the floats with a known unit, and those that the verdict covers."""
        floats = {index: channel for index, channel in enumerate(channels) if channel.value.type == "float32"}
        self.voters = {index: channel for index, channel in floats.items() if channel.unit in _BOUNDED_UNITS}
        self._votes = 0
        word_orders = [channel.value.word_order or profile.word_order for channel in floats.values()]
        other_order = "big" if word_orders and word_orders[0] == "little" else "little"
        fix = f'try word_order = "{other_order}", or check the profile and the instrument\'s data format'
        mistake = Mistake("wrong_order", f"its values are absurd, as floats are when read in the wrong order; {fix}")
        self._mistakes = {
            channel.name: mistake
            for channel in floats.values()
            if any(_have_same_order(channel, voter) for voter in self.voters.values())
        }

    def count_votes(self, raws: Sequence[float]) -> dict[str, Mistake]:
        """Count the votes of one poll's raw numbers, and return mistakes by channel while the order looks wrong."""
        for index, channel in self.voters.items():
            raw = raws[index]
            # Once the order is certainly right, only an absurd value can change the count.
            if self._votes > -_MAX_VOTES or _is_absurd(raw * channel.scale):
                votes = self._votes + _vote(raw, channel)
                self._votes = min(max(votes, -_MAX_VOTES), _MAX_VOTES)
        return self._mistakes if self._votes > 0 else {}


def _have_same_order(one: ScaledValue, other: ScaledValue) -> bool:
    """Tell whether two channels have the same settings for word order and byte order."""
    return (one.value.word_order, one.value.byte_order) == (other.value.word_order, other.value.byte_order)


def _is_absurd(value: float) -> bool:
    """Tell whether a value other than zero is too tiny or too huge to be a weather measurement, or is NaN."""
    return value != 0 and not _SMALLEST_POSSIBLE < abs(value) < _LARGEST_POSSIBLE


def _vote(raw: float, channel: ScaledValue) -> int:
    """Return 1 if a raw float suggests the wrong word order, -1 if it suggests the right one, and otherwise 0."""
    if not math.isfinite(raw) or raw in channel.missing:
        return 0
    value = raw * channel.scale
    (swapped_raw,) = struct.unpack(">f", reorder(struct.pack(">f", raw), "little"))
    swapped = swapped_raw * channel.scale
    if not _is_absurd(value):
        return -1 if _is_absurd(swapped) else 0
    if _SMALLEST_TYPICAL < abs(swapped) < _LARGEST_TYPICAL or abs(value) < _LARGEST_MISREAD_INTEGER:
        return 1
    return 0
