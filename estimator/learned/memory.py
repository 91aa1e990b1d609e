"""What the site's own past says of its clear sky. Levels are clear-sky indices against the reference sky."""

from itertools import pairwise

import numpy as np

from ..arrays import Floats, Ints

DAYS = 28
_BINS = 72  # of solar time
_HOURS = (np.arange(_BINS) + 0.5) * 24 / _BINS
_AGES = np.arange(DAYS, 0, -1)
_LONG, _SHORT = np.exp(-_AGES / 14) * (1 - _AGES / (DAYS + 1)) ** 0.5, np.exp((1 - _AGES) / 1.5)
_NARROW, _WIDE = (np.exp(-0.5 * ((_HOURS[:, None] - _HOURS) / width) ** 2).round(9) for width in (0.3, 1.0))
_FADING_HOURS = np.array([0.4, 2.0])[:, None, None]

# What is summed over each bin of each day. Weights are in hours.
_SEEN, _SEEN_LEVEL, _CLEAR, _CLEAR_LEVEL, _CLEAREST, _CLEAREST_LEVEL, _CLEAR_HIGH, _CLEAR_HIGH_LEVEL = range(8)


class Memory:
    """Sums by time of day over the last `DAYS` days, and fading means of today. Nothing older leaves a trace."""

    def __init__(self) -> None:
        self._day: int | None = None
        self._sums = np.zeros((DAYS + 1, 8, _BINS))  # today is last
        self._floors = np.full((DAYS + 1, _BINS), np.inf)  # each bin's lowest level
        self._profiles = np.zeros((0, _BINS))
        self._fading: Floats | float = 0.0

    def __call__(
        self, day: Ints, hour: Floats, cos_zenith: Floats, parts: Floats, rough: Floats, unrest: Floats, seconds: int
    ) -> tuple[Floats, list[Floats]]:
        """The site's usual clear level at each step, and the inputs that come from memory."""
        level, floor = parts.mean(0), parts.min(0)
        plausible = 1 / (1 + np.exp((0.8 - level) / 0.04) + np.exp((level - 1.35) / 0.04))
        clearness = plausible / (1 + (unrest / 0.008) ** 2) ** 2
        weights = np.array([cos_zenith, clearness, clearness * np.exp(25 * (np.minimum(level, 1.15) - 1))])
        weights = np.concatenate([weights, [clearness * cos_zenith**2]]) * (seconds / 3600)
        terms = np.stack([weights, weights * level], axis=1).reshape(8, -1)
        bins = (hour * (_BINS / 24)).astype(np.int64) % _BINS

        profiles, fading = [], []
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(day)) + 1), len(day)]):
            now = slice(start, stop)
            self._turn_to(int(day[start]))
            np.add.at(self._sums[-1].T, bins[now], terms[:, now].T)
            np.minimum.at(self._floors[-1], bins[now], floor[now])
            profiles.append(self._profiles_at(hour[now]))
            ratio, weight = level[now] / profiles[-1][0], clearness[now]
            dull = 1 / (1 + (floor[now] / 0.55) ** 8)
            values = [np.ones(stop - start), ratio, rough[now], weight, weight * (ratio - 1), dull, dull * floor[now]]
            fading.append(self._fade(hour[now], np.array(values) * (seconds / 3600)))
        usual, lately, clearest, top, *others = np.concatenate(profiles, axis=1)
        columns = [(usual - 1) * 10, (lately / usual - 1) * 20, (clearest / usual - 1) * 20]
        columns += [np.clip(top / usual - 1, -0.3, 0.3) * 8, *others]
        for seen, total, roughness, clear, excess, dull, dull_level in np.concatenate(fading, axis=2):
            anomaly = excess / (clear + 0.002)
            surplus = level / usual - 1 - anomaly
            columns += [
                np.log(seen) / 2 + 0.3,
                total / seen * 3 - 2.2,
                np.log(roughness / seen + 0.001) / 1.2 + 3,
                np.log(clear + 0.002) / 2 + 2,
                anomaly * 15,
                2 * surplus / (np.abs(surplus) + 0.05),
                dull / seen * 2 - 0.7,
                (dull_level + 0.004) / (dull + 0.01) * 6 - 2.4,
            ]
        return usual, columns

    def _turn_to(self, day: int) -> None:
        if day == self._day:
            return
        passed = DAYS + 1 if self._day is None or day < self._day else min(day - self._day, DAYS + 1)
        for table, empty in ((self._sums, 0), (self._floors, np.inf)):
            table[:-passed] = table[passed:]
            table[-passed:] = empty
        self._day, self._fading = day, 0.0
        self._profiles = _profiles(self._sums[:-1], self._floors[:-1])

    def _profiles_at(self, hour: Floats) -> Floats:
        left, share = np.divmod(hour * (_BINS / 24) - 0.5, 1)
        index = left.astype(np.int64)
        return np.asarray(self._profiles[:, index] * (1 - share) + self._profiles[:, (index + 1) % _BINS] * share)

    def _fade(self, hour: Floats, values: Floats) -> Floats:
        """Today's sums of `values` so far, each term faded by its age."""
        growth = np.exp(hour / _FADING_HOURS)
        sums = self._fading + np.cumsum(values * growth, axis=2)
        self._fading = sums[..., -1:].copy()
        return np.asarray(sums / growth)


