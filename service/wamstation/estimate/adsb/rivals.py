"""When claims are refuted, asks whether the fault is ours: would they fit other clocks, or one other site?

Spoofed claims do not. Each is wrong by what its own geometry makes of the lie, and no one calibration undoes them all.
"""

from dataclasses import dataclass, replace

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, apply
from wamstation.estimate.joint.measurement import sightlines
from wamstation.estimate.joint.sighted import Sighted

# Against a claim, a path is good to about this: latency, and rough antennas. Within the second it is cleared.
PATH_SIGMA_M, CLEARING_M = 45.0, 100.0
# A rival must have this share of the aircraft within that, and twice as many paths to spare as it has unknowns.
FITTING_SHARE = 0.75
MOST_AIRCRAFT, MOST_TRIED = 40, 5
# How far a rival may put a free-running clock, a GPS clock and a site from ours.
FREE_CLOCK_M, GPS_CLOCK_M, FREE_SITE_M = 100_000.0, 15.0, 100_000.0
_ITERATIONS = 8


@dataclass(frozen=True)
class Rival:
    witness: int  # a receiver of the network in doubt
    misplaced: int | None  # the antenna that it puts elsewhere, if clocks alone do not do
    unlocked: int | None  # or the GPS clock that it lets go
    shift_m: Floats  # east and north
    cleared: Ints  # the addresses whose claims fit it


def find_rival(seen: Sighted, on_gps: Bools, unsurveyed: Bools) -> Rival | None:
    """`seen` are the aircraft that claim a position. Only an `unsurveyed` antenna may be put elsewhere."""
    seen = seen.take(np.argsort(-(seen.receiver >= 0).sum(axis=1), kind="stable")[:MOST_AIRCRAFT])
    heard = np.bincount(seen.receiver[seen.receiver >= 0], minlength=len(on_gps))
    best_heard: list[int] = np.argsort(-heard, kind="stable")[: min(np.count_nonzero(heard), MOST_TRIED)].tolist()
    simplest_first: list[list[tuple[int | None, int | None]]] = [
        [(None, None)],
        [(None, each) for each in best_heard if on_gps[each]],
        [(each, None) for each in best_heard if unsurveyed[each]],
    ]
    for suspects in simplest_first:
        rivals = {}
        for misplaced, unlocked in suspects:
            misfit_m, shift_m = _fit(seen, on_gps & (np.arange(len(on_gps)) != unlocked), misplaced)
            if np.mean(misfit_m <= PATH_SIGMA_M) >= FITTING_SHARE:
                cleared = seen.address[misfit_m <= CLEARING_M]
                rivals[float(np.median(misfit_m))] = Rival(best_heard[0], misplaced, unlocked, shift_m, cleared)
        if rivals:
            return rivals[min(rivals)]
    return None


def _fit(seen: Sighted, on_gps: Bools, misplaced: int | None) -> tuple[Floats, Floats]:
    """Fit the clocks, and perhaps one site, to the claimed positions. Returns each one's misfit, and the move."""
    heard = seen.receiver >= 0
    receivers, links = np.unique(seen.receiver[heard]), heard.sum(axis=1)
    sigma_m = np.append(np.where(on_gps[receivers], GPS_CLOCK_M, FREE_CLOCK_M), [FREE_SITE_M] * 2)
    unknowns = np.count_nonzero(~on_gps[receivers]) + 2 * (misplaced is not None)
    if (links - 1).sum() < 2 * unknowns:
        return np.full(len(links), np.inf), np.zeros(2)
    centring = heard[:, :, None] * (np.eye(heard.shape[1]) - heard[:, None] / links[:, None, None])
    on_clocks, height_m = seen.receiver[:, :, None] == receivers, seen.claimed_height_m
    claim = seen.claimed_place()
    antennas = replace(seen.antennas, position=seen.antennas.position.copy())
    solution, weight = np.zeros(len(sigma_m)), np.ones(len(links))
    for _ in range(_ITERATIONS):
        if misplaced is not None:
            antennas.position[misplaced] = (
                seen.antennas.position[misplaced] + solution[-2:] @ antennas.axes[misplaced, :2]
            )
        lines = sightlines(claim, height_m, seen.receiver, antennas)
        on_site = lines.effect[:, :, :2] * (seen.receiver == misplaced)[:, :, None]
        design = centring @ np.concatenate([on_clocks, on_site], axis=2)
        miss_m = apply(centring, seen.path_m - lines.path_m - on_clocks @ solution[:-2])
        weighted = (design * weight[:, None, None] / PATH_SIGMA_M**2).reshape(-1, len(solution))
        normal = weighted.T @ design.reshape(weighted.shape) + np.diag(sigma_m**-2.0)
        step = np.linalg.solve(normal, weighted.T @ miss_m.ravel() - solution / sigma_m**2)
        solution += step
        square_m2 = ((miss_m - design @ step) ** 2).sum(axis=1) / (links - 1)
        weight = 1 / (1 + square_m2 / (np.median(square_m2) + PATH_SIGMA_M**2)) ** 2
    return np.sqrt(square_m2), solution[-2:]
