"""What heliolog itself writes."""

from dataclasses import replace

import numpy as np

from heliolog.estimator.arrays import Floats, Mask
from heliolog.estimator.quality.validity import is_valid

from ..columns.head import Head, find
from ..columns.layout import Layout
from ..options import STATISTICS, SUSPECT
from ..parsing.cells import Cells, groups


def export(head: Head) -> Layout | None:
    """Records, which give what the live estimator was given, or with `lenient` what the sensors read."""
    line = head.line_with("time", "seconds", "flags", "ghi_used")
    if line is None:
        return None
    layout = head.layout("heliolog export", line, {"time": "time"}, judged=True)
    by_name = {each.key: each for each in layout.columns}
    channels = {name: each for name, each in by_name.items() if name not in ("ghi", SUSPECT)}
    if head.request.lenient:
        channels["ghi"], flags = by_name.get("ghi", by_name["ghi_used"]), {}
    else:
        channels |= {"ghi": by_name["ghi_used"]} | ({SUSPECT: by_name["ghi"]} if "ghi" in by_name else {})
        flags = {
            each.index: (by_name[f"{name}_flags"], _invalid)
            for name, each in by_name.items()
            if f"{name}_flags" in by_name and name not in ("ghi", *STATISTICS)
        }
        sensors = [name for name in head.request.catalogue.ghi_sensors if name in by_name]
        if head.request.keeps_invalid and "ghi" in sensors and len(sensors) > 1:
            # An import keeps each sensor under its own name, so a spare's values must not be taken for those of `ghi`.
            channels["ghi"] = by_name["ghi"]
            flags[by_name["ghi"].index] = (by_name["ghi_flags"], _invalid)
    return replace(layout, channels=channels, flags=flags, seconds=by_name["seconds"])


def estimates(head: Head) -> Layout | None:
    """Of these only GHI was measured."""
    line = head.line_with("time", "solar_zenith", "ghi", "flags")
    if line is None:
        return None
    layout = head.layout("estimates by heliolog", line, {"time": "time", "ghi": "ghi"})
    ghi, flags = (find(layout.columns, name) for name in ("ghi", "flags"))
    assert ghi and flags
    layout = replace(layout, seconds=find(layout.columns, "seconds"))
    if suspect := find(layout.columns, SUSPECT):
        return replace(layout, channels={"ghi": ghi, SUSPECT: suspect})
    if head.request.lenient:
        return layout
    # A station's own estimates show such GHI in its usual place, with a flag.
    return replace(layout, channels={"ghi": ghi, SUSPECT: ghi}, flags={ghi.index: (flags, _suspect)})


def _invalid(cells: Cells, values: Floats) -> Mask:
    invalid = np.zeros(len(cells), bool)
    for text, rows in groups(cells):
        if words := tuple(text.split()):
            invalid[rows] = [not is_valid(mean, words) for mean in values[rows].tolist()]
    return invalid


def _suspect(cells: Cells, values: Floats) -> Mask:
    suspect = np.zeros(len(cells), bool)
    for text, rows in groups(cells):
        suspect[rows] = SUSPECT in text.split()
    return suspect
