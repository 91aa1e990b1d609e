"""Sums over bins of time, and how those of one UTC day are stored.

A stored day's bins are quarters of an hour, of which every time zone's hours and days are made.
"""

import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import msgspec
import numpy as np

from heliolog.estimator.arrays import Floats, Mask
from heliolog.estimator.catalogue import Catalogue

from ..documents.counters import CarriedIncrease
from ..quantities import estimated_series, is_channel
from ..readings.accumulators import LINES, POSITIVE_SUM, SECONDS, SUM, add_sums, empty_sums
from ..readings.ghi_in_use import GHI_IN_USE
from ..readings.imported import StoredKey
from ..readings.rows import Key
from ..store import reader

QUARTER = reader.QUARTER
QUARTERS_IN_DAY = 96


class SumsByKey:
    """The sums of some columns over the same bins, as `accumulators` describes them. A key that it lacks has no value.

    Once a table is built its arrays may be shared with others, and must not be changed in place.
    """

    def __init__(self, bin_count: int, sums: Mapping[Key, Floats] | None = None) -> None:
        self.bin_count = bin_count
        self._sums = dict(sums or {})

    def __getitem__(self, key: Key) -> Floats:
        if key in self._sums:
            return self._sums[key]
        return empty_sums(self.bin_count)

    def __setitem__(self, key: Key, sums: Floats) -> None:
        self._sums[key] = sums

    def __iter__(self) -> Iterator[Key]:
        return iter(self._sums)

    def __contains__(self, key: Key) -> bool:
        return key in self._sums

    def items(self) -> Iterable[tuple[Key, Floats]]:
        """Return each key with its sums."""
        return self._sums.items()

    def copy(self) -> "SumsByKey":
        """Return another table of the same sums."""
        return SumsByKey(self.bin_count, self._sums)

    def channels(self) -> "SumsByKey":
        """Return a table of only the channels, without what the archive works out from them."""
        return SumsByKey(self.bin_count, _channels_of(self._sums))

    def named(self, name: str) -> Floats:
        """Return the sums of a channel, in whichever units it has had."""
        total = empty_sums(self.bin_count)
        for key, sums in self.items():
            if key.name == name:
                total = add_sums(key, total, sums)
        return total

    def part(self, bins: slice) -> "SumsByKey":
        """Return the sums of only some bins."""
        return SumsByKey(bins.stop - bins.start, {key: sums[:, bins] for key, sums in self.items()})

    def where(self, mask: Mask, other: "SumsByKey") -> "SumsByKey":
        """Return these sums in the bins where `mask` holds, and those of `other` elsewhere."""
        keys = dict.fromkeys([*self, *other])
        return SumsByKey(self.bin_count, {key: np.where(mask, self[key], other[key]) for key in keys})

    def replace_part(self, bins: slice, new: "SumsByKey") -> None:
        """Put `new` in the place of some bins."""
        for key in dict.fromkeys([*self, *new]):
            sums = self[key].astype(float)
            sums[:, bins] = new[key]
            self[key] = sums

    def add_part(self, bins: slice, more: Mapping[Key, Floats]) -> None:
        """Add the sums of later rows to some bins. This works in place, so call it only while building a table."""
        for key, sums in more.items():
            total = self._sums.setdefault(key, empty_sums(self.bin_count))
            total[:, bins] = add_sums(key, total[:, bins], sums)

    def differing_from(self, base: "SumsByKey") -> dict[Key, Floats]:
        """Return the sums that are not the same as in `base`, so that `base` with them on top is this table."""
        keys = dict.fromkeys([*self, *base])
        return {key: self[key] for key in keys if not np.array_equal(self[key], base[key], equal_nan=True)}


class RawAndCorrected(NamedTuple):
    """The same rows summed twice."""

    raw: SumsByKey
    corrected: SumsByKey

    @classmethod
    def empty(cls, bin_count: int) -> Self:
        """Return sums with no value."""
        return cls(SumsByKey(bin_count), SumsByKey(bin_count))

    def copy(self) -> "RawAndCorrected":
        """Return other tables of the same sums."""
        return RawAndCorrected(self.raw.copy(), self.corrected.copy())

    def part(self, bins: slice) -> "RawAndCorrected":
        """Return the sums of only some bins."""
        return RawAndCorrected(self.raw.part(bins), self.corrected.part(bins))

    def where(self, mask: Mask, other: "RawAndCorrected") -> "RawAndCorrected":
        """Return these sums in the bins where `mask` holds, and those of `other` elsewhere."""
        return RawAndCorrected(self.raw.where(mask, other.raw), self.corrected.where(mask, other.corrected))

    def replace_part(self, bins: slice, new: "RawAndCorrected") -> None:
        """Put `new` in the place of some bins."""
        self.raw.replace_part(bins, new.raw)
        self.corrected.replace_part(bins, new.corrected)


@dataclass
class BinnedSums:
    """All that is summed over some bins, such as a day's quarters of an hour."""

    recorded_seconds: Floats  # that records cover. If there are fewer later, retention has dropped some
    overall: RawAndCorrected  # the channels with their imported rows, the GHI in use, and the estimates
    records_alone: RawAndCorrected | None  # the channels exactly as recorded; None in a day that 0.2.0 summed
    newest_correction: int = 0  # the `seq` up to which corrections are in it
    estimated: list[str] | None = None  # the estimated series that were looked for; None in a day that 0.2.0 summed
    carried: list[CarriedIncrease] = field(default_factory=list)  # by the records just summed; stored as documents

    @classmethod
    def empty(cls, bin_count: int = QUARTERS_IN_DAY) -> Self:
        """Return sums with no value."""
        return cls(
            recorded_seconds=np.zeros(bin_count),
            overall=RawAndCorrected.empty(bin_count),
            records_alone=RawAndCorrected.empty(bin_count),
            estimated=[],
        )

    @property
    def is_empty(self) -> bool:
        """Tell whether there is nothing worth storing."""
        has_value = any(sums[SECONDS].any() for table in self.overall for _, sums in table.items())
        return not has_value and not self.recorded_seconds.any()


