"""Holds the reports against the claims: each report's error, and each interval's update."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, apply, outer
from wamstation.base.geodesy import KNOT_M_PER_S, length, local_axes, radius95_m, to_ecef
from wamstation.decode.aircraft import LEAP_DISTRUST_S, has_leapt
from wamstation.estimate.models.claims import lasting_m2
from wamstation.estimate.models.kinematics import LEVEL
from wamstation.evaluate.folds import Evidence, Located
from wamstation.evaluate.witness import Claimed, Moments

# A straight line between two claims this far apart misses an airliner's hardest turn by 10 m.
LONGEST_GAP_S = 4.0
# A claim that is dragged away is refuted a minute or so after it began to be false.
DOUBTED_FOR_MS = round(1000 * LEAP_DISTRUST_S)
# One number orders by aircraft and then by time: its milliseconds, of which so many are two years, come last.
_SPAN_MS = 1 << 36


@dataclass
class Errors(Table):
    """A row for each report that lies between two sound claims. The place is the claimed one."""

    address: Ints
    lat: Floats
    lon: Floats
    altitude_m: Floats
    along_m: Floats  # positive when the report is ahead
    across_m: Floats
    r95_m: Floats
    allowed_r95_m: Floats  # with what an honest claim may be out by

    @property
    def distance_m(self) -> Floats:
        return np.hypot(self.along_m, self.across_m)


@dataclass
class Intervals(Table):
    """A row for each aircraft and update interval in which it made a sound claim, in that order."""

    number: Ints  # consecutive ones differ by 1
    address: Ints
    lat: Floats
    lon: Floats
    altitude_m: Floats
    in_view: Bools  # of three sites, then and in the interval before
    updated: Bools


class Comparison:
    """Of everything from `from_s` on. Claims that are false or of low accuracy are set aside."""

    def __init__(self, evidence: Evidence, from_s: float) -> None:
        self._from_ms, self._evidence = round(1000 * from_s), evidence
        claims = evidence.claims.take(np.argsort(self._key(evidence.claims.at), kind="stable"))
        false, scored = self._is_false(claims), claims.at.time_ms >= self._from_ms
        self.claims = int(scored.sum())
        self.false_claims, self.vague_claims = (
            int(np.sum(scored & false)),
            int(np.sum(scored & ~false & ~claims.vouched)),
        )
        self._sound = claims.take(~false & claims.vouched)
        self._reports = evidence.reports.take(evidence.reports.at.time_ms >= self._from_ms)
        self._compared, self.errors = self._errors(self._reports, self._sound.take(self._sound.timed))

    def intervals(self, length_s: float, false_m: float) -> Intervals:
        """A measured position updates its interval, unless it is known to be more than `false_m` out."""

        def numbers(at: Moments) -> Ints:
            return at.address * _SPAN_MS + (at.time_ms - self._from_ms) // round(1000 * length_s)

        good = self._reports.measured.copy()
        good[self._compared[self.errors.distance_m > false_m]] = False
        claims = self._sound.take(self._sound.at.time_ms >= self._from_ms)
        number, first = np.unique(numbers(claims.at), return_index=True)
        claims, viewed = claims.take(first), np.unique(numbers(self._evidence.views))
        in_view = np.isin(number, viewed) & np.isin(number - 1, viewed)
        updated = np.isin(number, numbers(self._reports.at)[good])
        return Intervals(number, claims.at.address, claims.lat, claims.lon, claims.altitude_m, in_view, updated)

    def _key(self, at: Moments) -> Ints:
        return at.address * _SPAN_MS + at.time_ms - self._from_ms

    def _is_false(self, claims: Claimed) -> Bools:
        """Near in time to a doubt of the station's, or to a leap."""
        timed = claims.take(claims.timed)
        key, position = self._key(timed.at), to_ecef(timed.lat, timed.lon, 0.0)
        leaps = key[1:][has_leapt(length(np.diff(position, axis=0)), np.diff(key) / 1000)]
        doubts, key = np.sort(np.append(leaps, self._key(self._evidence.doubts))), self._key(claims.at)
        return doubts.searchsorted(key + DOUBTED_FOR_MS) > doubts.searchsorted(key - DOUBTED_FOR_MS)

    def _errors(self, reports: Located, claims: Claimed) -> tuple[Ints, Errors]:
        """Also gives the row of each among the reports."""
        key, wanted = self._key(claims.at), self._key(reports.at)
        after = key.searchsorted(wanted, "right")
        rows = np.flatnonzero((after > 0) & (after < len(key)))
        rows = rows[key[after[rows]] - key[after[rows] - 1] <= 1000 * LONGEST_GAP_S]
        reports, after, before = reports.take(rows), after[rows], claims.take(after[rows] - 1)
        share = ((wanted[rows] - key[after - 1]) / (key[after] - key[after - 1]))[:, None]
        first, second = to_ecef(before.lat, before.lon, 0.0), to_ecef(claims.lat[after], claims.lon[after], 0.0)
        apart_m = to_ecef(reports.lat, reports.lon, 0.0) - (first + share * (second - first))
        # Within the plane of the horizon, and whole even if the report is on another continent.
        level_m = apply(local_axes(before.lat, before.lon)[:, LEVEL], apart_m)
        level_m *= (length(apart_m) / np.maximum(length(level_m), 1e-9))[:, None]

        sine, cosine = np.sin(np.radians(reports.track_deg)), np.cos(np.radians(reports.track_deg))
        along, across = np.column_stack([sine, cosine]), np.column_stack([cosine, -sine])
        along_m2, across_m2 = lasting_m2(reports.speed_kt * KNOT_M_PER_S).T[:, :, None, None]
        claim_m2 = along_m2 * outer(along, along) + across_m2 * outer(across, across)
        allowed_m = radius95_m(reports.covariance_m2[:, [[0, 1], [1, 2]]] + claim_m2)
        place, parts_m = (
            (before.lat, before.lon, before.altitude_m),
            [(level_m * a).sum(axis=1) for a in (along, across)],
        )
        return rows, Errors(reports.at.address, *place, parts_m[0], parts_m[1], reports.r95_m, allowed_m)
