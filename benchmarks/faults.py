"""Faults put into measured data, for benchmarks/diagnosis.py. Each is as small as the diagnosis is meant to find."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pvlib

from heliolog.estimator import Plane, Series, Site
from heliolog.estimator.diagnosis.findings import Finding
from heliolog.estimator.geometry.sun import Sun, solar_position

DAY = 86400


@dataclass(frozen=True)
class Sample:
    """Some months of a site. `columns` also has the sun's zenith and azimuth, and the beam that faults act on."""

    site: Site
    time: np.ndarray
    columns: dict[str, np.ndarray]

    @property
    def panel(self) -> Plane:
        return Plane(abs(self.site.latitude), 180 if self.site.latitude > 0 else 0)

    def months(self, random: np.random.Generator) -> "Sample":
        """From four months to a year."""
        size = min(int(random.integers(120, 366)) * 1440, len(self.time))
        start = int(random.integers(len(self.time) - size + 1))
        rows = slice(start, start + size)
        return Sample(self.site, self.time[rows], {name: each[rows] for name, each in self.columns.items()})

    def day(self, random: np.random.Generator, after: int, before: int) -> int:
        """A time at least so many days from the start, and from the end."""
        return int(random.integers(self.time[0] + after * DAY, self.time[-1] - before * DAY))


def prepare(site: Site, series: Series) -> Sample:
    """No one-minute site has a panel sensor for long, so one is modelled, by another sky than the diagnosis uses."""
    sun: Sun = solar_position(series.time - 30, site)
    columns = dict(series.columns)
    ghi, dni = columns["ghi"], columns["dni"]
    guess = pvlib.irradiance.erbs(ghi, sun.zenith, sun.day_of_year)["dni"]
    beam = np.clip(np.where(np.isnan(dni), guess, dni), 0, np.maximum(ghi, 0) / np.maximum(sun.cos_zenith, 0.01))
    columns |= {"zenith": sun.zenith, "azimuth": sun.azimuth, "beam": beam * (sun.zenith < 90)}
    sample = Sample(site, series.time, columns)
    if "dhi" in columns:
        panel, dhi = sample.panel, columns["dhi"]
        columns["poa_main"] = pvlib.irradiance.get_total_irradiance(
            *(panel.tilt, panel.azimuth, sun.zenith, sun.azimuth, dni, dni * sun.cos_zenith + dhi, dhi, sun.dni_extra),
            albedo=0.22,
            model="haydavies",
        )["poa_global"]
    return sample


@dataclass(frozen=True)
class Trial:
    """The faulty GHI and its stamps, and what a right finding has: each field's value and tolerance."""

    kind: str
    time: np.ndarray
    ghi: np.ndarray
    right: dict[str, tuple[float, float]] = field(default_factory=dict)

    def is_met_by(self, finding: Finding) -> bool:
        def error(name: str, value: float) -> float:
            apart = getattr(finding, name) - value
            return abs((apart + 180) % 360 - 180 if name == "azimuth" else apart)

        same = (finding.kind, finding.channel) == (self.kind, "ghi")
        return same and all(error(name, value) <= within for name, (value, within) in self.right.items())


Fault = Callable[[Sample, np.random.Generator], Trial]


def clock(sample: Sample, random: np.random.Generator) -> Trial:
    minutes = int(random.choice([10, 10, 15, 30, 60]) * random.choice([-1, 1]))
    return Trial("clock", sample.time + 60 * minutes, sample.columns["ghi"], {"minutes": (minutes, 3)})


def clock_from_a_date(sample: Sample, random: np.random.Generator) -> Trial:
    always, start = clock(sample, random), sample.day(random, 30, 30)
    return replace(always, time=np.where(sample.time > start, always.time, sample.time))


def level(*azimuths: int) -> Fault:
    def fault(sample: Sample, random: np.random.Generator) -> Trial:
        degrees, towards, columns = random.uniform(2, 3), int(random.choice(azimuths)), sample.columns
        met = np.maximum(pvlib.irradiance.aoi_projection(degrees, towards, columns["zenith"], columns["azimuth"]), 0)
        ghi = columns["ghi"] + columns["beam"] * (met - np.cos(np.radians(columns["zenith"])))
        return Trial("level", sample.time, ghi, {"degrees": (degrees, 0.7), "azimuth": (towards, 45)})

    return fault


def shade(sample: Sample, random: np.random.Generator) -> Trial:
    """It stands where the sun passes at some time, 15 to 45 degrees high, and reaches 10 to 25 degrees above that."""
    columns, width = sample.columns, float(random.choice([3, 3, 5, 10]))
    row = random.choice(np.flatnonzero((columns["zenith"] > 45) & (columns["zenith"] < 75) & (columns["ghi"] > 0)))
    azimuth, top = columns["azimuth"][row], columns["zenith"][row] - random.uniform(10, 25)
    hidden = (abs((columns["azimuth"] - azimuth + 180) % 360 - 180) < width / 2) & (columns["zenith"] > top)
    ghi = columns["ghi"] - hidden * columns["beam"] * np.cos(np.radians(columns["zenith"]))
    return Trial("shade", sample.time, ghi, {"azimuth": (azimuth, 3)})


def gain(percent: float, within: float) -> Fault:
    def fault(sample: Sample, random: np.random.Generator) -> Trial:
        step, start = percent * random.choice([-1, 1]), sample.day(random, 30, 30)
        ghi = sample.columns["ghi"] * (1 + step / 100 * (sample.time > start))
        return Trial("gain", sample.time, ghi, {"percent": (step, within), "start": (start, 15 * DAY)})

    return fault


def soiling(percent: float, within: float) -> Fault:
    def fault(sample: Sample, random: np.random.Generator) -> Trial:
        days = int(random.integers(30, 91))
        washed = sample.day(random, days + 5, 20)
        dirt = np.clip(1 + (sample.time - washed) / (days * DAY), 0, 1) * (sample.time < washed)
        ghi = sample.columns["ghi"] * (1 - percent / 100 * dirt)
        return Trial("soiling", sample.time, ghi, {"percent": (-percent, within), "end": (washed, 30 * DAY)})

    return fault
