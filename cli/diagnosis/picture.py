"""Draws the picture of `heliolog diagnose`: a map by day and time, the sensor's level over time, and a sky map."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from heliolog.estimator import Site
from heliolog.estimator.arrays import Floats
from heliolog.estimator.diagnosis.alignment import size_on
from heliolog.estimator.diagnosis.daylight import select_daylight
from heliolog.estimator.diagnosis.digest import DAY, SLOT_SECONDS, Digest
from heliolog.estimator.diagnosis.findings import Finding
from heliolog.estimator.diagnosis.survey import Diagnosis
from heliolog.estimator.geometry.sun import solar_position

from ..plotting import figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FINDING_COLOUR = "tab:red"
_TRACK_COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C8", "C9")  # matplotlib's own, without its red and grey
_MOST_LABELLED = 12  # findings; more would hide the map
_LABEL_HOURS = (22.7, 0.5, 21.4, 1.8, 20.1, 3.1)  # where on the day map the labels go in turn, all in the night
_DAY_MAP_COLUMNS = 1500  # days are repeated up to about this width, or smoothing would smear a few into each other
_SKY_ROWS = 45  # each is two degrees of elevation
_SKY_STEP_SECONDS = 30
_COMPASS_POINTS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")

Numbered = Sequence[tuple[int, Finding]]  # findings, each with its number in the printed list


def draw(path: Path, days: Sequence[Digest], site: Site, channel: str, diagnosis: Diagnosis) -> None:
    """Save a picture of one channel's days to `path`, with the findings marked by their numbers in the printed list."""
    numbered = list(enumerate(diagnosis.findings, 1))
    with figure(path, (13, 11.5)) as drawing:
        day_axes, level_axes, sky_axes = drawing.subplots(3, height_ratios=[3, 2, 2.6])
        level_axes.sharex(day_axes)
        _draw_day_map(day_axes, days, site, channel, numbered)
        _draw_levels(level_axes, channel, diagnosis, numbered)
        _draw_sky_map(sky_axes, days, site, channel, diagnosis, numbered)
        day_axes.set_xlim(days[0].day, days[-1].day + 1)


def _longest(findings: Numbered) -> Numbered:
    """Return the findings that lasted longest, as many as can be labelled, in the order of their numbers."""
    longest_first = sorted(findings, key=lambda numbered: numbered[1].start - numbered[1].end)
    return sorted(longest_first[:_MOST_LABELLED], key=lambda numbered: numbered[0])


