"""What a network would give at some places of one height."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, best_of_each, run_starts, totals
from wamstation.base.geodesy import to_ecef
from wamstation.base.neighbours import groups
from wamstation.estimate.filter import LEAST_REDUNDANCY, MOST_DOP
from wamstation.estimate.fitting.mirror_search import find_mirrors
from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.estimate.hypotheses import RULED_OUT
from wamstation.estimate.survey.atlas import MOST_ANTENNAS
from wamstation.estimate.survey.sensitivity import Geometry, Sensitivity
from wamstation.estimate.tracks.table import MOST_RECEIVERS
from wamstation.plan.listeners import Listeners, Sights
from wamstation.plan.radius import ANTENNA_M, CLOCK_M, PRIOR, Sums

# A mirror is ruled out when it misses by this Σ r̃², given what lasts of the paths' errors.
RULED_OUT_M2 = 2 * RULED_OUT * (ANTENNA_M**2 + CLOCK_M**2)
_AT_A_TIME = 100_000  # sights, each of which takes a kilobyte to try


class Level:
    def __init__(self, listeners: Listeners, lat: Floats, lon: Floats, height_m: float, max_r95_m: float) -> None:
        self._listeners, self._place, self._max_r95_m = listeners, (lat, lon, height_m), max_r95_m
        self._sights = listeners.sights(lat, lon, height_m)
        self.sums = Sums.of(self._sights, self._sights.place, len(lat))
        self.r95_m = self.sums.r95_m(max_r95_m)

    def two_solutions(self) -> Bools:
        """Where an aircraft would have a position, and a mirror that arrival times cannot rule out."""
        rows = np.flatnonzero(np.isfinite(self.r95_m) & (self.sums.receivers <= MOST_RECEIVERS))
        geometry, ambiguous = self._geometry().take(rows), np.zeros(len(self.r95_m), bool)
        mirror = find_mirrors(geometry.position, geometry.receiver, geometry.weight, self._listeners.antennas)
        ambiguous[rows] = mirror.best()[1] < RULED_OUT_M2
        return ambiguous

    def losses(self, within_m: float) -> Floats:
        """Without each receiver: how many places would no longer be within this radius, and how many not located."""
        sights = self._sights.take((self.sums.receivers <= MOST_RECEIVERS)[self._sights.place])
        return -self._changes(sights, -1, within_m, len(self._listeners.sites))

    def gains(self, candidates: Listeners, within_m: float) -> Floats:
        """The same, of what each candidate by itself would add."""
        return self._changes(candidates.sights(*self._place), 1, within_m, len(candidates.sites))

    def aircraft_needed(self) -> Floats:
        """How many each receiver must hear, spread evenly, for arrival times alone to hold its clock.

        Redundancy grows in step with them, and the clock's DOP falls as their root. The bounds on both are those at
        which the filter stops calling on ADS-B.
        """
        antennas, sights, heard_by = self._listeners.antennas, self._sights, self.sums.receivers
        count, spare = len(antennas), np.maximum(heard_by - FIXING_SITES, 0) / np.maximum(heard_by, 1)
        redundancy, dop2 = totals(sights.receiver, spare[sights.place], count), np.zeros(count)
        sensitivity = Sensitivity(self._geometry().take(spare > 0), antennas)
        for patch in groups(antennas.position, MOST_ANTENNAS) if spare.any() else ():
            gain = sensitivity.of_clocks(patch, np.ones(len(sensitivity.gain), bool), np.zeros(len(patch)))
            dop2[patch] = gain.dop2().diagonal()
        times = np.maximum(LEAST_REDUNDANCY / np.maximum(redundancy, 1e-9), dop2 / MOST_DOP**2)
        return np.where(redundancy > 0, times * np.bincount(sights.receiver, minlength=count), np.inf)

    def _changes(self, sights: Sights, sign: int, within_m: float, receivers: int) -> Floats:
        changes = np.zeros((2, receivers))
        for rows in np.array_split(np.arange(len(sights)), 1 + len(sights) // _AT_A_TIME):
            some = sights.take(rows)
            before_m, after_m = self.r95_m[some.place], self.sums.changed(some, sign).r95_m(self._max_r95_m)
            for change, limit_m in zip(changes, (within_m, self._max_r95_m), strict=True):
                change += totals(some.receiver, 1.0 * (after_m <= limit_m) - (before_m <= limit_m), receivers)
        return changes

    def _geometry(self) -> Geometry:
        """With the receivers that would serve each place. Where there are too many, they take turns."""
        turn = np.random.default_rng(0).random(len(self._sights))
        sights, places = self._sights.take(best_of_each(self._sights.place, turn, MOST_RECEIVERS)), len(self.r95_m)
        index: Ints = np.arange(len(sights))
        link = index - np.maximum.accumulate(index * run_starts(sights.place))
        shape = places, link.max(initial=0) + 1
        receiver, weight = np.full(shape, -1), np.zeros(shape)
        receiver[sights.place, link], weight[sights.place, link] = sights.receiver, sights.weight
        return Geometry(to_ecef(*self._place), receiver, weight, np.tile(PRIOR[:3], (places, 1)))
