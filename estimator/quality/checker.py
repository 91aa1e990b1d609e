"""All the quality checks in their order, for live, backfilled and imported rows alike.

The checks run in four steps, and each step compares only the values that the steps before it have left valid:

1. Each channel alone: `impossible`, `rare`, `dark` and `stuck`.
2. Known shadows and dew, which explain why a sound GHI sensor differs from the others: `shaded` and `dew`.
3. The GHI sensors against each other: `outlier` and `disagrees`.
4. GHI, DNI and DHI against each other: `closure`, `diffuse_ratio`, `swapped` and `band_stalled`. The comparisons
   take the readings as they are, valid or not, as BSRN's do.

Every step works on whole columns, so one live record is simply a call with one row.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..catalogue import Catalogue, Component
from ..geometry.sun import Site, Sun, solar_position
from . import thresholds
from .comparisons import (
    disagreement_flags,
    fails_closure,
    fails_diffuse_ratio,
    independent_sum,
    looks_swapped,
    sensors_differ,
)
from .limits import ChannelReadings, limit_flags
from .obstructions import KnownFault, obstruction_flags
from .persistence import BandWatch, StillnessWatch, is_stuck, shows_no_beam
from .validity import INVALID_FLAGS, OBSCURED_FLAGS, valid_rows

__all__ = ["INVALID_FLAGS", "ChannelReadings", "QualityChecker", "limit_flags", "sensors_differ", "valid_rows"]


class _Batch:
    """The rows of one call, and the flags that they have been given so far."""

    def __init__(self, channels: Mapping[str, ChannelReadings], seconds: int, sun: Sun) -> None:
        self.channels = channels
        self.seconds = seconds
        self.sun = sun
        self.flags: dict[str, dict[str, Mask]] = {name: {} for name in channels}

    def flag(self, names: Iterable[str], flag: str, rows: Mask) -> None:
        """Give some rows of these channels a flag."""
        if rows.any():
            for name in names:
                self.flags[name][flag] = rows

    def flag_all(self, flags: Mapping[str, Mapping[str, Mask]]) -> None:
        """Add flags that are given by channel."""
        for name, rows_by_flag in flags.items():
            for flag, rows in rows_by_flag.items():
                self.flag([name], flag, rows)

    def flagged(self, name: str, flags: Collection[str]) -> Mask:
        """Return the rows in which a channel has any of these flags."""
        flagged = np.zeros(len(self.sun.zenith), dtype=bool)
        for flag, rows in self.flags.get(name, {}).items():
            if flag in flags:
                flagged |= rows
        return flagged

    def means(self, name: str) -> Floats:
        """Return a channel's means, valid or not. They are all NaN if there is no such channel."""
        if name not in self.channels:
            return np.full(len(self.sun.zenith), np.nan)
        return self.channels[name].mean

    def trusted_means(self, name: str) -> Floats:
        """Return a channel's means, with NaN where they are so far known to be invalid or obscured."""
        means = self.means(name)
        if name not in self.channels:
            return means
        trusted = valid_rows(means, self.flags[name]) & ~self.flagged(name, OBSCURED_FLAGS)
        faulty = self.channels[name].faulty
        if faulty is not None:
            trusted &= ~faulty
        return np.where(trusted, means, np.nan)


