"""Decides which batch fits to try for a network that is starting, and which of them to believe."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from wamstation.base.arrays import apply, best_of_each, dice, run_starts
from wamstation.base.geodesy import at_height
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import Traffic
from wamstation.estimate.coldstart.network_fit import Calibration, NetworkFit
from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.estimate.joint.links import OFFSET
from wamstation.estimate.models.altitude import LocalWeather
from wamstation.estimate.models.kinematics import LEVEL, POSITION, axes_at
from wamstation.estimate.receivers.quality import NOISE_AT_FIRST_M
from wamstation.estimate.tracks.starting import expected_heights
from wamstation.settings import MAX_RECEIVERS

# More than these make the fit slower and no surer. The last is of an aircraft's receptions, or of its receivers.
MOST_AIRCRAFT, AIRCRAFT_A_RECEIVER, SETS_AN_AIRCRAFT, ENOUGH = 400, 8, 16, 8
# Nothing has been learnt yet of the weather. A claim is carried for up to the second.
UNKNOWN_WEATHER_M, MOST_CLAIM_AGE_S = 250.0, 10.0
# The first claims to be decoded may reach only a corner of a large network: less than this share of it.
FAIR_SHARE = 0.5
# How far an aircraft is expected to move in a step: from above its receivers, and from a fix of its own, for which it
# is looked for afresh this often.
DAMPING_FROM_NOTHING_M, DAMPING_FROM_A_FIX_M, RELOCATIONS = 50_000.0, 15_000.0, 2
# A fit is believed when half its residuals are within this. The longer none is, the likelier it is just noise.
TOLERANCE_M, RELENTING_M_PER_S, MOST_TOLERANCE_M = 60.0, 3.0, 160.0
# One antenna that is far from its stated place spoils a small network's fit. So many are left out in turn.
MOST_LEFT_OUT = 3
# It may also be smeared over all of them: a fit this many times as noisy as one without it is not taken.
SUSPECT_NOISE = 2.0
# A small network's noisy fit is put off for this long: more traffic, and the first claims, usually show the culprit.
CULPRIT_PATIENCE_S = 6.0
# One fit is clearly better than another when it is this many times as close.
CLEARLY_BETTER = 1.3
# A small network's blind fit is repeated from other beginnings, with the aircraft scattered this far.
SMALL_NETWORK, OTHER_STARTS, SCATTER_M = 6, 3, 20_000.0
# Such a fit is another answer when a clock differs by this many sigmas, and is ruled out by this much more cost.
DIFFERENT_SIGMAS, RULING_OUT_COST = 4.0, 20.0


class Calibrator:
    """For one attempt, at `at_ns`, by a network that has been failing to start for `failing_s`."""

    def __init__(self, roster: Roster, traffic: Traffic, use_adsb: bool, at_ns: int, failing_s: float) -> None:
        self._roster, self._traffic, self._use_adsb = roster, traffic, use_adsb
        self._at_ns, self._at_s, self._patient = at_ns, at_ns / NS_PER_S, failing_s < CULPRIT_PATIENCE_S
        self._tolerance_m = min(TOLERANCE_M + RELENTING_M_PER_S * failing_s, MOST_TOLERANCE_M)

    def solve(self, sets: MessageSets) -> Calibration | None:
        """ADS-B, where there is some, shows the way. Arrival times have the last word whenever they can."""
        guided, blind, heard = self._guided(sets), self._blind(sets), _receivers(sets)
        # All the receivers by either means come before fewer by either, unless they fit only by passing for noisy.
        whole = next(guided, None)
        if not whole or (heard > SMALL_NETWORK and len(whole.receivers) < FAIR_SHARE * heard):
            whole = max(whole, next(blind, None), key=lambda each: len(each.receivers) if each else 0)
        if whole and _is_clean(whole, heard):
            return whole
        fewer = next(filter(None, chain(guided, blind)), None)
        best = whole or fewer
        if whole and fewer:
            times = SUSPECT_NOISE if len(fewer.receivers) < len(whole.receivers) else 1.0
            best = fewer if times * fewer.noise_m < whole.noise_m else whole
        noisy = best and heard <= SMALL_NETWORK and best.noise_m >= SUSPECT_NOISE * NOISE_AT_FIRST_M
        return None if noisy and self._patient else best

    def _guided(self, sets: MessageSets) -> Iterator[Calibration | None]:
        """Attempts by the claims, each without the receiver that fitted the last one worst."""
        claiming = sets.take(
            self._traffic.claims(sets.sent.address, self._at_s).is_usable(MOST_CLAIM_AGE_S) & self._use_adsb
        )
        for _ in range(MOST_LEFT_OUT + 1):
            if not len(claiming):
                return
            fit = self._prepare(claiming)
            fit.believe(self._traffic.claims(np.unique(fit.sets.sent.address), self._at_s))
            fit.converge(DAMPING_FROM_A_FIX_M)
            found = fit.calibration(self._tolerance_m)
            yield found and self._tested(found, sets)
            claiming = _without(claiming, fit.worst_receiver())

    def _tested(self, claimed: Calibration, sets: MessageSets) -> Calibration:
        """The calibration by the claims, unless arrival times alone give a clearly better one."""
        fit = self._prepare(sets.keep_receptions(np.isin(sets.heard.receiver, claimed.receivers), at_least=2))
        if not fit.is_solvable():
            return claimed
        fit.begin_from(claimed)
        fit.relocate()
        before_m = fit.typical_m()
        fit.converge(DAMPING_FROM_A_FIX_M)
        alone = fit.calibration(self._tolerance_m)
        return alone if alone and before_m > CLEARLY_BETTER * fit.typical_m() else claimed

    def _blind(self, sets: MessageSets) -> Iterator[Calibration | None]:
        """Attempts by arrival times alone, likewise."""
        for _ in range(MOST_LEFT_OUT + 1):
            if not len(sets) or not (fit := self._prepare(sets)).is_solvable():
                return
            found = self._solve_blind(fit)
            yield found and self._uncontested(found, sets)
            if found and _is_clean(found, _receivers(sets)):
                return
            if _receivers(sets) <= SMALL_NETWORK:
                yield self._without_one(sets)
                return
            sets = _without(sets, fit.worst_receiver())

    def _without_one(self, sets: MessageSets) -> Calibration | None:
        """Among so few, a wrong site spoils all residuals alike. So each is left out, and one must stand out."""
        tried = []
        for receiver in np.unique(sets.heard.receiver).tolist():
            rest = _without(sets, receiver)
            if len(rest) and (fit := self._prepare(rest)).is_solvable() and (found := self._solve_blind(fit)):
                tried.append((found, rest))
        tried.sort(key=lambda each: each[0].cost)
        if not tried or (len(tried) > 1 and tried[1][0].cost < CLEARLY_BETTER * tried[0][0].cost):
            return None
        return self._uncontested(*tried[0])

    def _uncontested(self, first: Calibration, sets: MessageSets) -> Calibration | None:
        """The best of several fits, or None while another, with other clocks, fits about as well."""
        found, rng = [first], np.random.default_rng(0)
        for _ in range(OTHER_STARTS if len(first.receivers) <= SMALL_NETWORK else 0):
            state = (fit := self._prepare(sets)).state
            state[:, POSITION] += apply(
                axes_at(state[:, POSITION])[:, LEVEL].mT, rng.normal(0, SCATTER_M, (len(fit), 2))
            )
            fit.put(state)
            found += filter(None, [self._solve_blind(fit)])
        best = min(found, key=lambda each: each.cost)
        return None if any(each.cost < best.cost + RULING_OUT_COST and _differ(best, each) for each in found) else best

    def _solve_blind(self, fit: NetworkFit) -> Calibration | None:
        fit.converge(DAMPING_FROM_NOTHING_M)
        for _ in range(RELOCATIONS):
            fit.relocate()
            fit.converge(DAMPING_FROM_A_FIX_M)
        return fit.calibration(self._tolerance_m)

    def _prepare(self, sets: MessageSets) -> NetworkFit:
        """A fit of the most useful aircraft, each above the middle of the receivers that hear it."""
        sets, roster = _most_useful(sets), self._roster
        first = run_starts(sets.sent.address)
        row = np.cumsum(first) - 1
        middle = np.add.reduceat(roster.position[sets.heard.receiver], sets.start[first])
        middle /= np.bincount(row, sets.sent.count)[:, None]
        address, weather = sets.sent.address[first], LocalWeather.unknown(len(middle))
        height_m, sigma_m = expected_heights(
            self._traffic, address, weather, roster.ground_height_m(middle), self._at_s
        )
        height = height_m, np.hypot(sigma_m, UNKNOWN_WEATHER_M)
        return NetworkFit(roster, sets, row, at_height(middle, height_m), height, self._at_ns)


def _most_useful(sets: MessageSets) -> MessageSets:
    """For each receiver the aircraft that it shares best, and of each a few sets spread over the window."""
    aircraft = np.unique(sets.sent.address, return_inverse=True)[1]
    pair, heard = np.unique(aircraft[sets.set_of] * MAX_RECEIVERS + sets.heard.receiver, return_counts=True)
    flown, receiver = np.divmod(pair, MAX_RECEIVERS)
    worth = np.minimum(heard, ENOUGH) * np.minimum(np.bincount(flown), ENOUGH)[flown]
    most = max(MOST_AIRCRAFT // len(np.unique(receiver)), AIRCRAFT_A_RECEIVER)
    wanted = np.flatnonzero(np.isin(aircraft, flown[best_of_each(receiver, worth.astype(float), most)]))
    preference = np.minimum(sets.sent.count[wanted], 4) + 2 * dice(sets.sent.time_ns[wanted])
    return sets.take(wanted[best_of_each(aircraft[wanted], preference, SETS_AN_AIRCRAFT)])


def _receivers(sets: MessageSets) -> int:
    return len(np.unique(sets.heard.receiver))


def _without(sets: MessageSets, receiver: int) -> MessageSets:
    """Nothing at all if too few for a fix would be left."""
    return sets.keep_receptions((sets.heard.receiver != receiver) & (_receivers(sets) > FIXING_SITES), at_least=2)


def _is_clean(found: Calibration, heard: int) -> bool:
    """Among few, a fit that leaves one out may have blamed the wrong one, unless the rest fit closely."""
    blames = len(found.receivers) < heard <= SMALL_NETWORK
    return found.noise_m < (CLEARLY_BETTER if blames else SUSPECT_NOISE) * NOISE_AT_FIRST_M


def _differ(one: Calibration, other: Calibration) -> bool:
    _, mine, theirs = np.intersect1d(one.receivers, other.receivers, return_indices=True)
    apart_m = one.clock[mine, OFFSET] - other.clock[theirs, OFFSET]
    sigma_m = np.sqrt(one.covariance.diagonal()[2 * mine + OFFSET])
    return len(mine) > 1 and bool((abs(apart_m - apart_m.mean()) > DIFFERENT_SIGMAS * sigma_m).any())
