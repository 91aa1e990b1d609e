"""Scores one file with given weights. Every estimate comes from the product's own estimator."""

from argparse import Namespace
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from heliolog.estimator import Plane, Series, Settings, estimate
from heliolog.estimator.separation.learned.model import Learned
from heliolog.estimator.separation.learned.network import Weights, can_correct
from heliolog.estimator.separation.models import GHI_MODELS

from . import score
from .measurements import Measurements, averaged, latitude_tilt
from .sensors import NAMES, Sensor

COMPARED = ("learned", "engerer2", "disc", "reddy")
COMPARED_AT_TIMINGS = ("learned", "engerer2", "disc")
GAINS = (0.97, 1.03)
TIMINGS = ((1, 1), (1, 5), (3, 5), (5, 5), (1, 15), (15, 15), (60, 60), (1, 120))  # minutes in a row, in an interval
SENSORS = {
    "As measured": Sensor(),
    "Slow thermopile": Sensor(lag=10),
    "Photodiode": Sensor(lag=-2, noise=0.002),
    "Every 5 s": Sensor(every=5),
    "Every 10 s": Sensor(every=10),
    "Ranges x 0.7": Sensor(stretch=0.7),
    "Ranges x 1.4": Sensor(stretch=1.4),
}
TESTS = ("main", "within", "sensor", "gain", "timing")

