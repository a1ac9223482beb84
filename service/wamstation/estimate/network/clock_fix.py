"""Finds one receiver's clock from aircraft that the others have located.

This serves a new receiver, one whose clock has stepped or restarted, and two networks that meet.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Floats, Ints, run_starts
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S, length, to_geodetic
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.alignment import MIN_PAIRS, equal_frames, find_line
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting.least_squares import DenseProblem, minimise
from wamstation.estimate.fitting.losses import GEMAN_MCCLURE
from wamstation.estimate.joint.links import DRIFT, OFFSET
from wamstation.estimate.models.ranging import linearise, paths

# More pairs than this add cost and no accuracy.
MOST_PAIRS = 600
# Two receivers' noise, and the error of an aircraft's position on top of its own sigma.
NOISE_M = 50.0
# Half the residuals of a true solution are within this many sigmas; noisy receivers included.
MOST_TYPICAL_SIGMAS = 2.5
# Fewer aircraft than this may be wrong themselves.
MISFIT_AIRCRAFT = 3
_MOST_STEPS, _SETTLED_M, _FREE = 12, 1.0, 1e12


@dataclass(frozen=True)
class ClockFix:
    """A receiver's line reads `error_m` late and runs `drift_m_per_s` fast against a network."""

    error_m: float
    drift_m_per_s: float
    sigma_m: float
    drift_sigma_m_per_s: float
    mean_age_s: float  # of the evidence
    aircraft: int
    shared: float  # the part of its variance that is the aircraft's own, and the same for any receiver
    fits: bool  # if not, its frames are those of the network, and its arrival times are of somewhere else


@dataclass
class _Pairs:
    """One receiver's copies of frames, against when other receivers say that they left the aircraft."""

    age_s: Floats
    flight_m: Floats  # from emission to its stamp, as a distance
    position: Floats
    sigma_m: Floats
    address: Ints


def find_clock(receiver: int, own: MessageSets, located: MessageSets, at_ns: int, roster: Roster) -> ClockFix | None:
    """`own` holds the receiver's receptions, one a set; `located` the sets of one network that have a position."""
    pairs = _pair_up(receiver, own, located, at_ns, roster)
    if pairs is None:
        return None
    fix = _fit(pairs, receiver, roster)
    return fix if fix.fits or len(np.unique(pairs.address)) >= MISFIT_AIRCRAFT else None


def _pair_up(receiver: int, own: MessageSets, located: MessageSets, at_ns: int, roster: Roster) -> _Pairs | None:
    mine, theirs = equal_frames(own.sent.key, own.sent.time_ns, located.sent.key, located.sent.time_ns)
    mine, theirs = mine[-MOST_PAIRS:], theirs[-MOST_PAIRS:]
    sets = located.take(theirs)
    # The witness of a set is its first accepted reception. If the gate refused them all, this receiver may be why.
    other = sets.heard.receiver != receiver
    accepted = np.bincount(sets.set_of, other & ~sets.heard.refused, len(sets)) > 0
    witness = np.flatnonzero(other & ~(sets.heard.refused & accepted[sets.set_of]))
    witness = witness[run_starts(sets.set_of[witness])]
    if len(witness) < MIN_PAIRS:
        return None
    chosen = np.zeros(len(other), bool)
    chosen[witness] = True
    mine, sets = mine[sets.set_of[witness]], sets.keep_receptions(chosen)

    sent = sets.sent
    witness_range_m = -linearise(sets, sent.position, to_geodetic(sent.position)[2], roster.antennas).residual_m
    flight_m = (own.sent.time_ns[mine] - sets.heard.time_ns) * LIGHT_M_PER_NS + witness_range_m
    age_s = (own.sent.time_ns[mine] - at_ns) / NS_PER_S
    late_s = (flight_m - length(sent.position - roster.position[receiver])) / LIGHT_M_PER_S
    line = find_line(age_s, late_s, sent.address, mine)
    if line is None:
        return None
    near = line.pairs
    return _Pairs(age_s[near], flight_m[near], sent.position[near], sent.sigma_m[near], sent.address[near])


def _fit(pairs: _Pairs, receiver: int, roster: Roster) -> ClockFix:
    """Fit flight = path + offset + drift × age. Where that fails, the diagnosis asks what else is wrong."""
    mean_age_s, variance_m2 = float(pairs.age_s.mean()), NOISE_M**2 + pairs.sigma_m**2
    path = paths(
        pairs.position, to_geodetic(pairs.position)[2], np.full((len(variance_m2), 1), receiver), roster.antennas
    )
    on_clock = np.column_stack([np.ones(len(variance_m2)), pairs.age_s - mean_age_s])

    def model(state: Floats) -> tuple[Floats, Floats, Floats]:
        residual_m = pairs.flight_m - path.length_m[:, 0] - on_clock @ state
        return residual_m, on_clock, variance_m2 + np.median(residual_m**2)

    problem = DenseProblem(model, np.full(2, _FREE))
    minimise(problem, GEMAN_MCCLURE, _MOST_STEPS, _SETTLED_M)
    sigmas = abs(problem.residual) / np.sqrt(variance_m2)
    fits = sigmas < 3 * max(np.median(sigmas), 1.0)
    aircraft = len(np.unique(pairs.address[fits]))
    return ClockFix(
        error_m=problem.state[OFFSET] - problem.state[DRIFT] * mean_age_s,
        drift_m_per_s=problem.state[DRIFT],
        # One aircraft's frames share its error, so they count as fewer.
        sigma_m=float(np.sqrt(problem.covariance[OFFSET, OFFSET] * fits.sum() / max(aircraft, 1))),
        drift_sigma_m_per_s=float(np.sqrt(problem.covariance[DRIFT, DRIFT])),
        mean_age_s=mean_age_s,
        aircraft=aircraft,
        shared=float(problem.weight @ (pairs.sigma_m**2 / variance_m2) / problem.weight.sum()),
        fits=bool(np.median(sigmas) < MOST_TYPICAL_SIGMAS and fits.sum() >= MIN_PAIRS),
    )
