"""Gathers the soundings that the weather is kriged from, and keeps the false ones out."""

from dataclasses import replace

import numpy as np

from wamstation.base.arrays import Floats, Ints, best_of_each
from wamstation.checkpoint import KeptSounding
from wamstation.estimate.fitting.losses import GEMAN_MCCLURE
from wamstation.estimate.fitting.normal_points import PlaceTest
from wamstation.estimate.models.altitude import WEATHER_SIGMA_M, LocalWeather
from wamstation.estimate.weather.kriging import Soundings, krige

# The difference that ADS-B gives has steps of 25 ft, and GNSS's error in height.
GNSS_SIGMA_M = 15.0
# A height from arrival times that is vaguer than the weather itself would only crowd out better ones.
MOST_SIGMA_M = float(WEATHER_SIGMA_M[1])
# A sounding is false when it is this far from what the others predict. Reweighting finds them in this many passes.
FALSE_SIGMAS, _PASSES = 4.0, 2
# A GNSS height is left out when it is this far from what arrival times give, and all are when most are.
DOUBTFUL_SIGMAS = 3.0
# Fewer heights from arrival times than this may be wrong themselves, and overrule nothing.
LEAST_WITNESSES = 5
# An aircraft's newer sounding replaces its older one unless its variance is e times as large for each of these.
AGEING_S = 60.0
# These bound the work. After the last, the weather has moved on.
MOST_A_WINDOW, MOST_SOUNDINGS, KEPT_FOR_S = 100, 3000, 3 * 3600.0


class Weather:
    """It keeps two soundings of an aircraft at most, since more would share its altimeter's error."""

    def __init__(self) -> None:
        nobody, nothing = np.zeros(0, np.int64), np.zeros(0)
        self._soundings = Soundings(nobody, nobody > 0, np.zeros((0, 3)), nothing, nothing, nothing, nothing)

    def at(self, position: Floats, now_s: float) -> LocalWeather:
        return krige(self._soundings, position, now_s)

    def kept(self, since_s: float) -> list[KeptSounding]:
        recent = self._soundings.take(self._soundings.time_s > since_s)
        names, columns = recent.__dataclass_fields__, [each.tolist() for each in recent.columns()]
        return [KeptSounding(**dict(zip(names, row, strict=True))) for row in zip(*columns, strict=True)]

    def recall(self, kept: list[KeptSounding]) -> None:
        if kept := kept[:MOST_SOUNDINGS]:
            names = Soundings.__dataclass_fields__
            self._soundings = Soundings(*(np.array([getattr(each, name) for each in kept]) for name in names))

    def learn(self, test: PlaceTest, verified: Ints, unbelieved: Ints, now_s: float) -> None:
        """Sound the aircraft of a window. GNSS heights come from the `verified`, and those of liars are taken back."""
        old = self._soundings
        old = old.take((old.time_s > now_s - KEPT_FOR_S) & ~(old.by_gnss & np.isin(old.key, unbelieved)))
        rows = np.flatnonzero(np.isfinite(test.points.altitude_m))
        test = test.take(np.random.default_rng(int(now_s)).permutation(rows)[:MOST_A_WINDOW])
        points, count = test.points, len(test.points)
        by_gnss = Soundings(
            key=points.key,
            by_gnss=np.ones(count, bool),
            position=points.position,
            time_s=np.full(count, now_s),
            altitude_m=points.altitude_m,
            excess_m=points.gnss_excess_m,
            variance_m2=np.full(count, GNSS_SIGMA_M**2),
        )
        height_m, variance_m2 = test.heights()
        timed = replace(
            by_gnss, by_gnss=np.zeros(count, bool), excess_m=height_m - points.altitude_m, variance_m2=variance_m2
        )
        timed = _screened(timed.take(variance_m2 < MOST_SIGMA_M**2), old.take(~old.by_gnss), now_s)
        by_gnss = by_gnss.take(np.isin(points.key, verified) & np.isfinite(by_gnss.excess_m))
        # Arrival times have the first word, so that aircraft which all lie alike cannot vouch for each other.
        witnesses = timed.take(np.full(len(timed), len(timed) >= LEAST_WITNESSES))
        borne_out = _squares(by_gnss, witnesses, now_s) < DOUBTFUL_SIGMAS**2
        by_gnss = by_gnss.take(borne_out & (2 * borne_out.sum() > len(borne_out)))
        by_gnss = _screened(by_gnss, old.take(old.by_gnss), now_s)
        self._soundings = Soundings.join([timed, by_gnss])


def _screened(new: Soundings, old: Soundings, now_s: float) -> Soundings:
    """The best sounding of each aircraft, without those new ones that the rest contradict."""
    both = Soundings.join([new, old])
    best = best_of_each(both.key, (both.time_s - now_s) / AGEING_S - np.log(both.variance_m2), 1)
    both = both.take(best[np.argsort(-both.time_s[best], kind="stable")[: MOST_SOUNDINGS // 2]])
    fresh, squares = both.time_s == now_s, np.zeros(len(both))
    for _ in range(_PASSES):
        weighed = replace(both, variance_m2=both.variance_m2 / GEMAN_MCCLURE.weight(squares) ** 2)
        squares[fresh] = _squares(both.take(fresh), weighed, now_s, both.key[fresh])
    return both.take(squares < FALSE_SIGMAS**2)


def _squares(tested: Soundings, others: Soundings, now_s: float, without: Ints | None = None) -> Floats:
    """Each sounding's distance from what the others predict, squared, over its variance."""
    weather = krige(others, tested.position, now_s, without)
    apart_m = tested.altitude_m + tested.excess_m - weather.height_m(tested.altitude_m)
    return apart_m**2 / (weather.variance_m2(tested.altitude_m) + tested.variance_m2)
