"""Synchronises receivers from nothing: no clock, no position and, if need be, no ADS-B."""

from dataclasses import dataclass

import numpy as np

from wamstation.arrays import Bools, Floats, Ints, dice, quantiles, run_starts, totals
from wamstation.correlate.alignment import align, match_coarsely
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.clocks import Clocks, entries
from wamstation.estimate.conditional import Conditional
from wamstation.estimate.initiation import expected_heights
from wamstation.estimate.locate import MOST_SILENCE_COST, best_of_each, locate
from wamstation.estimate.paths import PathFit, Paths
from wamstation.geodesy import LIGHT_M_PER_S, length, to_ecef, to_geodetic
from wamstation.modes.traffic import Traffic
from wamstation.roster import Roster
from wamstation.settings import MAX_RECEIVERS
from wamstation.timebase import NS_PER_S

# More data than this makes the start slower and no surer.
MOST_RECEPTIONS = 150_000
MOST_AIRCRAFT, AIRCRAFT_A_RECEIVER = 400, 8
ENOUGH = 8  # receptions of an aircraft, or receivers that hear it
SETS_AN_AIRCRAFT = 16
NOISE_M = 35.0
UNKNOWN_WEATHER_M = 250.0
MOST_CLAIM_AGE_S = 10.0
CLAIM_SIGMA_M, CLAIM_SIGMA_M_PER_S = 60.0, 10.0
# Next to no prior: it only holds the common mode, which nothing observes.
CLOCK_PRIOR = np.array([1e6, 2e3]) ** -2.0
MOST_ITERATIONS = 30
SETTLED_M = 3.0
# A solution is believed when half its residuals are within this, and a receiver when its own are not much worse.
MOST_TYPICAL_RESIDUAL_M = 70.0
# A misplaced antenna may fit most of its aircraft, and a mistimed one is good for more than this share.
RECEIVER_TOLERANCE, GOOD_SHARE = 2.5, 0.75
MIN_RECEPTIONS = 6
# The filter is nearly linear over errors of this size.
MOST_SIGMA_M = 400.0
# The fit has clocks run straight and aircraft turn evenly, so the filter is told less than it claims.
INFLATION = 4.0
SIGMA_FLOOR = np.array([20.0, 2.0])


@dataclass(frozen=True)
class Synchronisation:
    """The errors of some receivers' lines at one time, in seconds and as a rate, and their covariance in metres."""

    receivers: Ints
    error_s: Floats
    rate_error: Floats
    covariance: Floats


def redundancy(places: Ints) -> Floats:
    """What an aircraft at a known height, heard from this many sites, gives each of them towards its clock.

    Summed over all, this is the patent's solvability condition: N P >= N + P (D + 1), with D = 2.
    """
    return np.maximum(places - 3, 0) / np.maximum(places, 1)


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


