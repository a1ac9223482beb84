"""Keeps asking whether each track is the aircraft or its mirror.

Receivers that stand nearly in a line cannot tell its two sides apart well, and three cannot behind any one of them. So
a track carries the log-likelihood ratio of being on the right side. That is lost when it passes close to its mirror,
and is won back, or reversed, by each normal point.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, apply
from wamstation.base.geodesy import length
from wamstation.estimate.fitting.mirror_search import Mirror
from wamstation.estimate.fitting.normal_points import PlaceTest
from wamstation.estimate.fitting.tdoa import FIXING_SITES

# A mirror is ruled out when the aircraft is e⁶ = 400 times as likely. No more than twice that is ever held.
SURE_LOG_RATIO, MOST_LOG_RATIO = 6.0, 12.0
# A track may slip onto a mirror that is this near, beside this many of its own sigmas, unless it is flying across to
# it faster than this: no aircraft turns back at once.
NEAR_M, NEAR_SIGMAS, CROSSING_M_PER_S = 1000.0, 4.0, 60.0
# Nor can it slip onto one that would have its paths this wrong.
SLIPPING_MISFIT_M = 150.0
# A start is made on a few noisy sets. Where a mirror comes this close to fitting, a normal point must bear it out.
UNTESTED_MISFIT_M = 600.0
# A mirror that misses by more than this is not worth watching.
EXPOSED_MISFIT_M = 1500.0
# With this many paths to spare and no mirror in sight, a track is looked at in only this share of the windows.
AMPLE_REDUNDANCY, SPOT_CHECKED_SHARE = 3, 0.2
# Normal points in a row share most of their errors, so each adds only this share of its own evidence, and what has not
# yet settled the matter fades by this factor.
REPEAT_SHARE, FADING = 0.5, 0.9
# A track yields to a mirror that leads by this much.
YIELDING_LOG_RATIO = 2.0
# A mirror that cannot be found is taken to be too far away for the track to be published.
UNKNOWN_MIRROR_M = 100_000.0
# One that was near within this time has merged with its track instead.
MERGED_WITHIN_S = 60.0


@dataclass
class Ambiguity(Table):
    """A row for each track."""

    log_ratio: Floats  # that it is the aircraft, and not its mirror
    tested: Bools  # by a normal point
    exposed: Bools  # it has, or may have, a mirror that nearly fits
    near_s: Floats  # when it was last close to its mirror
    ground_m: Floats  # east and north to a place on the ground that fits as well, if it stands still; else zeros

    @staticmethod
    def new(log_ratio: Floats) -> "Ambiguity":
        rows = len(log_ratio)
        never_s, nowhere_m = np.full(rows, -np.inf), np.zeros((rows, 2))
        return Ambiguity(
            np.minimum(log_ratio, SURE_LOG_RATIO), np.zeros(rows, bool), np.ones(rows, bool), never_s, nowhere_m
        )

    def is_resolved(self) -> Bools:
        return self.log_ratio >= SURE_LOG_RATIO

    def note_ground(self, rows: Ints, apart_m: Floats | float) -> None:
        self.ground_m[rows] = apart_m

    def to_watch(self, site_count: Ints) -> Ints:
        """The rows whose mirrors are worth a search."""
        return np.flatnonzero(self.exposed | (site_count <= FIXING_SITES + 1) | ~self.is_resolved())

    def to_weigh(self, rows: Ints, redundancy: Ints, luck: Floats) -> Bools:
        """Which of these rows' normal points are worth a search. `luck` is from 0 to 1."""
        return (
            (redundancy < AMPLE_REDUNDANCY) | (self.exposed | ~self.is_resolved())[rows] | (luck < SPOT_CHECKED_SHARE)
        )

    def watch(
        self, rows: Ints, mirror: Mirror, redundancy: Ints, velocity: Floats, covariance_m2: Floats, now_s: float
    ) -> Floats:
        """Make ambiguous those of these rows that are near their mirrors. All vectors are east and north.

        Returns the vector to each mirror that is not ruled out, and zero for the rest: (rows, 2).
        """
        distance_m = length(mirror.apart_m)
        towards = mirror.apart_m / distance_m[:, None]
        near = distance_m < NEAR_M + NEAR_SIGMAS * np.sqrt((towards * apply(covariance_m2, towards)).sum(axis=1))
        self.near_s[rows[near]] = now_s
        crossing = abs((velocity * towards).sum(axis=1)) >= CROSSING_M_PER_S
        slipping = rows[near & ~crossing & (mirror.misfit_m2 < SLIPPING_MISFIT_M**2)]
        self.log_ratio[slipping] = np.minimum(self.log_ratio[slipping], 0.0)

        untested, unresolved = ~self.tested[rows], ~self.is_resolved()[rows]
        # An ambiguity stands even where this search finds no mirror, unless the two have merged.
        lost = untested | (self.near_s[rows] < now_s - MERGED_WITHIN_S)
        apart_m = np.where(np.isnan(mirror.apart_m), UNKNOWN_MIRROR_M * lost[:, None], mirror.apart_m)
        doubtful = (redundancy < 0) | (redundancy > 0) & (mirror.misfit_m2 < UNTESTED_MISFIT_M**2)
        return apart_m * (unresolved | untested & doubtful)[:, None]

    def weigh(self, rows: Ints, test: PlaceTest, since_s: float) -> tuple[Bools, Floats]:
        """Take in a normal point for each of these rows. Returns which must yield, and the place of each mirror.

        `since_s` is when the normal points began to be gathered.
        """
        points, mirror = test.points, test.mirror()
        place, redundant = mirror.place(points.position), points.redundancy > 0
        self.exposed[rows] = exposed = (mirror.misfit_m2 < EXPOSED_MISFIT_M**2) | ~redundant
        # With no mirror in sight the matter is settled, unless that is because the two have merged.
        evidence, found = MOST_LOG_RATIO * (~exposed & (self.near_s[rows] < since_s)), np.isfinite(mirror.misfit_m2)
        if (close := exposed & found).any():
            evidence[close] = test.take(close).log_ratio(place[close]) * redundant[close]
        log_ratio = self.log_ratio[rows] * np.where(self.is_resolved()[rows], 1.0, FADING) + REPEAT_SHARE * evidence
        # One normal point is always worth its whole self.
        log_ratio = np.where(evidence > 0, np.maximum(log_ratio, evidence), log_ratio)
        log_ratio = np.where(evidence < -SURE_LOG_RATIO, evidence, log_ratio)
        self.log_ratio[rows], self.tested[rows] = np.clip(log_ratio, -MOST_LOG_RATIO, MOST_LOG_RATIO), True
        return (log_ratio < -YIELDING_LOG_RATIO) & found, place