Row = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    """Runs the tests of accuracy on one file, with weights that never saw it."""

    file: Measurements
    weights: Weights

    def rows(self, tests: Collection[str] = TESTS) -> Iterator[Row]:
        """Yield each result of the named tests, labelled with its test and its file."""
        file = self.file
        labels = {"place": file.place, "file": file.name, "step": file.series.seconds // 60, "kind": file.kind}
        runners = {
            "main": self._test_models,
            "within": self._test_extremes,
            "sensor": self._test_tilted_sensors,
            "gain": self._test_gains,
            "timing": self._test_timings,
        }
        for test in tests:
            for row in runners[test]():
                yield labels | {"test": test, **row}

    def estimates(
        self, series: Series, model: str, plane: Plane, seconds: int = 300, names: Collection[str] = ("ghi",)
    ) -> pd.DataFrame:
        """Return a model's estimates from only the columns in `names`, rounded as `heliolog estimate` writes them."""
        given = replace(series, columns={name: series.columns[name] for name in names})
        tables = []
        with patch.dict(GHI_MODELS, learned=partial(Learned, weights=self.weights)):
            for batch in estimate(given, self.file.site, {"panel": plane}, Settings(model, seconds)):
                split = batch.separation
                intervals = batch.intervals
                columns = {"ghi": intervals.ghi, "dni": split.dni, "poa_global": batch.planes["panel"].poa_global}
                if split.dni_low is not None:
                    columns |= {"dni_low": split.dni_low, "dni_high": split.dni_high}
                tables.append(_table(intervals.time, columns | {"zenith": intervals.sun.zenith}))
        return pd.concat(tables).round(1)

    @cached_property
    def _scored(self) -> pd.DataFrame:
        """Return the file's intervals that are scored."""
        return self._scored_of(self.file.series)

    def _scored_of(self, series: Series) -> pd.DataFrame:
        """Return the intervals that are scored of a series from the file's site."""
        measured = _table(series.time, series.columns).dropna(axis=1, how="all")
        return score.scored_rows(measured, self._site_options())

    def _site_options(self, plane: Plane | None = None) -> Namespace:
        """Return the file's site, and a plane if given, in the form of the command line of `score`."""
        if plane is None:
            return Namespace(**vars(self.file.site), tilt=None, azimuth=None)
        return Namespace(**vars(self.file.site), tilt=plane.tilt, azimuth=plane.azimuth)

    def _test_models(self) -> Iterator[Row]:
        """Yield each compared model's errors in DNI and at latitude tilt, if the file has DNI."""
        if not self.file.has_dni:
            return
        plane = latitude_tilt(self.file.site)
        for model in COMPARED:
            estimates = self.estimates(self.file.series, model, plane)
            yield {"model": model, **score.score(self._scored, estimates, self._site_options(plane))}

    def _test_extremes(self) -> Iterator[Row]:
        """Yield each simulated instrument's errors with its extremes, and the ratio of its RMSE to that without them.

        The model is given no count of samples, which might warn it of the instrument.
        """
        if not (self.file.has_within and can_correct(self.weights)):
            return
        series = self.file.series
        for name, sensor in SENSORS.items():
            readings = replace(series, columns=sensor.read(series.columns, np.random.default_rng(0)))
            from_means = self._score_learned(readings, ("ghi",))
            with_extremes = self._score_learned(readings, NAMES)
            yield {**with_extremes, "instrument": name, "ratio": with_extremes["dni_rmse"] / from_means["dni_rmse"]}

    def _score_learned(self, readings: Series, names: Collection[str]) -> Row:
        """Return the errors against the file's DNI of `learned`, given only the columns in `names` of some readings."""
        estimates = self.estimates(readings, "learned", latitude_tilt(self.file.site), names=names)
        return score.score(self._scored, estimates, self._site_options())

    def _test_gains(self) -> Iterator[Row]:
        """Yield the errors of `learned` with GHI scaled by each of `GAINS`, for a long one-minute file.

        DIRINT gets the scaled GHI too. DHI takes up the change, so that the closure test drops the same rows.
        """
        if self.file.kind != "minutes":
            return
        columns = self.file.series.columns
        for gain in GAINS:
            change = (gain - 1) * columns["ghi"]
            scaled = {**columns, "ghi": columns["ghi"] + change, "dhi": columns["dhi"] + change}
            series = replace(self.file.series, columns=scaled)
            estimates = self.estimates(series, "learned", latitude_tilt(self.file.site))
            yield {"gain": gain, **score.score(self._scored_of(series), estimates, self._site_options())}

    def _test_tilted_sensors(self) -> Iterator[Row]:
        """Yield the errors of `learned` against each of the file's tilted sensors."""
        for tilt, azimuth in self.file.sensors:
            yield {"plane": f"{tilt}/{azimuth}", **self._against_sensor(Plane(tilt, azimuth))}

    def _against_sensor(self, plane: Plane) -> Row:
        """Return the errors of `learned` and DIRINT against the sensor in a plane, and in DNI if the file has that."""
        series = self.file.series
        site = self._site_options(plane)
        if self.file.has_dni:
            return score.score(self._scored, self.estimates(series, "learned", plane), site)
        step = pd.Timedelta(seconds=series.seconds)
        means = score.means(_table(series.time, series.columns), step)
        rows = score.with_sun(means, max(step, score.FIVE_MINUTES), site)
        rows = rows[score.is_daylight(rows)]
        poa_global = self.estimates(series, "learned", plane).poa_global.reindex(rows.index)
        return score.score_plane(rows, poa_global, rows.dirint, site)

    def _test_timings(self) -> Iterator[Row]:
        """Yield the models' errors at each of `TIMINGS`, and after a cold start, for a long one-minute file.

        They are against the measured mean of each interval, since `score` knows only its own intervals.
        """
        if self.file.kind != "minutes":
            return
        series = self.file.series
        plane = latitude_tilt(self.file.site)
        trusted = replace(series, columns={"dni": self.file.trusted_dni()})
        for row_minutes, interval_minutes in TIMINGS:
            truth = averaged(trusted, interval_minutes * 60)
            dni = _table(truth.time, truth.columns).dni.dropna()
            logged = averaged(series, row_minutes * 60)
            for model in COMPARED_AT_TIMINGS:
                estimates = self.estimates(logged, model, plane, interval_minutes * 60)
                yield {"timing": f"{row_minutes} / {interval_minutes}", "model": model, **_errors(estimates, dni)}
            if (row_minutes, interval_minutes) == (1, 5):
                yield from self._test_cold_start(plane, dni)

    def _test_cold_start(self, plane: Plane, dni: pd.Series) -> Iterator[Row]:
        """Yield the errors of `learned` in the hour after a start at each noon, and other models' in those hours."""
        timing = "1 / 5, cold start"
        cold = pd.concat(self.estimates(hour, "learned", plane) for hour in self._hours_from_noon())
        yield {"timing": timing, "model": "learned", **_errors(cold, dni)}
        for model in COMPARED_AT_TIMINGS[1:]:
            estimates = self.estimates(self.file.series, model, plane).loc[cold.index]
            yield {"timing": timing, "model": model, **_errors(estimates, dni)}

    def _hours_from_noon(self) -> Iterator[Series]:
        """Yield the hour of one-minute rows after mean solar noon, for each of the file's days but the last."""
        series = self.file.series
        noon = round((180 - self.file.site.longitude) * 240 / 300) * 300 % 86400  # seconds of the UTC day, to 5 minutes
        starts = np.flatnonzero(series.time % 86400 == noon) + 1
        for start in starts[:-1]:
            yield series.rows(start, start + 60)


def _table(time: np.ndarray, columns: Any) -> pd.DataFrame:
    """Make a pandas table of named columns, indexed in UTC by times that are given in seconds since 1970."""
    return pd.DataFrame(dict(columns), pd.to_datetime(time, unit="s", utc=True).as_unit("ns"))


def _errors(estimates: pd.DataFrame, dni: pd.Series) -> Row:
    """Return the RMSE of estimates against the measured `dni` in daylight, and the coverage of any band."""
    rows = estimates[score.is_daylight(estimates)].join(dni.rename("measured"), how="inner")
    result = {"dni_rmse": float(np.sqrt(((rows.dni - rows.measured) ** 2).mean()))}
    if "dni_low" in rows:
        result["band_coverage_pct"] = 100 * float(rows.measured.between(rows.dni_low, rows.dni_high).mean())
    return result