def _profiles(sums: Floats, floors: Floats) -> Floats:
    """Rows by time of day, from earlier days alone. Each level leans on a broader one where it has little to go on."""
    long, short = (np.array([_LONG, _SHORT]) @ sums.reshape(DAYS, -1)).reshape(2, 8, _BINS)
    whole, whole_short = long.sum(1), short.sum(1)
    narrow, wide, wide_short = long @ _NARROW, long @ _WIDE, short @ _WIDE
    overall = (whole[_CLEAR_HIGH_LEVEL] + 0.05) / (whole[_CLEAR_HIGH] + 0.05)
    broad = (wide[_CLEAR_LEVEL] + 0.2 * overall) / (wide[_CLEAR] + 0.2)
    usual = (narrow[_CLEAR_LEVEL] + 0.1 * broad) / (narrow[_CLEAR] + 0.1)
    lately = usual / broad * (wide_short[_CLEAR_LEVEL] + 0.1 * broad) / (wide_short[_CLEAR] + 0.1)
    clearest = (narrow[_CLEAREST_LEVEL] + 0.05 * usual) / (narrow[_CLEAREST] + 0.05)
    highest = np.sort(np.where(np.isfinite(floors), floors, 0), axis=0)[-2]
    overall_short = (whole_short[_CLEAR_HIGH_LEVEL] + 0.05 * overall) / (whole_short[_CLEAR_HIGH] + 0.05)
    profiles = np.empty((13, _BINS))
    profiles[:4] = usual, lately, clearest, np.where(highest > 0, highest, usual)
    profiles[4] = np.log(narrow[_CLEAR] + 0.02) / 2 + 0.5
    profiles[5] = np.log(wide_short[_CLEAR] + 0.02) / 2 + 0.7
    profiles[6] = ((broad + broad[::-1]) / (2 * overall) - 1) * 20
    profiles[7] = (overall - 1) * 15
    profiles[8] = (overall_short / overall - 1) * 30
    profiles[9] = (whole_short[_SEEN_LEVEL] + 0.3) / (whole_short[_SEEN] + 0.4) * 4 - 3
    profiles[10] = (whole[_SEEN_LEVEL] + 0.75) / (whole[_SEEN] + 1) * 4 - 3
    profiles[11] = np.log(whole[_CLEAR] / (whole[_SEEN] + 1) + 0.02) / 2 + 0.7
    profiles[12] = 1 - _LONG @ sums[:, _SEEN].any(1) / _LONG.sum()
    return profiles