def _draw_day_map(axes: "Axes", days: Sequence[Digest], site: Site, channel: str, findings: Numbered) -> None:
    """Draw a channel's readings as colours by day and hour, with sunrise, sunset and a bar for each finding."""
    first = days[0].day
    day_count = days[-1].day - first + 1
    cells = np.full((DAY // SLOT_SECONDS, day_count), np.nan, np.float32)
    for digest in days:
        values = digest.values(channel)
        slots = np.minimum(np.arange(len(cells)) * SLOT_SECONDS // digest.seconds, len(values) - 1)
        cells[:, digest.day - first] = values[slots]
    cells = cells.repeat(max(_DAY_MAP_COLUMNS // day_count, 1), axis=1)
    axes.set_facecolor("0.85")
    extent = (first, first + day_count, 0, 24)
    image = axes.imshow(cells, origin="lower", aspect="auto", extent=extent, vmin=0, vmax=1100)
    axes.figure.colorbar(image, ax=axes, label="W/m²", pad=0.01)
    utc_offset = round(site.longitude / 15)
    _draw_sunrise_and_sunset(axes, site, first, day_count, utc_offset)
    _mark_spans(axes, findings, first)
    axes.set(ylabel=f"hour, UTC{utc_offset:+d}", yticks=range(0, 25, 3), ylim=(0, 24))
    axes.set_title(f"{channel} by day and time; dashes are sunrise and sunset, and grey has no reading", loc="left")
    axes.xaxis_date()
    axes.grid(False)


def _draw_sunrise_and_sunset(axes: "Axes", site: Site, first: int, day_count: int, utc_offset: int) -> None:
    """Draw dashes on the day map where the sun crosses the horizon. `utc_offset` is that of the map, in hours."""
    dates = np.linspace(first, first + day_count - 1, min(day_count, 120)).round()
    hours = np.linspace(0, 24, 145)
    times = (dates * 24 + hours[:, None] - utc_offset) * 3600
    zenith = solar_position(times.ravel(), site).zenith.reshape(len(hours), -1)
    if day_count > 1 and zenith.min() < 90 < zenith.max():
        axes.contour(dates + 0.5, hours, zenith, [90], colors="white", linewidths=0.8, linestyles="--")


def _mark_spans(axes: "Axes", findings: Numbered, first_day: int) -> None:
    """Draw a labelled bar on the day map over the days of each of the longest findings."""
    for place, (number, finding) in enumerate(_longest(findings)):
        hour = _LABEL_HOURS[place % len(_LABEL_HOURS)]
        axes.plot([finding.start / DAY, finding.end / DAY], [hour, hour], "|-", color=_FINDING_COLOUR, linewidth=2)
        label = f" {number} {finding.kind}, {finding.channel}"
        left = max(finding.start / DAY, first_day)
        backing = {"facecolor": _FINDING_COLOUR, "linewidth": 0, "pad": 1}  # legible on a black night and a grey one
        axes.text(left, hour + 0.15, label, color="white", fontsize=8, va="bottom", bbox=backing)


def _draw_levels(axes: "Axes", channel: str, diagnosis: Diagnosis, findings: Numbered) -> None:
    """Plot how many percent high a channel read each day against each reference, and outline gains and soiling."""
    colours: dict[str, str] = {}
    shown = [np.zeros(1)]  # the percentages that set the range of the axis
    for track in diagnosis.tracks:
        label = None
        if track.reference not in colours:
            colours[track.reference] = _TRACK_COLOURS[len(colours) % len(_TRACK_COLOURS)]
            label = f"against {track.reference or 'the clear sky'}"
        percent = 100 * np.expm1(track.values)
        axes.plot(track.days + 0.5, percent, ".", markersize=4, color=colours[track.reference], label=label)
        shown.append(percent)
    changes = [(number, finding) for number, finding in findings if finding.kind in ("gain", "soiling")]
    for number, finding in _longest(changes):
        if finding.percent is not None:
            size = finding.percent if finding.channel == channel else -finding.percent
            _outline_change(axes, number, finding, size)
            shown.append(np.full(len(shown[1]) // 10 + 1, size))  # enough copies not to be cut off as an outlier
    low, high = np.percentile(np.concatenate(shown), [1, 99])
    axes.set(ylabel="%", ylim=(min(low - 4, -8), max(high + 4, 8)))
    axes.set_title(f"How high {channel} reads, day by day", loc="left")
    if colours:
        axes.legend(ncols=min(len(colours), 5), loc="lower right", bbox_to_anchor=(1, 0.98))


def _outline_change(axes: "Axes", number: int, finding: Finding, percent: float) -> None:
    """Draw and label a step for a wrong gain, or a ramp for soiling, which returns to 0 unless it is ongoing."""
    at_start = percent if finding.kind == "gain" else 0
    afterwards = percent if finding.ongoing else 0
    days = np.repeat([finding.start, finding.end], 2) / DAY
    axes.plot(days, [0, at_start, percent, afterwards], color=_FINDING_COLOUR)
    label = f"{number} {finding.kind}, {finding.channel} "
    axes.annotate(label, (finding.end / DAY, percent), color=_FINDING_COLOUR, ha="right", va="top")


def _draw_sky_map(
    axes: "Axes", days: Sequence[Digest], site: Site, channel: str, diagnosis: Diagnosis, findings: Numbered
) -> None:
    """Draw a channel's mean clear-sky index by the sun's azimuth and elevation, and outline each shadow."""
    left = 0 if site.latitude >= 0 else -180  # the azimuth at the left edge, which puts the noon sun in the middle
    mean_index = _mean_index_by_sun(days, site, channel, diagnosis, left)
    image = axes.imshow(mean_index, origin="lower", aspect="auto", extent=(left, left + 360, 0, 90), vmin=0.2, vmax=1.1)
    axes.figure.colorbar(image, ax=axes, label="share of a clear sky", pad=0.01)
    for number, finding in findings:
        if finding.azimuth is not None and finding.width is not None and finding.top is not None:
            middle = (finding.azimuth - left) % 360 + left
            half_width = finding.width / 2 + 1
            top = finding.top + 1
            sides = middle + half_width * np.array([-1, -1, 1, 1])
            axes.plot(sides, [0, top, top, 0], color=_FINDING_COLOUR, linewidth=1)
            axes.text(middle, top + 1, f"{number} shade, {finding.channel}", color=_FINDING_COLOUR, ha="center")
    ticks = np.arange(left, left + 361, 45)
    axes.set_xticks(ticks, [f"{tick % 360} {_COMPASS_POINTS[tick % 360 // 45]}" for tick in ticks])
    axes.set(
        xlabel="the sun's azimuth, degrees", ylabel="its elevation, degrees", xlim=(left, left + 360), ylim=(0, 90)
    )
    axes.set_title(f"{channel} on sunny days, by the sun's place in the sky", loc="left")


def _mean_index_by_sun(days: Sequence[Digest], site: Site, channel: str, diagnosis: Diagnosis, left: int) -> Floats:
    """Return the mean clear-sky index for each two degrees of elevation, and each degree of azimuth from `left`.

    The sunniest days count most, and the clock's errors are taken out. A cell that had no sunny day is NaN.
    """
    totals = np.zeros((_SKY_ROWS, 360))
    weights = np.zeros((_SKY_ROWS, 360))
    for digest in days:
        seconds_ahead = 60 * float(size_on(diagnosis.clock, np.array([digest.day]))[0])
        day = select_daylight(digest, site, [channel], seconds_ahead)
        slot_count = len(day.stamps)
        if not slot_count:
            continue
        slots = np.arange(slot_count)
        positions = np.arange(-0.5, slot_count - 0.5, _SKY_STEP_SECONDS / day.seconds).clip(0, slot_count - 1)
        index = day.clear_sky_index(channel)[positions.round().astype(int)]
        elevation = np.interp(positions, slots, day.elevation)
        azimuth = np.interp(positions, slots, np.unwrap(day.sun.azimuth, period=360))
        row = (elevation // 2).astype(int).clip(0, _SKY_ROWS - 1)
        column = np.floor(azimuth - left).astype(int) % 360
        known = np.isfinite(index)
        sunny_share = np.mean((index > 0.7) & (index < 1.4))
        weight = sunny_share**8
        np.add.at(totals, (row[known], column[known]), weight * index[known])
        np.add.at(weights, (row[known], column[known]), weight)
    return totals / np.where(weights > 0.005, weights, np.nan)