class QualityChecker:
    """Flags a station's rows. It remembers enough between calls to see a stuck sensor or a stalled band."""

    def __init__(self, catalogue: Catalogue, site: Site) -> None:
        self._catalogue = catalogue
        self._site = site
        self._stillness: dict[str, StillnessWatch] = {}
        self._bands: defaultdict[str, BandWatch] = defaultdict(BandWatch)

    def resume(self, name: str, mean: float | None, flags: Collection[str], seconds: int) -> None:
        """Take up a channel's last stored row, so that a stuck sensor or a stalled band stays so over a restart."""
        component = self._catalogue[name].component if name in self._catalogue else None
        if component is not None and mean is not None and "stuck" in flags:
            long_enough = thresholds.STUCK_DIFFUSE_FACTOR * max(thresholds.STUCK_SECONDS, seconds)
            self._stillness[name] = StillnessWatch(component, mean, long_enough)
        if component == "dhi" and "band_stalled" in flags:
            self._bands[name] = BandWatch(stalled=True)

    def check(
        self,
        time: Ints,
        seconds: int,
        channels: Mapping[str, ChannelReadings],
        *,
        estimated_dni: Floats | None = None,
        findings: Sequence[KnownFault] = (),
    ) -> dict[str, dict[str, Mask]]:
        """Return for each channel the rows that have each flag. A flag that no row has is left out.

        Each row covers the `seconds` that end at its `time`, in seconds since 1970, and follows the rows of earlier
        calls. A channel that is not in the catalogue is defined by its name. `valid_rows` tells from the flags which
        values are valid.

        Only a running station has the other two arguments. `estimated_dni` is the newest estimate's at each row, in
        W/m2, and tells a stalled band from bright cloud. `findings` are those of the diagnosis.
        """
        unknown = [self._catalogue.define(name) for name in channels if name not in self._catalogue]
        if unknown:
            self._catalogue = self._catalogue.including(unknown)
        middle = np.asarray(time - seconds / 2, dtype=np.float64)
        batch = _Batch(channels, seconds, solar_position(middle, self._site))
        with np.errstate(
            invalid="ignore", over="ignore"
        ):  # a file's infinities are impossible, and compare with nothing
            self._check_limits(batch)
            self._check_stuck(batch)
            self._check_obstructions(batch, findings)
            self._compare_ghi_sensors(batch)
            self._compare_components(batch)
            self._check_bands(batch, estimated_dni)
        return batch.flags

    def _check_limits(self, batch: _Batch) -> None:
        """Flag the values that are `impossible`, `rare` or `dark`."""
        for name, readings in batch.channels.items():
            batch.flag_all({name: limit_flags(self._catalogue[name], readings, batch.sun)})

    def _check_stuck(self, batch: _Batch) -> None:
        """Flag the radiometers that are `stuck`. DHI is allowed longer, unless another kind of sensor is stuck too."""
        other_is_stuck = np.zeros(len(batch.sun.zenith), dtype=bool)
        diffuse_still = {}
        for name, readings in batch.channels.items():
            component = self._catalogue[name].component
            if component is None:
                continue
            watch = self._stillness.setdefault(name, StillnessWatch(component))
            seconds_still = watch.seconds_still(readings, batch.seconds, batch.sun)
            if component == "dhi":
                diffuse_still[name] = seconds_still
            else:
                stuck = is_stuck(seconds_still, readings, batch.seconds)
                batch.flag([name], "stuck", stuck)
                other_is_stuck |= stuck
        for name, seconds_still in diffuse_still.items():
            readings = batch.channels[name]
            with_another = is_stuck(seconds_still, readings, batch.seconds) & other_is_stuck
            alone = is_stuck(seconds_still, readings, batch.seconds, patience=thresholds.STUCK_DIFFUSE_FACTOR)
            batch.flag([name], "stuck", with_another | alone)

    def _check_obstructions(self, batch: _Batch, findings: Sequence[KnownFault]) -> None:
        """Flag the GHI sensors that are `shaded` or have `dew` on them."""
        if findings:
            ghi_sensors = self._trusted_sensors(batch, "ghi")
            batch.flag_all(obstruction_flags(findings, ghi_sensors, _component_sum(batch, ghi_sensors), batch.sun))

    def _compare_ghi_sensors(self, batch: _Batch) -> None:
        """Flag each GHI sensor that is an `outlier`, or `disagrees` with another."""
        if len(self._sensors(batch, "ghi")) > 1:
            ghi_sensors = self._trusted_sensors(batch, "ghi")
            planes = self._trusted_sensors(batch, "poa").values()
            batch.flag_all(disagreement_flags(ghi_sensors, _component_sum(batch, ghi_sensors), planes, batch.sun))

    def _compare_components(self, batch: _Batch) -> None:
        """Flag `closure`, `diffuse_ratio` and `swapped`.

        The station's own three components share a flag, since any of them may be the wrong one. A further DNI or DHI
        sensor is compared with those, and is alone in getting the flag.
        """
        diffuse_sensors = self._sensors(batch, "dhi")
        if not diffuse_sensors:
            return
        ghi_name = self._ghi_of_components()
        ghi = self._unobscured_ghi(batch)
        dhi = batch.means("dhi")
        for name in self._sensors(batch, "dni"):
            suspects = [ghi_name, "dhi", "dni"] if name == "dni" else [name]
            batch.flag(suspects, "closure", fails_closure(ghi, batch.means(name), dhi, batch.sun))
        for name in diffuse_sensors:
            suspects = [ghi_name, "dhi"] if name == "dhi" else [name]
            batch.flag(suspects, "diffuse_ratio", fails_diffuse_ratio(ghi, batch.means(name), batch.sun))
        swapped = looks_swapped(batch.trusted_means(ghi_name), dhi, batch.sun)
        batch.flag([ghi_name, "dhi"], "swapped", swapped & ~batch.flagged("dhi", ("dark", "stuck")))

    def _check_bands(self, batch: _Batch, estimated_dni: Floats | None) -> None:
        """Flag `band_stalled` on each DHI sensor that is not being shaded, and on the DNI that follows from `dhi`."""
        sunny = np.ones(len(batch.sun.zenith), dtype=bool)
        if estimated_dni is not None:
            sunny = estimated_dni > thresholds.STALL_ESTIMATED_DNI
        for name in self._sensors(batch, "dhi"):
            dhi = batch.means(name)
            stalled = self._bands[name].is_stalled(self._unobscured_ghi(batch), dhi, batch.seconds, batch.sun, sunny)
            batch.flag([name], "band_stalled", stalled)
            if name == "dhi" and "dni" in batch.channels:
                dni = np.nan_to_num(batch.means("dni"))
                batch.flag(["dni"], "band_stalled", stalled & shows_no_beam(dni, dhi, batch.sun))

    def _ghi_of_components(self) -> str:
        """Return the GHI sensor that DNI and DHI are compared with. If there is a `ghi`, it is a shadow band's own."""
        return "ghi" if "ghi" in self._catalogue else self._catalogue.primary_ghi

    def _unobscured_ghi(self, batch: _Batch) -> Floats:
        """Return the GHI that DNI and DHI are compared with, valid or not, but NaN where it is shaded or dewed."""
        name = self._ghi_of_components()
        return np.where(batch.flagged(name, OBSCURED_FLAGS), np.nan, batch.means(name))

    def _sensors(self, batch: _Batch, component: Component) -> list[str]:
        """Return the batch's sensors of one component, in order of preference."""
        return [name for name in self._catalogue.with_role(component) if name in batch.channels]

    def _trusted_sensors(self, batch: _Batch, component: Component) -> dict[str, Floats]:
        """Return the trusted means of the batch's sensors of one component, in order of preference."""
        return {name: batch.trusted_means(name) for name in self._sensors(batch, component)}


def _component_sum(batch: _Batch, ghi_sensors: Mapping[str, Floats]) -> Floats:
    """Return the GHI that the trusted DNI and DHI add up to, where they are independent of the GHI sensors."""
    return independent_sum(batch.trusted_means("dni"), batch.trusted_means("dhi"), ghi_sensors.values(), batch.sun)
