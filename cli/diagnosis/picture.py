"""The picture of `heliolog diagnose`: a day-by-time map, a sky map, and the sensor's level over time."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from heliolog.estimator import Site
from heliolog.estimator.diagnosis.alignment import size_on
from heliolog.estimator.diagnosis.daylight import daylight
from heliolog.estimator.diagnosis.digest import DAY, SLOT_SECONDS, Digest
from heliolog.estimator.diagnosis.findings import Finding
from heliolog.estimator.diagnosis.survey import Diagnosis
from heliolog.estimator.geometry.sun import solar_position

from ..plotting import figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARK = "tab:red"
_LABELLED = 12  # findings; more would hide the map
Numbered = Sequence[tuple[int, Finding]]


def draw(path: Path, days: Sequence[Digest], site: Site, channel: str, diagnosis: Diagnosis) -> None:
    """Findings bear the numbers that the printed list gives them."""
    numbered = list(enumerate(diagnosis.findings, 1))
    with figure(path, (13, 11.5)) as drawing:
        by_day, by_time, sky = drawing.subplots(3, height_ratios=[3, 2, 2.6])
        by_time.sharex(by_day)
        _day_map(by_day, days, site, channel, numbered)
        _levels(by_time, channel, diagnosis, numbered)
        _sky_map(sky, days, site, channel, diagnosis, numbered)
        by_day.set_xlim(days[0].day, days[-1].day + 1)


def _longest(findings: Numbered) -> Numbered:
    return sorted(sorted(findings, key=lambda each: each[1].start - each[1].end)[:_LABELLED], key=lambda each: each[0])


def _day_map(axes: "Axes", days: Sequence[Digest], site: Site, channel: str, findings: Numbered) -> None:
    first, count = days[0].day, days[-1].day - days[0].day + 1
    cells = np.full((DAY // SLOT_SECONDS, count), np.nan, np.float32)
    for day in days:
        values = day.values(channel)
        cells[:, day.day - first] = values[
            np.minimum(np.arange(len(cells)) * SLOT_SECONDS // day.seconds, len(values) - 1)
        ]
    axes.set_facecolor("0.85")
    cells = cells.repeat(max(1500 // count, 1), axis=1)  # or smoothing would smear a few days into each other
    image = axes.imshow(cells, origin="lower", aspect="auto", extent=(first, first + count, 0, 24), vmin=0, vmax=1100)
    axes.figure.colorbar(image, ax=axes, label="W/m²", pad=0.01)
    offset = round(site.longitude / 15)
    dates, hours = np.linspace(first, first + count - 1, min(count, 120)).round(), np.linspace(0, 24, 145)
    zenith = solar_position(((dates * 24 + hours[:, None] - offset) * 3600).ravel(), site).zenith.reshape(
        len(hours), -1
    )
    if count > 1 and zenith.min() < 90 < zenith.max():
        axes.contour(dates + 0.5, hours, zenith, [90], colors="white", linewidths=0.8, linestyles="--")
    for place, (number, finding) in enumerate(_longest(findings)):
        height = (22.7, 0.5, 21.4, 1.8, 20.1, 3.1)[place % 6]
        axes.plot([finding.start / DAY, finding.end / DAY], [height] * 2, "|-", color=_MARK, linewidth=2)
        label, where = f" {number} {finding.kind}, {finding.channel}", max(finding.start / DAY, first)
        backing = {"facecolor": _MARK, "linewidth": 0, "pad": 1}  # legible on a black night and a grey one
        axes.text(where, height + 0.15, label, color="white", fontsize=8, va="bottom", bbox=backing)
    axes.set(ylabel=f"hour, UTC{offset:+d}", yticks=range(0, 25, 3), ylim=(0, 24))
    axes.set_title(f"{channel} by day and time; dashes are sunrise and sunset, and grey has no reading", loc="left")
    axes.xaxis_date()
    axes.grid(False)


def _levels(axes: "Axes", channel: str, diagnosis: Diagnosis, findings: Numbered) -> None:
    colours: dict[str, str] = {}
    shown = [np.zeros(1)]
    for track in diagnosis.tracks:
        label = None if track.reference in colours else f"against {track.reference or 'the clear sky'}"
        colour = colours.setdefault(track.reference, f"C{(0, 1, 2, 4, 5, 6, 8, 9)[len(colours) % 8]}")
        shown.append(100 * np.expm1(track.values))
        axes.plot(track.days + 0.5, shown[-1], ".", markersize=4, color=colour, label=label)
    for number, finding in _longest([each for each in findings if each[1].kind in ("gain", "soiling")]):
        if finding.percent is not None:
            size = finding.percent if finding.channel == channel else -finding.percent
            outline = [0, size * (finding.kind == "gain"), size, size * finding.ongoing]
            axes.plot(np.repeat([finding.start, finding.end], 2) / DAY, outline, color=_MARK)
            axes.annotate(
                f"{number} {finding.kind}, {finding.channel} ",
                (finding.end / DAY, size),
                color=_MARK,
                ha="right",
                va="top",
            )
            shown.append(np.full(len(shown[1]) // 10 + 1, size))
    low, high = np.percentile(np.concatenate(shown), [1, 99])
    axes.set(ylabel="%", ylim=(min(low - 4, -8), max(high + 4, 8)))
    axes.set_title(f"How high {channel} reads, day by day", loc="left")
    if colours:
        axes.legend(ncols=min(len(colours), 5), loc="lower right", bbox_to_anchor=(1, 0.98))


def _sky_map(
    axes: "Axes", days: Sequence[Digest], site: Site, channel: str, diagnosis: Diagnosis, findings: Numbered
) -> None:
    """The mean clear-sky index at each place of the sun, in which the sunniest days count most."""
    left = 0 if site.latitude >= 0 else -180  # with the noon sun in the middle
    total, weights = np.zeros((2, 45, 360))
    for digest in days:
        day = daylight(digest, site, [channel], 60 * float(size_on(diagnosis.clock, np.array([digest.day]))[0]))
        if count := len(day.stamps):
            along, slots = np.arange(-0.5, count - 0.5, 30 / day.seconds).clip(0, count - 1), np.arange(count)
            index = day.index(channel)[along.round().astype(int)]
            row = (np.interp(along, slots, day.elevation) // 2).astype(int).clip(0, 44)
            column = np.floor(np.interp(along, slots, np.unwrap(day.sun.azimuth, period=360)) - left).astype(int) % 360
            known, weight = np.isfinite(index), np.mean((index > 0.7) & (index < 1.4)) ** 8
            np.add.at(total, (row[known], column[known]), weight * index[known])
            np.add.at(weights, (row[known], column[known]), weight)
    mean = total / np.where(weights > 0.005, weights, np.nan)
    image = axes.imshow(mean, origin="lower", aspect="auto", extent=(left, left + 360, 0, 90), vmin=0.2, vmax=1.1)
    axes.figure.colorbar(image, ax=axes, label="share of a clear sky", pad=0.01)
    for number, finding in findings:
        if finding.azimuth is not None and finding.width is not None and finding.top is not None:
            middle, half, top = (finding.azimuth - left) % 360 + left, finding.width / 2 + 1, finding.top + 1
            axes.plot(middle + half * np.array([-1, -1, 1, 1]), [0, top, top, 0], color=_MARK, linewidth=1)
            axes.text(middle, top + 1, f"{number} shade, {finding.channel}", color=_MARK, ha="center")
    ticks = np.arange(left, left + 361, 45)
    names = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
    axes.set_xticks(ticks, [f"{tick % 360} {names[tick % 360 // 45]}" for tick in ticks])
    axes.set(
        xlabel="the sun's azimuth, degrees", ylabel="its elevation, degrees", xlim=(left, left + 360), ylim=(0, 90)
    )
    axes.set_title(f"{channel} on sunny days, by the sun's place in the sky", loc="left")
