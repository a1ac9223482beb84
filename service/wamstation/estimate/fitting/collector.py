"""Condenses some seconds of receptions into one normal point for each aircraft.

The filter's track and clocks only take the motion out. A normal point is the model's path to the track's mean position
plus the mean residual, so it stays true however wrong the track, the clocks or the sites were.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Bools, Floats, Ints, Table, best_of_each, means, medians, renumbered, totals
from wamstation.base.geodesy import at_height, to_geodetic
from wamstation.base.timebase import NS_PER_S
from wamstation.decode.aircraft import Claims
from wamstation.estimate.fitting.normal_points import NormalPoints, Residuals
from wamstation.estimate.fitting.tdoa import FIXING_SITES, eliminate_emission_time
from wamstation.estimate.models.ranging import paths

# A median needs this many to shed an echo.
MIN_RECEPTIONS = 3
# A claim is compared only with frames this close to it: carried further, it cuts the corner of a turn.
MOST_CLAIM_AGE_S = 0.4
# A reception is an outlier beyond this.
OUTLIER_SIGMAS = 3.5
_PASSES = 4


@dataclass
class _Sent(Table):
    source: Ints  # the track's id, or minus the reference's address
    key: Ints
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


class Collector:
    """A `hasty` one makes do with fewer than MIN_RECEPTIONS in those paths that a fix cannot do without."""

    def __init__(self, hasty: bool = False) -> None:
        self._hasty = hasty
        self._sent: list[_Sent] = []
        self._heard: list[_Heard] = []

    def add(self, residuals: Residuals, chosen: Ints, claims: Claims) -> None:
        """Keep the chosen sets, given the claim that goes with each."""
        sent, heard = residuals.sets.sent, residuals.sets.receptions_of(chosen)
        usable = claims.is_usable(MOST_CLAIM_AGE_S)[:, None]
        self._sent.append(
            _Sent(
                residuals.source[chosen],
                residuals.key[chosen],
                sent.count[chosen],
                sent.time_ns[chosen],
                residuals.position[chosen],
                residuals.velocity[chosen],
                sent.altitude_m[chosen],
                np.where(usable, claims.position, np.nan),
                claims.gnss_excess_m,
            )
        )
        self._heard.append(
            _Heard(residuals.sets.heard.receiver[heard], residuals.residual_m[heard], residuals.accepted[heard])
        )

    def condense(self, antennas: Antennas, noise_m2: Floats, steady_s: Floats | None = None) -> NormalPoints | None:
        """Empty the collection. A receiver counts only from the time since which its clock and site are steady."""
        if not self._sent:
            return None
        sent, heard = _Sent.join(self._sent), _Heard.join(self._heard)
        self._sent, self._heard = [], []
        set_of = np.repeat(np.arange(len(sent)), sent.count)
        kept = np.isfinite(heard.residual_m)
        if steady_s is not None:
            kept &= sent.time_ns[set_of] / NS_PER_S > steady_s[heard.receiver]
        kept &= (totals(set_of, kept, len(sent)) > 1)[set_of]
        if not kept.any():
            return None
        heard, set_of = heard.take(kept), set_of[kept]
        _, first, row = np.unique(sent.source, return_index=True, return_inverse=True)
        cells, cell = renumbered(row[set_of] * len(antennas) + heard.receiver)
        mean_m, fits = _polish(heard, set_of, cell, noise_m2[heard.receiver], len(cells))
        count = totals(cell, fits, len(cells))

        position = means(row, sent.position)
        height_m = to_geodetic(position)[2]
        least = np.full(len(first), float(MIN_RECEPTIONS))
        if self._hasty:
            needed = best_of_each(cells // len(antennas), count, FIXING_SITES)
            np.minimum.at(least, cells[needed] // len(antennas), count[needed].clip(1))
        good = np.flatnonzero(count >= least[cells // len(antennas)])
        aircraft, own = np.divmod(cells[good], len(antennas))
        at = aircraft, np.arange(len(good)) - np.searchsorted(aircraft, aircraft)
        antenna = np.full((len(first), at[1].max(initial=0) + 1), -1)
        antenna[at] = own
        points = NormalPoints(
            key=sent.key[first],
            source=sent.source[first],
            position=position,
            velocity=means(row, sent.velocity),
            altitude_m=height_m + means(row, (sent.altitude_m - to_geodetic(sent.position)[2])[:, None])[:, 0],
            claim=at_height(position + means(row, sent.claim - sent.position), height_m),
            gnss_excess_m=means(row, sent.gnss_excess_m[:, None])[:, 0],
            weather_m=np.zeros(len(first)),
            by_gnss=np.zeros(len(first), bool),
            receiver=antenna,
            path_m=np.zeros(antenna.shape),
            variance_m2=np.full(antenna.shape, np.inf),
        )
        model = paths(position[aircraft], height_m[aircraft], own[:, None], antennas)
        points.path_m[at], points.variance_m2[at] = mean_m[good] + model.length_m[:, 0], noise_m2[own] / count[good]
        return points


def _polish(heard: _Heard, set_of: Ints, cell: Ints, noise_m2: Floats, cells: int) -> tuple[Floats, Bools]:
    """Split the residuals into an emission time for each set and a mean for each cell, outliers left out.

    The gate's verdicts only begin it, since a misplaced antenna has its best receptions refused. Also gives which
    receptions fit.
    """

    weight = (heard.accepted + 1e-6) / noise_m2
    mean_m = medians(cell, eliminate_emission_time(heard.residual_m, weight, set_of).clip(-1e6), cells)
    for remaining in reversed(range(_PASSES)):
        left_m = eliminate_emission_time(heard.residual_m - mean_m[cell], weight, set_of)
        fits = left_m**2 < OUTLIER_SIGMAS**2 * noise_m2 * (1 + remaining)
        weight = (fits + 1e-6) / noise_m2
        left_m = eliminate_emission_time(heard.residual_m - mean_m[cell], weight, set_of)
        mean_m += totals(cell, left_m * fits, cells) / np.maximum(totals(cell, fits, cells), 1)
    return mean_m, fits