_Packed = list[tuple[StoredKey, bytes]]  # each key's sums as little-endian floats, compressed by zlib


class _Additions(msgspec.Struct):
    """What is stored of a day beyond what 0.2.0 knows. That release ignores it, and drops it on rewriting the day."""

    raw: _Packed
    corrected: _Packed  # only where they differ from the raw sums
    raw_records: _Packed  # only where they differ from the raw sums
    corrected_records: _Packed  # only where they differ from the corrected sums
    estimated: list[str]
    version: int = 1


class _StoredDay(msgspec.Struct):
    """A row of the table `summary`, as MessagePack."""

    recorded: list[int]
    raw: _Packed
    corrected: _Packed  # only where they differ from the raw sums
    through: int
    version: int = 1
    additions: _Additions | None = None


_decode_stored_day = msgspec.msgpack.Decoder(_StoredDay).decode


def encode_day(day: BinnedSums) -> bytes:
    """Pack a day's sums for the store."""
    raw = {key: sums for key, sums in day.overall.raw.items() if sums[SECONDS].any()}
    corrected = day.overall.corrected.differing_from(day.overall.raw)
    records = day.records_alone or day.overall
    additions = _Additions(
        raw=_pack(raw, known_to_first_version=False),
        corrected=_pack(corrected, known_to_first_version=False),
        raw_records=_pack(_channels_of(records.raw.differing_from(day.overall.raw))),
        corrected_records=_pack(_channels_of(records.corrected.differing_from(day.overall.corrected))),
        estimated=day.estimated or [],
    )
    recorded = day.recorded_seconds.astype(int).tolist()
    stored = _StoredDay(recorded, _pack(raw), _pack(corrected), day.newest_correction, additions=additions)
    return msgspec.msgpack.encode(stored)


def decode_day(body: bytes, catalogue: Catalogue, names: Collection[str] | None = None) -> BinnedSums | None:
    """Unpack a stored day, with the series in `names`, or all if that is None. Return None if it cannot be read."""

    def table(*layers: _Packed, base: SumsByKey | None = None) -> SumsByKey:
        """Return `base` with the sums of some packed layers on top."""
        sums = base.copy() if base else SumsByKey(QUARTERS_IN_DAY)
        for stored_key, packed in (entry for layer in layers for entry in layer):
            if (names is None or stored_key.name in names) and (key := _key_of(stored_key, catalogue)):
                sums[key] = _unpack(key, packed)
        return sums

    try:
        stored = _decode_stored_day(body)
        additions = stored.additions or _Additions([], [], [], [], [])
        raw = table(stored.raw, additions.raw)
        corrected = table(stored.corrected, additions.corrected, base=raw)
        day = BinnedSums(np.array(stored.recorded, float), RawAndCorrected(raw, corrected), None, stored.through)
        if stored.additions:
            raw_records = table(additions.raw_records, base=raw.channels())
            corrected_records = table(additions.corrected_records, base=corrected.channels())
            day.records_alone = RawAndCorrected(raw_records, corrected_records)
            # The sums of a later release's quantities were left out above, so that release must look for them again.
            day.estimated = [name for name in additions.estimated if estimated_series(name)]
    except (msgspec.DecodeError, zlib.error, TypeError, ValueError):
        return None
    return day


def _channels_of(sums: Mapping[Key, Floats]) -> dict[Key, Floats]:
    """Return only the sums that are a channel's."""
    return {key: value for key, value in sums.items() if is_channel(key.name)}


def _key_of(stored: StoredKey, catalogue: Catalogue) -> Key | None:
    """Return the key that a stored one stands for, or None for a quantity that only a later release knows."""
    if is_channel(stored.name):
        return Key.of(catalogue.define(*stored))
    if stored.name == GHI_IN_USE.name:
        return GHI_IN_USE
    series = estimated_series(stored.name)
    return series.key if series else None


def _is_known_to_first_version(key: Key) -> bool:
    """Tell whether 0.2.0 can read a key."""
    series = estimated_series(key.name)
    return is_channel(key.name) or (series is not None and series.is_in_first_summaries)


def _pack(sums: Mapping[Key, Floats], *, known_to_first_version: bool = True) -> _Packed:
    """Compress the sums of the keys that 0.2.0 can read, or of those that it cannot."""
    packed = []
    for key, value in sums.items():
        if _is_known_to_first_version(key) == known_to_first_version:
            # Codes of its own would save a few per cent of so small a piece, and double the time to unpack it.
            compressor = zlib.compressobj(1, strategy=zlib.Z_FIXED)
            data = compressor.compress(value.astype(_dtype_of(key)).tobytes()) + compressor.flush()
            packed.append((StoredKey.of(key), data))
    return packed


def _unpack(key: Key, packed: bytes) -> Floats:
    """Return the sums that `_pack` compressed."""
    sums = np.frombuffer(zlib.decompress(packed), _dtype_of(key)).reshape(LINES, QUARTERS_IN_DAY)
    if key.is_irradiance and not sums[POSITIVE_SUM].any():
        # 0.2.0 took some names, such as that of an array called "net", for no irradiance, and left this line empty.
        sums = sums.copy()
        sums[POSITIVE_SUM] = np.maximum(sums[SUM], 0)
    return sums


def _dtype_of(key: Key) -> str:
    """Return the type of a key's stored numbers. A meter's last reading can need more than seven digits."""
    return "<f8" if key.kind == "last" else "<f4"
