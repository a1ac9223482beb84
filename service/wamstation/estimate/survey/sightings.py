"""Condenses some seconds of receptions into one precise *sighting* of each aircraft.

The filter's track and clocks only take the motion out. A sighting is the model's path to the track's mean position plus
the mean residual, so it stays true however wrong the track, the clocks or the sites were.
"""

from dataclasses import dataclass, replace

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, quantiles, totals
from wamstation.base.columns import column
from wamstation.base.geodesy import to_ecef, to_geodetic
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.decode.aircraft import Claims
from wamstation.estimate.joint.measurement import Residuals, sightlines
from wamstation.estimate.receivers.quality import BLAME_NEEDS

# A median needs this many to shed an echo.
MIN_RECEPTIONS = 3
# Beyond this many for each receiver and second, the scatter that does not average out is all that is left.
MOST_RECEPTIONS_PER_S = 160
# In a larger network than this the antennas are surveyed in turn, and need no more than this many would.
MOST_RECEIVERS = 400
# A claim is compared only with frames this close to it: carried further, it cuts the corner of a turn.
MOST_CLAIM_AGE_S = 0.4
OUTLIER_SIGMAS = 3.5
MIN_JUDGED = 30
_PASSES = 4
_OFFSET_M = 1e7  # `quantiles` takes sizes, and no residual is further below zero than this


@dataclass
class Sightings(Table):
    """A row for each aircraft, and in the last three a column for each antenna that heard it."""

    address: Ints
    source: Ints
    position: Floats
    velocity: Floats
    altitude_m: Floats  # or NaN
    claim: Floats  # at the height of `position`, or NaN
    gnss_excess_m: Floats  # its GNSS height less its pressure altitude, or NaN
    antenna: Ints  # or -1
    path_m: Floats  # give or take the aircraft's emission time and the antenna's clock
    variance_m2: Floats  # from white noise; infinite where it was not heard

    def heard_by(self, antennas: Ints) -> "Sightings":
        """With a column for each of these, numbered afresh, and only the aircraft that two of them heard.

        -1 makes an empty column.
        """
        place = np.full(max(self.antenna.max(initial=0), antennas.max()) + 2, -1)
        place[antennas[antennas >= 0]] = np.flatnonzero(antennas >= 0)
        place = np.where(np.isfinite(self.variance_m2), place[self.antenna], -1)
        rows = np.flatnonzero((place >= 0).sum(axis=1) > 1)
        row, old = np.nonzero(place[rows] >= 0)
        here, there, shape = (row, place[rows[row], old]), (rows[row], old), (len(rows), len(antennas))
        path_m, variance_m2 = np.zeros(shape), np.full(shape, np.inf)
        path_m[here], variance_m2[here] = self.path_m[there], self.variance_m2[there]
        antenna = np.tile(np.arange(len(antennas)), (len(rows), 1))
        return replace(self.take(rows), antenna=antenna, path_m=path_m, variance_m2=variance_m2)


@dataclass
class _Sent(Table):
    source: Ints  # the track's id, or minus the beacon's address
    address: Ints
    count: Ints
    time_ns: Ints
    position: Floats
    velocity: Floats
    altitude_m: Floats
    claim: Floats
    gnss_excess_m: Floats


@dataclass
class _Heard(Table):
    receiver: Ints
    residual_m: Floats
    accepted: Bools


