"""When claims are refuted, asks whether the fault is ours: would they fit other clocks, or one other site?

Spoofed claims do not. Each is wrong by what its own geometry makes of the lie, and no one calibration undoes them all.
"""

from dataclasses import dataclass, replace

import numpy as np

from wamstation.base.antennas import LEVEL, Antennas
from wamstation.base.arrays import Bools, Floats, Ints, apply
from wamstation.base.geodesy import to_geodetic
from wamstation.estimate.fitting.least_squares import DenseProblem, minimise
from wamstation.estimate.fitting.losses import GEMAN_MCCLURE
from wamstation.estimate.fitting.normal_points import NormalPoints
from wamstation.estimate.models.claims import CLAIM_SIGMA_M
from wamstation.estimate.models.ranging import paths

# A claim's error shows in a path by 1/√2 of itself, on average. Within the second a claim is cleared.
PATH_SIGMA_M, CLEARING_M = CLAIM_SIGMA_M / np.sqrt(2), 100.0
# An alternative must have this share of the aircraft within that sigma, and twice as many TDOAs as it has unknowns.
FITTING_SHARE = 0.75
# These bound the work.
MOST_AIRCRAFT, MOST_TRIED, _STEPS = 40, 5, 8
# How far an alternative may put a free-running clock or a site from ours, and a GPS clock.
FREE_M, GPS_CLOCK_M = 100_000.0, 15.0


@dataclass(frozen=True)
class Alternative:
    """A calibration other than ours."""

    member: int  # a receiver of its network
    misplaced: int | None  # the antenna that it puts elsewhere, if clocks alone do not do
    unlocked: int | None  # or the GPS clock that it lets go
    shift_m: Floats  # east and north
    cleared: Ints  # the keys of the aircraft whose claims fit it


def find_alternative(points: NormalPoints, antennas: Antennas, on_gps: Bools, untested: Bools) -> Alternative | None:
    """`points` are of the aircraft that claim a position. Only an `untested` antenna may be put elsewhere."""
    points = points.take(np.argsort(-points.redundancy, kind="stable")[:MOST_AIRCRAFT])
    heard = np.bincount(points.receiver[points.heard], minlength=len(on_gps))
    best_heard: list[int] = np.argsort(-heard, kind="stable")[: min(np.count_nonzero(heard), MOST_TRIED)].tolist()
    simplest_first: list[list[tuple[int | None, int | None]]] = [
        [(None, None)],
        [(None, each) for each in best_heard if on_gps[each]],
        [(each, None) for each in best_heard if untested[each]],
    ]
    for hypotheses in simplest_first:
        found = {}
        for misplaced, unlocked in hypotheses:
            misfit_m, shift_m = _fit(points, antennas, on_gps & (np.arange(len(on_gps)) != unlocked), misplaced)
            if np.mean(misfit_m <= PATH_SIGMA_M) >= FITTING_SHARE:
                cleared = points.key[misfit_m <= CLEARING_M]
                found[float(np.median(misfit_m))] = Alternative(best_heard[0], misplaced, unlocked, shift_m, cleared)
        if found:
            return found[min(found)]
    return None


def _fit(points: NormalPoints, antennas: Antennas, on_gps: Bools, misplaced: int | None) -> tuple[Floats, Floats]:
    """Fit the clocks, and perhaps one site, to the claimed positions. Returns each one's RMS residual, and the move."""
    heard, claim = points.heard, points.claimed_place()
    receivers, count, height_m = np.unique(points.receiver[heard]), heard.sum(axis=1), to_geodetic(claim)[2]
    if (count - 1).sum() < 2 * (np.count_nonzero(~on_gps[receivers]) + 2 * (misplaced is not None)):
        return np.full(len(count), np.inf), np.zeros(2)
    centring = heard[:, :, None] * (np.eye(heard.shape[1]) - heard[:, None] / count[:, None, None])
    on_clocks, moving = points.receiver[:, :, None] == receivers, np.arange(len(antennas)) == misplaced

    def model(state: Floats) -> tuple[Floats, Floats, Floats]:
        """The unknowns are each clock's offset, and then the site's move east and north."""
        moved = antennas.position + moving[:, None] * (state[-2:] @ antennas.axes[:, LEVEL])
        found = paths(claim, height_m, points.receiver, replace(antennas, position=moved))
        on_site = found.by_terms[:, :, LEVEL] * moving[points.receiver, None]
        residual_m = apply(centring, points.path_m - found.length_m - on_clocks @ state[:-2])[heard]
        jacobian = (centring @ np.concatenate([on_clocks, on_site], axis=2))[heard]
        return residual_m, jacobian, PATH_SIGMA_M**2 + np.median(residual_m**2)

    problem = DenseProblem(model, np.append(np.where(on_gps[receivers], GPS_CLOCK_M, FREE_M), [FREE_M] * 2))
    minimise(problem, GEMAN_MCCLURE, _STEPS)
    return np.sqrt(np.bincount(np.nonzero(heard)[0], problem.residual**2) / (count - 1)), problem.state[-2:]