class ColdStart:
    def __init__(self, roster: Roster, clocks: Clocks, traffic: Traffic, use_adsb: bool) -> None:
        self._roster, self._clocks, self._traffic, self._use_adsb = roster, clocks, traffic, use_adsb
        self._noise_m2 = np.full(MAX_RECEIVERS, NOISE_M**2)
        self.unsolvable = np.zeros(MAX_RECEIVERS, bool)  # shares traffic, but too little to be calibrated by it

    def attempt(self, sets: MessageSets, at_ns: int) -> list[Synchronisation]:
        """Try to make networks of the receivers in `sets`."""
        if len(sets.heard) > MOST_RECEPTIONS:
            sets = sets.take(dice(sets.sent.address) < MOST_RECEPTIONS / len(sets.heard))
        receiver = sets.heard.receiver
        error_s, rate_error, label = align(sets, at_ns, int(receiver.max()) + 1)
        late_ns = error_s[receiver] * NS_PER_S + rate_error[receiver] * (sets.heard.time_ns - at_ns)
        sets.heard.time_ns = sets.heard.time_ns - np.rint(late_ns).astype(np.int64)

        found = []
        self.unsolvable[receiver] = False
        for group in np.flatnonzero(np.bincount(label[label >= 0]) > 1):
            matched = match_coarsely(sets.keep_receptions(label[receiver] == group))
            solution = self._solve(matched, at_ns) if len(matched) else None
            if solution is None:
                self.unsolvable[: len(label)] |= label == group
                continue
            members, clock, covariance = solution
            offset_s, rate = clock.T / LIGHT_M_PER_S
            # The fit's clock runs on coarse time, so its drift also acts over the coarse error.
            found.append(
                Synchronisation(
                    members,
                    error_s[members] * (1 - rate) + offset_s,
                    rate_error[members] * (1 - rate) + rate,
                    covariance,
                )
            )
        return found

    def _solve(self, sets: MessageSets, at_ns: int) -> tuple[Ints, Floats, Floats] | None:
        """ADS-B, where there is some, shows the way. Arrival times have the last word whenever they can."""
        by_claims = None
        claiming = self._traffic.claims(sets.sent.address, at_ns / NS_PER_S).is_usable(MOST_CLAIM_AGE_S)
        if self._use_adsb and claiming.any():
            guided = self._prepare(sets.take(claiming), at_ns)
            self._believe_claims(guided, at_ns)
            by_claims = self._accept(guided, self._iterate(guided, damping_m=1e4))

        fit = self._prepare(sets, at_ns)
        if not self._is_solvable(fit):
            return by_claims
        if by_claims:
            fit.clock[: len(guided.clock)] = guided.clock[: len(fit.clock)]
            self._relocate(fit, at_ns)
            if alone := self._accept(fit, self._iterate(fit, damping_m=1e4)):
                return alone if len(alone[0]) >= len(by_claims[0]) * 0.8 else by_claims
            return by_claims
        self._iterate(fit, damping_m=5e4)
        for _ in range(2):
            self._relocate(fit, at_ns)
            covariance = self._iterate(fit, damping_m=2e4)
        return self._accept(fit, covariance)

    def _prepare(self, sets: MessageSets, at_ns: int) -> PathFit:
        """A fit of the most useful aircraft, each above the middle of the receivers that hear it."""
        sets = _most_useful(sets)
        first = run_starts(sets.sent.address)
        row = np.cumsum(first) - 1
        middle = np.add.reduceat(self._roster.position[sets.heard.receiver], sets.start[first])
        middle /= np.bincount(row, sets.sent.count)[:, None]
        height_m, sigma_m = expected_heights(
            self._traffic, sets.sent.address[first], self._clocks, middle, self._roster, at_ns / NS_PER_S
        )
        paths = Paths.at(to_ecef(*to_geodetic(middle)[:2], height_m), height_m, np.hypot(sigma_m, UNKNOWN_WEATHER_M))
        return PathFit(self._roster, sets, row, paths, self._noise_m2, at_ns)

    def _believe_claims(self, fit: PathFit, at_ns: int) -> None:
        """Tie each path to its claims, carried to `at_ns`."""
        address = fit.sets.sent.address
        claims = self._traffic.claims(address[run_starts(address)], at_ns / NS_PER_S)
        fit.paths.claim[:] = fit.paths.state[:, :6] = np.hstack([claims.position, claims.velocity])
        fit.paths.claim_weight[:, 0] = (CLAIM_SIGMA_M + CLAIM_SIGMA_M_PER_S * abs(claims.age_s)) ** -2.0
        fit.paths.claim_weight[:, 1] = CLAIM_SIGMA_M_PER_S**-2.0
        fit.evaluate()

    def _is_solvable(self, fit: PathFit) -> bool:
        pair = np.unique(fit.row_of * MAX_RECEIVERS + self._roster.place[fit.sets.heard.receiver])
        places = np.bincount(pair // MAX_RECEIVERS)
        return bool((redundancy(places) * places).sum() >= len(np.unique(pair % MAX_RECEIVERS)))

    def _iterate(self, fit: PathFit, damping_m: float) -> Floats | None:
        """Fit paths and clocks under a loss whose scale shrinks with the residuals."""
        rows = Conditional.new(np.zeros((len(fit.paths), 1)), np.zeros((len(fit.paths), 1, 1)))
        rows.link(fit.sets, fit.row_of[fit.sets.start], np.ones(len(fit.row_of), bool), 0.0)
        covariance, scale_m = None, np.inf
        for _ in range(MOST_ITERATIONS):
            typical_m = float(np.median(abs(fit.residual_m)))
            scale_m = min(max(typical_m - NOISE_M, 0.0) * 2, scale_m)
            # A path that fits worse than the rest is lost, and must not drag the clocks after it.
            slack_m = np.maximum(scale_m, 3 * (fit.typical_residual_m() - NOISE_M))
            before_m = fit.clock[:, 0].copy()
            covariance = fit.step_all(slack_m, rows.links, damping_m, CLOCK_PRIOR)
            moved_m = (fit.clock[:, 0] - before_m)[fit.sets.heard.receiver + 1]
            if covariance is None or np.median(abs(moved_m - np.median(moved_m))) < SETTLED_M > scale_m / 20:
                break
        return covariance

    def _relocate(self, fit: PathFit, at_ns: int) -> None:
        """Look for each aircraft afresh on the present clocks: it may have settled on a mirror."""
        sets, row = fit.sets.take(np.arange(len(fit.sets))), fit.row_of[fit.sets.start]
        clock = fit.clock[sets.heard.receiver + 1] / LIGHT_M_PER_S
        late_ns = clock[:, 0] * NS_PER_S + clock[:, 1] * (sets.heard.time_ns - at_ns)
        sets.heard.time_ns -= np.rint(late_ns).astype(np.int64)
        seed = best_of_each(row, sets.sent.count.astype(float), 1)
        height = fit.paths.height_m, fit.paths.height_sigma_m
        listening = np.unique(sets.heard.receiver)
        fit.evaluate()
        noise_m2 = self._noise_m2 + min(np.median(abs(fit.residual_m)), 1000.0) ** 2
        fixes = locate(sets, row, seed, height, noise_m2, listening, at_ns, self._roster)
        before, cost = fit.paths.state, fit.cost()
        fit.paths.state = fixes.state
        fit.evaluate()
        better = (fit.cost() < cost + MOST_SILENCE_COST) & (sets.sent.count[seed] >= 3)
        fit.paths.state = np.where((better & np.isfinite(length(fixes.state)))[:, None], fixes.state, before)
        fit.evaluate()

    def _accept(self, fit: PathFit, covariance: Floats | None) -> tuple[Ints, Floats, Floats] | None:
        """The receivers that the fit has calibrated, their clocks, and the covariance of those against their mean."""
        if covariance is None:
            return None
        receiver, size_m, receivers = fit.sets.heard.receiver, abs(fit.residual_m), len(fit.clock) - 1
        telling: Bools = np.isfinite(size_m) & (
            (fit.sets.sent.count[fit.sets.set_of] > 3) | (fit.paths.claim_weight[fit.row_of, 0] > 0)
        )
        if not telling.any() or np.median(size_m[telling]) > MOST_TYPICAL_RESIDUAL_M:
            return None
        own_m = quantiles(receiver[telling], size_m[telling], receivers, GOOD_SHARE)
        usual_m = max(np.quantile(size_m[telling], GOOD_SHARE), NOISE_M * 0.8)
        enough = totals(receiver, telling, receivers) >= MIN_RECEPTIONS
        members = np.flatnonzero(enough & (own_m < RECEIVER_TOLERANCE * usual_m))
        while len(members) > 1:
            centring = np.kron(np.eye(len(members)) - 1 / len(members), np.eye(2))
            against_mean = centring @ covariance[np.ix_(entries(members), entries(members))] @ centring
            sigma_m = np.sqrt(against_mean.diagonal()[::2])
            if sigma_m.max() < MOST_SIGMA_M:
                floor = np.diag(np.tile(SIGMA_FLOOR**2, len(members)))
                return members, fit.clock[members + 1], INFLATION * against_mean + floor
            members = members[sigma_m < max(MOST_SIGMA_M, sigma_m.max() * 0.7)]
        return None