class Collector(PerReceiver):
    """It also measures what no wrong site or track can make worse: how receptions scatter about their own mean."""

    white_m2: Floats = column(np.nan)
    stray_share: Floats = column(np.nan)

    def __init__(self, roster: Roster) -> None:
        super().__init__(roster)
        self._sent: list[_Sent] = []
        self._heard: list[_Heard] = []

    def add(self, seen: Residuals, chosen: Ints, claims: Claims) -> None:
        """Keep the chosen sets, given the claim that goes with each."""
        sent, heard = seen.sets.sent, seen.sets.receptions_of(chosen)
        usable = claims.is_usable(MOST_CLAIM_AGE_S)[:, None]
        self._sent.append(
            _Sent(
                seen.source[chosen],
                seen.key[chosen],
                sent.count[chosen],
                sent.time_ns[chosen],
                seen.position[chosen],
                seen.velocity[chosen],
                sent.altitude_m[chosen],
                np.where(usable, claims.position, np.nan),
                claims.gnss_excess_m,
            )
        )
        self._heard.append(_Heard(seen.sets.heard.receiver[heard], seen.residual_m[heard], seen.accepted[heard]))

    def condense(self, noise_m2: Floats, steady_s: Floats) -> Sightings | None:
        """Empty the collection. A receiver counts only from the time since which its clock and site are steady."""
        if not self._sent:
            return None
        antennas = self._roster.antennas
        sent, heard = _Sent.join(self._sent), _Heard.join(self._heard)
        self._sent, self._heard = [], []
        set_of = np.repeat(np.arange(len(sent)), sent.count)
        kept = (sent.time_ns[set_of] / NS_PER_S > steady_s[heard.receiver]) & np.isfinite(heard.residual_m)
        kept &= (totals(set_of, kept, len(sent)) > 1)[set_of]
        if not kept.any():
            return None
        heard, set_of = heard.take(kept), set_of[kept]
        _, first, row = np.unique(sent.source, return_index=True, return_inverse=True)
        cells, cell = np.unique(row[set_of] * len(antennas) + heard.receiver, return_inverse=True)
        mean_m, left_m, fits = _polish(heard, set_of, cell, noise_m2[heard.receiver], len(cells))
        count = totals(cell, fits, len(cells))
        self._note_scatter(heard.receiver, left_m, fits, np.bincount(set_of)[set_of])

        position = _means(row, sent.position)
        height_m = to_geodetic(position)[2]
        good = np.flatnonzero(count >= MIN_RECEPTIONS)
        aircraft, own = np.divmod(cells[good], len(antennas))
        at = aircraft, np.arange(len(good)) - np.searchsorted(aircraft, aircraft)
        antenna = np.full((len(first), at[1].max(initial=0) + 1), -1)
        antenna[at] = own
        sightings = Sightings(
            address=sent.address[first],
            source=sent.source[first],
            position=position,
            velocity=_means(row, sent.velocity),
            altitude_m=height_m + _means(row, (sent.altitude_m - to_geodetic(sent.position)[2])[:, None])[:, 0],
            claim=to_ecef(*to_geodetic(position + _means(row, sent.claim - sent.position))[:2], height_m),
            gnss_excess_m=_means(row, sent.gnss_excess_m[:, None])[:, 0],
            antenna=antenna,
            path_m=np.zeros(antenna.shape),
            variance_m2=np.full(antenna.shape, np.inf),
        )
        lines = sightlines(position[aircraft], height_m[aircraft], own[:, None], antennas)
        sightings.path_m[at], sightings.variance_m2[at] = mean_m[good] + lines.path_m[:, 0], noise_m2[own] / count[good]
        # An aircraft that is both a track and a beacon counts once.
        order = np.lexsort((-sent.source[first], -(antenna >= 0).sum(axis=1), sightings.address))
        return sightings.take(order[np.unique(sightings.address[order], return_index=True)[1]])

    def _note_scatter(self, receiver: Ints, left_m: Floats, fits: Bools, fellows: Ints) -> None:
        judged = fellows >= min(BLAME_NEEDS, fellows.max())
        count, good = totals(receiver, judged, self.rows), totals(receiver, judged & fits, self.rows)
        enough = good >= MIN_JUDGED
        self.white_m2[enough] = (totals(receiver, (judged & fits) * left_m**2, self.rows) / good)[enough]
        self.stray_share[enough] = (1 - good / count)[enough]


def _polish(heard: _Heard, set_of: Ints, cell: Ints, noise_m2: Floats, cells: int) -> tuple[Floats, Floats, Bools]:
    """Split the residuals into an emission time for each set and a mean for each cell, outliers left out.

    The gate's verdicts only begin it, since a misplaced antenna has its best receptions refused. Also gives what is
    left of each residual, and whether it fits.
    """

    def without_emission(values_m: Floats, weight: Floats) -> Floats:
        total = np.maximum(np.bincount(set_of, weight), 1e-300)
        left_m: Floats = values_m - (np.bincount(set_of, weight * values_m) / total)[set_of]
        return left_m

    weight = (heard.accepted + 1e-6) / noise_m2
    mean_m = quantiles(cell, without_emission(heard.residual_m, weight) + _OFFSET_M, cells) - _OFFSET_M
    for remaining in reversed(range(_PASSES)):
        left_m = without_emission(heard.residual_m - mean_m[cell], weight)
        fits = left_m**2 < OUTLIER_SIGMAS**2 * noise_m2 * (1 + remaining)
        weight = (fits + 1e-6) / noise_m2
        left_m = without_emission(heard.residual_m - mean_m[cell], weight)
        mean_m += totals(cell, left_m * fits, cells) / np.maximum(totals(cell, fits, cells), 1)
    return mean_m, left_m, fits


def _means(row: Ints, values: Floats) -> Floats:
    """Of the vectors that are finite; NaN where none is."""
    known, rows = np.isfinite(values[:, 0]), int(row.max()) + 1
    sums = np.column_stack([totals(row[known], each, rows) for each in values[known].T])
    means: Floats = sums / np.bincount(row[known], minlength=rows)[:, None]
    return means
