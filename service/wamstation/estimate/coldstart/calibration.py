"""Solves a window of message sets for clocks and aircraft together, with no position known and no ADS-B needed."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, apply, dice, quantiles, run_starts, totals
from wamstation.base.geodesy import LIGHT_M_PER_S, length, local_axes, to_ecef, to_geodetic
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import Traffic
from wamstation.estimate.joint import regions
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.joint.conditional import Conditional
from wamstation.estimate.joint.regions import Regional
from wamstation.estimate.receivers.quality import NOISE_AT_FIRST_M
from wamstation.estimate.tracks.locate import MOST_SILENCE_COST, Doubts, best_of_each, locate
from wamstation.estimate.tracks.paths import PathFit, Paths
from wamstation.estimate.tracks.starting import expected_heights
from wamstation.settings import MAX_RECEIVERS

# More than these make the fit slower and no surer.
MOST_AIRCRAFT, AIRCRAFT_A_RECEIVER, SETS_AN_AIRCRAFT = 400, 8, 16
ENOUGH = 8  # receptions of an aircraft, or receivers that hear it
# Nothing has been learnt yet of the receivers' noise or of the weather.
NOISE_M, UNKNOWN_WEATHER_M = NOISE_AT_FIRST_M, 250.0
# A claim is as good as its latency allows, and worse the further it is carried.
CLAIM_SIGMA_M, CLAIM_SIGMA_M_PER_S, MOST_CLAIM_AGE_S = 60.0, 10.0, 10.0
# The fit without claims is no rival if it calibrates fewer than this share of the receivers.
MIN_SHARE_ALONE = 0.8
# The first claims to be decoded may reach only a corner of a large network: less than this share of it.
FAIR_SHARE = 0.5
# Next to no prior: it only holds the common mode, which nothing observes.
CLOCK_PRIOR = np.array([1e6, 2e3]) ** -2.0
# How far a path is expected to move in a step: from above its receivers, and from a fix of its own.
DAMPING_FROM_NOTHING_M, DAMPING_FROM_A_FIX_M = 50_000.0, 15_000.0
# Aircraft are looked for afresh this often, allowing the clocks to be wrong by up to this much.
RELOCATIONS, MOST_SLACK_M = 2, 1000.0
MOST_ITERATIONS = 30
# It has converged when the clocks move less than this, and the loss's scale is down to the noise.
SETTLED_M, SETTLED_SCALE_M = 3.0, 60.0
# A solution is believed when half its residuals are within this, and a receiver when its own are not much worse.
# The longer no such solution is found, the likelier it is that the receivers are just noisy.
TYPICAL_RESIDUAL_M, RELENTING_M_PER_S, MOST_TYPICAL_RESIDUAL_M = 60.0, 3.0, 160.0
# A misplaced antenna may fit most of its aircraft, and a mistimed one is good for more than this share.
RECEIVER_TOLERANCE, GOOD_SHARE = 2.3, 0.75
MIN_RECEPTIONS = 6
# The filter is nearly linear over errors of this size.
MOST_SIGMA_M = 400.0
# Of a start's covariance only what lies within regions is kept, so there a weakly tied part must begin by itself.
WELL_TIED_M = 120.0
# The fit has clocks run straight and aircraft turn evenly, so the filter is told less than it claims.
INFLATION = 4.0
SIGMA_FLOOR = np.array([20.0, 2.0])
# A fit that half the receptions meet is still wrong if the rest are this many times further out.
MOST_TAIL = 2.5
# One antenna that is far from its stated place spoils a small network's fit. So many are left out in turn.
MOST_LEFT_OUT = 3
# It may also be smeared over all of them: a fit this many times as noisy as one without it is not taken.
SUSPECT_NOISE = 2.0
# The culprit stands out when the others fit this many times better without it than without any other.
STANDING_OUT = 1.3
# A small network's noisy fit is put off for this long: more traffic, and the first claims, usually show the culprit.
CULPRIT_PATIENCE_S = 6.0
# Clocks can be made to fit fewer claims than this from any sites.
TESTING_CLAIMS = 3
# Arrival times overrule the claims when their own calibration fits them this many times better.
REFUTING_RATIO = 1.3
# A small network's blind fit is repeated from other beginnings, with the aircraft scattered this far.
SMALL_NETWORK, RIVAL_STARTS, SCATTER_M = 6, 3, 20_000.0
# A rival is another answer when a clock differs by this many sigmas, and is ruled out by this much more cost.
RIVAL_SIGMAS, RIVAL_MARGIN = 4.0, 20.0


@dataclass(frozen=True)
class Calibration:
    """Some receivers' offsets and drifts, in metres, and the covariance of those against their mean."""

    receivers: Ints
    clock: Floats
    covariance: Floats
    noise_m: float  # of the usual receiver
    cost: float
    fitting: Ints  # these receivers, and any that fitted too but were too vague to begin with them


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


