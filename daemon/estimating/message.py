"""Completes a live estimate with what only its records can tell: their clock, and the state of the GHI sensor."""

import math
from collections import Counter
from collections.abc import Sequence

from msgspec.structs import replace

from heliolog.estimator.catalogue import Catalogue
from heliolog.estimator.series import MIN_COVERAGE

from ..messages import Estimate, Record, Summary
from .inputs import ghi_of

# Another sensor contradicts it, and either may be wrong; or it is known not to see the whole sky.
_DOUBTS = frozenset({"disagrees", "closure", "diffuse_ratio", "shaded", "dew"})
_DOUBT_ZENITH = 80  # degrees: under a lower sun, sound sensors disagree too


def with_record_facts(estimate: Estimate, records: Sequence[Record], catalogue: Catalogue) -> Estimate:
    """Add the GHI's source to an estimate, and the flags that follow from the records that it was made from."""
    used = [record for record in records if record.ghi_source]
    if "ghi_suspect" not in estimate.flags:
        used = [record for record in used if _ghi_summary(record).is_valid]

    flags = [*estimate.flags, *sorted({flag for record in records for flag in record.flags} - {"cut_short"})]
    if _has_few_samples(used):
        flags.append("few_samples")
    if _is_doubtful(used) and estimate.solar_zenith < _DOUBT_ZENITH:
        flags.append("ghi_doubtful")
    if any(record.ghi_source != catalogue.primary_ghi for record in used):
        flags.append("ghi_backup")

    sources = Counter(record.ghi_source for record in used)
    commonest_source = max(sources, key=sources.__getitem__, default=None)
    return replace(estimate, flags=tuple(dict.fromkeys(flags)), ghi_source=commonest_source)


def _ghi_summary(record: Record) -> Summary:
    """Return the channel that a record's GHI comes from. The record must have one."""
    assert record.ghi_source is not None
    return record.channels[record.ghi_source]


def _has_few_samples(records: Sequence[Record]) -> bool:
    """Tell whether too many of the records have their GHI from too few samples."""
    sparse = sum("few_samples" in _ghi_summary(record).flags for record in records)
    return sparse > len(records) * (1 - MIN_COVERAGE) + 1e-9


def _is_doubtful(records: Sequence[Record]) -> bool:
    """Tell whether the GHI is valid, and yet in doubt in most of the records."""
    doubted = sum(not _DOUBTS.isdisjoint(_ghi_summary(record).flags) for record in records)
    return 2 * doubted > len(records) and not math.isnan(ghi_of(records[0]))
