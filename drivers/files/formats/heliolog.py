"""The files that heliolog itself writes: exported records, and estimates."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from heliolog.estimator.arrays import Floats, Mask
from heliolog.estimator.quality.validity import is_valid

from ..columns.head import Head, find
from ..columns.layout import Layout
from ..columns.names import Heading
from ..options import STATISTICS, SUSPECT
from ..parsing.cells import Cells, groups


def export_layout(head: Head) -> Layout | None:
    """Return the layout of heliolog's export of records, or None for any other file.

    Normally it gives what the live estimator was given: GHI is the column `ghi_used`, and other channels' flags are
    obeyed. With the option `lenient` it gives what the sensors read, and ignores the flags.
    """
    line = head.line_with("time", "seconds", "flags", "ghi_used")
    if line is None:
        return None
    layout = head.layout("heliolog export", line, {"time": "time"}, judged=True)
    columns = {column.key: column for column in layout.columns}
    layout = replace(layout, seconds=columns["seconds"])
    channels = {name: column for name, column in columns.items() if name not in ("ghi", SUSPECT)}
    if head.request.lenient:
        channels["ghi"] = columns.get("ghi", columns["ghi_used"])
        return replace(layout, channels=channels)

    channels["ghi"] = columns["ghi_used"]
    if "ghi" in columns:
        channels[SUSPECT] = columns["ghi"]
    flags = {
        column.index: (columns[f"{name}_flags"], _mark_invalid)
        for name, column in columns.items()
        if f"{name}_flags" in columns and name not in ("ghi", *STATISTICS)
    }
    if head.request.keeps_invalid and _has_spare_ghi(head, columns):
        # An import keeps each sensor under its own name, so a spare's values must not be taken for those of `ghi`.
        channels["ghi"] = columns["ghi"]
        flags[columns["ghi"].index] = (columns["ghi_flags"], _mark_invalid)
    return replace(layout, channels=channels, flags=flags)


def _has_spare_ghi(head: Head, columns: Mapping[str, Heading]) -> bool:
    """Return whether the columns include both the sensor `ghi` and another of the station's GHI sensors."""
    sensors = [name for name in head.request.catalogue.ghi_sensors if name in columns]
    return "ghi" in sensors and len(sensors) > 1


def estimates_layout(head: Head) -> Layout | None:
    """Return the layout of heliolog's estimates, or None for any other file. Only GHI, which was measured, is read."""
    line = head.line_with("time", "solar_zenith", "ghi", "flags")
    if line is None:
        return None
    layout = head.layout("estimates by heliolog", line, {"time": "time", "ghi": "ghi"})
    ghi = find(layout.columns, "ghi")
    flags = find(layout.columns, "flags")
    assert ghi and flags
    layout = replace(layout, seconds=find(layout.columns, "seconds"))
    if suspect := find(layout.columns, SUSPECT):
        return replace(layout, channels={"ghi": ghi, SUSPECT: suspect})
    if head.request.lenient:
        return layout
    # A station's own estimates have no column for suspect GHI. They show it in the usual column, with a flag.
    return replace(layout, channels={"ghi": ghi, SUSPECT: ghi}, flags={ghi.index: (flags, _mark_suspect)})


def _mark_invalid(flag_cells: Cells, values: Floats) -> Mask:
    """Return a mask of the rows whose flags, which are words parted by spaces, make their value invalid."""
    invalid = np.zeros(len(flag_cells), bool)
    for text, rows in groups(flag_cells):
        if flags := tuple(text.split()):
            invalid[rows] = [not is_valid(mean, flags) for mean in values[rows].tolist()]
    return invalid


def _mark_suspect(flag_cells: Cells, values: Floats) -> Mask:
    """Return a mask of the rows whose flags say that GHI is suspect, whatever their values."""
    suspect = np.zeros(len(flag_cells), bool)
    for text, rows in groups(flag_cells):
        suspect[rows] = SUSPECT in text.split()
    return suspect