def _without_the_worst(sets: MessageSets, fit: PathFit) -> MessageSets:
    """Less the receiver that fitted worst; nothing at all if fewer than three would be left."""
    receiver = fit.sets.heard.receiver
    worst = quantiles(receiver, abs(fit.residual_m), int(receiver.max()) + 1, GOOD_SHARE).argmax()
    return sets.keep_receptions((sets.heard.receiver != worst) & (len(np.unique(receiver)) > 3), at_least=2)


def _well_tied(members: Ints, covariance: Regional) -> Ints:
    """The most clocks that are all known closely against one of them."""
    offsets_m2 = covariance.among(members[None] + 1)[0, ::2, ::2]
    close = offsets_m2.diagonal()[:, None] + offsets_m2.diagonal() - 2 * offsets_m2 < WELL_TIED_M**2
    tied: Ints = members[close[close.sum(axis=1).argmax()]]
    return tied


def _is_clean(found: Calibration, heard: int) -> bool:
    """Among few, a fit that leaves one out may have blamed the wrong one, unless the rest show no strain at all."""
    blames = len(found.receivers) < heard <= SMALL_NETWORK
    return found.noise_m < (STANDING_OUT if blames else SUSPECT_NOISE) * NOISE_M


def _differ(one: Calibration, other: Calibration) -> bool:
    _, mine, theirs = np.intersect1d(one.receivers, other.receivers, return_indices=True)
    apart_m = one.clock[mine, 0] - other.clock[theirs, 0]
    sigma_m = np.sqrt(one.covariance.diagonal()[2 * mine])
    return len(mine) > 1 and bool((abs(apart_m - apart_m.mean()) > RIVAL_SIGMAS * sigma_m).any())


class Calibrator:
    def __init__(self, roster: Roster, clocks: Clocks, traffic: Traffic, use_adsb: bool) -> None:
        self._roster, self._clocks, self._traffic, self._use_adsb = roster, clocks, traffic, use_adsb

    def solve(self, sets: MessageSets, at_ns: int, failing_s: float) -> Calibration | None:
        """ADS-B, where there is some, shows the way. Arrival times have the last word whenever they can."""
        tolerance_m = min(TYPICAL_RESIDUAL_M + RELENTING_M_PER_S * failing_s, MOST_TYPICAL_RESIDUAL_M)
        claiming = self._traffic.claims(sets.sent.address, at_ns / NS_PER_S).is_usable(MOST_CLAIM_AGE_S)
        guided = self._guided(sets.take(claiming & self._use_adsb), sets, at_ns, tolerance_m)
        blind = self._blind(sets, at_ns, tolerance_m)
        # All the receivers by either means come before fewer by either, unless they fit only by passing for noisy.
        whole, heard = next(guided, None), len(np.unique(sets.heard.receiver))
        if not whole or (heard > SMALL_NETWORK and len(whole.receivers) < FAIR_SHARE * heard):
            whole = max(whole, next(blind, None), key=lambda each: len(each.receivers) if each else 0)
        if whole and _is_clean(whole, heard):
            return whole
        fewer = next(filter(None, chain(guided, blind)), None)
        best = whole or fewer
        if whole and fewer:
            times = SUSPECT_NOISE if len(fewer.receivers) < len(whole.receivers) else 1.0
            best = fewer if times * fewer.noise_m < whole.noise_m else whole
        suspect = best and heard <= SMALL_NETWORK and best.noise_m >= SUSPECT_NOISE * NOISE_M
        return None if suspect and failing_s < CULPRIT_PATIENCE_S else best

    def _guided(
        self, claiming: MessageSets, sets: MessageSets, at_ns: int, tolerance_m: float
    ) -> Iterator[Calibration | None]:
        """Attempts by the claims, each without the receiver that fitted the last one worst."""
        for _ in range(MOST_LEFT_OUT + 1):
            if not len(claiming):
                return
            fit = self._prepare(claiming, at_ns)
            self._believe_claims(fit, at_ns)
            found = self._accept(fit, self._iterate(fit, DAMPING_FROM_A_FIX_M), tolerance_m)
            yield found and self._tested(sets, found, len(fit.paths), at_ns, tolerance_m)
            claiming = _without_the_worst(claiming, fit)

    def _blind(self, sets: MessageSets, at_ns: int, tolerance_m: float) -> Iterator[Calibration | None]:
        """The same, by arrival times alone."""
        for _ in range(MOST_LEFT_OUT + 1):
            if not len(sets) or not self._is_solvable(fit := self._prepare(sets, at_ns)):
                return
            found = self._solve_blind(fit, at_ns, tolerance_m)
            yield found and self._against_rivals(found, sets, at_ns, tolerance_m)
            heard = len(np.unique(sets.heard.receiver))
            if found and _is_clean(found, heard):
                return
            if heard <= SMALL_NETWORK:
                yield self._without_one(sets, at_ns, tolerance_m)
                return
            sets = _without_the_worst(sets, fit)

    def _without_one(self, sets: MessageSets, at_ns: int, tolerance_m: float) -> Calibration | None:
        """Among so few, a wrong site spoils all residuals alike. So each is left out, and one must stand out."""
        tried = []
        for receiver in np.unique(sets.heard.receiver).tolist():
            rest = sets.keep_receptions(sets.heard.receiver != receiver, at_least=2)
            solvable = len(rest) and self._is_solvable(fit := self._prepare(rest, at_ns))
            if solvable and (found := self._solve_blind(fit, at_ns, tolerance_m)):
                tried.append((found, rest))
        tried.sort(key=lambda each: each[0].cost)
        if not tried or (len(tried) > 1 and tried[1][0].cost < STANDING_OUT * tried[0][0].cost):
            return None
        return self._against_rivals(*tried[0], at_ns, tolerance_m)

    def _solve_blind(self, fit: PathFit, at_ns: int, tolerance_m: float) -> Calibration | None:
        covariance = self._iterate(fit, DAMPING_FROM_NOTHING_M)
        for _ in range(RELOCATIONS):
            self._relocate(fit, at_ns)
            covariance = self._iterate(fit, DAMPING_FROM_A_FIX_M)
        return self._accept(fit, covariance, tolerance_m)

    def _against_rivals(
        self, first: Calibration, sets: MessageSets, at_ns: int, tolerance_m: float
    ) -> Calibration | None:
        """The best of several fits, or None while another, with other clocks, fits about as well."""
        if len(first.receivers) > SMALL_NETWORK:
            return first
        found, rng = [first], np.random.default_rng(0)
        for _ in range(RIVAL_STARTS):
            fit = self._prepare(sets, at_ns)
            level = local_axes(*to_geodetic(fit.paths.state[:, :3])[:2])[:, :2]
            fit.paths.state[:, :3] += apply(level.mT, rng.normal(0, SCATTER_M, (len(level), 2)))
            fit.evaluate()
            found += filter(None, [self._solve_blind(fit, at_ns, tolerance_m)])
        best = min(found, key=lambda each: each.cost)
        contested = any(each.cost < best.cost + RIVAL_MARGIN and _differ(best, each) for each in found)
        return None if contested else best

    def _tested(
        self, sets: MessageSets, claimed: Calibration, claims: int, at_ns: int, tolerance_m: float
    ) -> Calibration | None:
        """The calibration by the claims, unless arrival times alone give a clearly better one, or rule it out."""
        fit = self._prepare(sets.keep_receptions(np.isin(sets.heard.receiver, claimed.receivers), at_least=2), at_ns)
        if not self._is_solvable(fit):
            return claimed
        heard = claimed.receivers + 1 < len(fit.clock)
        fit.clock[claimed.receivers[heard] + 1] = claimed.clock[heard]
        fit.evaluate()
        self._relocate(fit, at_ns)
        before_m = np.median(abs(fit.residual_m))
        alone = self._accept(fit, self._iterate(fit, DAMPING_FROM_A_FIX_M), tolerance_m)
        if not alone or len(alone.receivers) < MIN_SHARE_ALONE * len(claimed.receivers):
            telling_m = abs(fit.residual_m[fit.sets.sent.count[fit.sets.set_of] > 3])
            ruled_out = claims < TESTING_CLAIMS and len(telling_m) and np.median(telling_m) > MOST_TAIL * tolerance_m
            return None if ruled_out else claimed
        return alone if before_m > REFUTING_RATIO * np.median(abs(fit.residual_m)) else claimed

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
        return PathFit(self._roster, sets, row, paths, np.full(self._roster.rows, NOISE_M**2), at_ns)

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

    def _iterate(self, fit: PathFit, damping_m: float) -> Regional | None:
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
            settled = np.median(abs(moved_m - np.median(moved_m))) < SETTLED_M and scale_m < SETTLED_SCALE_M
            if covariance is None or settled:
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
        noise_m2 = np.full(self._roster.rows, NOISE_M**2 + min(np.median(abs(fit.residual_m)), MOST_SLACK_M) ** 2)
        fixes = locate(sets, row, seed, height, Doubts(noise_m2, 0 * noise_m2), listening, at_ns, self._roster).best()
        before, cost = fit.paths.state, fit.cost()
        fit.paths.state = fixes.state
        fit.evaluate()
        better = (fit.cost() < cost + MOST_SILENCE_COST) & (sets.sent.count[seed] >= 3)
        fit.paths.state = np.where((better & np.isfinite(length(fixes.state)))[:, None], fixes.state, before)
        fit.evaluate()

    def _accept(self, fit: PathFit, covariance: Regional | None, tolerance_m: float) -> Calibration | None:
        """The receivers that fit and whose clocks are well determined, the vaguest being dropped in turn."""
        if covariance is None:
            return None
        receiver, size_m, receivers = fit.sets.heard.receiver, abs(fit.residual_m), len(fit.clock) - 1
        # Three receivers fit any clocks, unless the position is claimed.
        telling: Bools = np.isfinite(size_m) & (
            (fit.sets.sent.count[fit.sets.set_of] > 3) | (fit.paths.claim_weight[fit.row_of, 0] > 0)
        )
        if not telling.any() or np.median(size_m[telling]) > tolerance_m:
            return None
        own_m = quantiles(receiver[telling], size_m[telling], receivers, GOOD_SHARE)
        usual_m = max(float(np.quantile(size_m[telling], GOOD_SHARE)), NOISE_M)
        if usual_m > MOST_TAIL * tolerance_m:
            return None
        enough = totals(receiver, telling, receivers) >= MIN_RECEPTIONS
        members = np.flatnonzero(enough & (own_m < RECEIVER_TOLERANCE * usual_m))
        fitting = members
        if len(self._roster.sites) > regions.MOST_CLOCKS and len(members):
            members = _well_tied(members, covariance)
        while len(members) > 1:
            centring = np.kron(np.eye(len(members)) - 1 / len(members), np.eye(2))
            against_mean = centring @ covariance.among(members[None] + 1)[0] @ centring
            sigma_m = np.sqrt(against_mean.diagonal()[::2])
            if sigma_m.max() < MOST_SIGMA_M:
                floor = np.diag(np.tile(SIGMA_FLOOR**2, len(members)))
                return Calibration(
                    members,
                    fit.clock[members + 1],
                    INFLATION * against_mean * (usual_m / NOISE_M) ** 2 + floor,
                    usual_m,
                    float(fit.cost().sum()),
                    fitting,
                )
            members = members[sigma_m < max(MOST_SIGMA_M, sigma_m.max() * 0.7)]
        return None
