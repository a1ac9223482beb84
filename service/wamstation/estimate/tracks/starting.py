"""Starts tracks for the Mode S aircraft that have none, and keeps the reason when it cannot."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, apply, best_of_each, run_starts
from wamstation.base.geodesy import length, to_geodetic
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import NO_NETWORK, MessageSets
from wamstation.decode.aircraft import Traffic
from wamstation.estimate.context import Context
from wamstation.estimate.fitting.locate import Fixes, locate
from wamstation.estimate.fitting.normal_points import NormalPoints, PlaceTest
from wamstation.estimate.fitting.tdoa import FIXING_SITES, PathVariance
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.models.altitude import (
    AIRSPACE_MIDDLE_M,
    AIRSPACE_SIGMA_M,
    ALTITUDE_TIMEOUT_S,
    FIRST_HEIGHT_SIGMA_M,
    LocalWeather,
    is_flying,
)
from wamstation.estimate.models.kinematics import KINEMATIC, LEVEL, POSITION, STILL_M_PER_S, VELOCITY, axes_at
from wamstation.estimate.tracks import assessing
from wamstation.estimate.tracks.alternatives import MIRROR, Alternatives
from wamstation.estimate.tracks.heights import LEAST_APART_M
from wamstation.estimate.tracks.life_cycle import REMEMBERED_S, LifeCycle
from wamstation.estimate.tracks.table import Tracks
from wamstation.estimate.weather.field import Weather
from wamstation.messages import UnlocatedCause

# A path is nearly straight over this time, and more sets than this add cost and little else.
WINDOW_S, MOST_SETS = 8.0, 10
# This spreads the first tracks of a large network over a few bins.
MOST_AIRCRAFT_A_BIN = 400
# More tracks than this for one address mean that something else is wrong.
MOST_TRACKS_AN_ADDRESS = 3
# After a failure an aircraft waits for new evidence: this long, growing with each failure up to the limit.
RETRY_S, LONGEST_RETRY_S = 0.5, 3.0
# Two unknowns of position, and two receptions more to check them. Two aircraft with one address each explain half.
LEAST_FITTED, LEAST_FITTED_SHARE = 4, 0.45
# Ducts carry signals this far beyond the radio horizon, but so seldom that such a fix needs a site to spare.
MOST_HORIZON_SIGMAS = 4.0
# Where a place and its mirror merge the fix is vague, and a track that starts there may leave on the wrong one.
# A site to spare tells in the end, so there it need only be good enough to come within the largest radius.
MOST_SIGMA_M, MOST_CHECKED_SIGMA_M = 1500.0, 15_000.0
# A supersonic track must be updated this often before it is confirmed.
SUPERSONIC_UPDATES = 10
# A place this near a recent track is not there by chance, by this log-likelihood ratio.
HINT_RADIUS_M, HINT_SPEED_M_PER_S, HINT_LOG_RATIO = 3000.0, 300.0, 9.0
# The fit takes the clocks as known and its data are not used again, so the filter starts less sure: in m and m/s.
START_SIGMA = np.repeat([150.0, 10.0], 3)


def flaws(fixes: Fixes, least_fitted_share: float, checked: Bools | bool) -> list[UnlocatedCause | None]:
    """Why each fix is not good enough for a track, or None where it is. A `checked` one has a site to spare."""
    misfit = fixes.fitted < np.maximum(LEAST_FITTED, least_fitted_share * (fixes.fitted + fixes.refused))
    found = np.full(len(fixes), None)
    plain = (fixes.sigma_m < MOST_SIGMA_M) & (fixes.horizon_sigmas < MOST_HORIZON_SIGMAS)
    found[~np.where(checked, fixes.sigma_m < MOST_CHECKED_SIGMA_M, plain)] = "poor_geometry"
    found[misfit] = "inconsistent"
    return list(found)


PlaceTester = Callable[[NormalPoints], PlaceTest]


def start(
    tracks: Tracks, address: Ints, network: Ints, fixes: Fixes, place_test: PlaceTester, roster: Roster, now_s: float
) -> tuple[Ints, PlaceTest]:
    """Start tracks, and weigh their alternatives by their own sets. Returns their rows, and that test of each."""
    covariance = fixes.covariance[:, KINEMATIC, KINEMATIC] + np.diag(START_SIGMA**2)
    rows = tracks.start(address, network, fixes.state[:, KINEMATIC], covariance, Alternatives.new(len(fixes)), now_s)
    test = place_test(replace(fixes.points, source=tracks.life.track_id[rows]))
    assessing.weigh(tracks, rows, test, roster, 0.0, now_s)
    return rows, test


def expected_heights(
    traffic: Traffic, address: Ints, weather: LocalWeather, ground_m: Floats, now_s: float
) -> tuple[Floats, Floats]:
    """What each aircraft's own reports say of its geometric height, and the sigma of that."""
    aircraft, row = traffic.aircraft, traffic.rows(address)
    has_altitude = (aircraft.altitude_s[row] > now_s - ALTITUDE_TIMEOUT_S) & (row >= 0)
    altitude_m = np.where(has_altitude, aircraft.altitude_m[row], np.nan)
    on_ground = aircraft.on_ground[row] & (row >= 0) & ~is_flying(altitude_m - ground_m, 0.0)
    height_m = np.where(on_ground, ground_m, np.where(has_altitude, weather.height_m(altitude_m), AIRSPACE_MIDDLE_M))
    return height_m, np.where(has_altitude | on_ground, FIRST_HEIGHT_SIGMA_M, AIRSPACE_SIGMA_M)


@dataclass
class _Failure:
    cause: UnlocatedCause
    retry_s: float
    attempts: int
    any_height_due: bool  # at every other attempt, since the altitude may be what is wrong


class Initiator:
    def __init__(
        self, context: Context, clocks: Clocks, weather: Weather, tracks: Tracks, place_test: PlaceTester
    ) -> None:
        self._roster, self._timebase, self._traffic = context.roster, context.timebase, context.traffic
        self._clocks, self._place_test, self._use_adsb = clocks, place_test, context.tracking.use_adsb
        self._weather, self._tracks, self.life_cycle = weather, tracks, LifeCycle(tracks)
        self._unexplained: deque[tuple[float, MessageSets]] = deque()
        self._failures: dict[int, _Failure] = {}

    def causes(self) -> dict[int, UnlocatedCause]:
        return {address: failure.cause for address, failure in self._failures.items()}

    def review(self, now_s: float) -> None:
        """Confirm and end tracks. An aircraft whose track was wrong waits before it is tried again."""
        tracks = self._tracks
        unproven = (length(tracks.velocity) > assessing.SUPERSONIC_M_PER_S) & (tracks.life.updates < SUPERSONIC_UPDATES)
        for address in self.life_cycle.review(now_s, unproven).tolist():
            self._note_failure(address, "inconsistent", now_s)
        while self._unexplained and self._unexplained[0][0] < now_s - WINDOW_S:
            self._unexplained.popleft()
        self._failures = {a: failure for a, failure in self._failures.items() if failure.retry_s > now_s - WINDOW_S}

    def step(self, unexplained: MessageSets, variance: PathVariance, end_ns: int) -> None:
        """Take the sets that no track accepted, and start the tracks that they and their forerunners support."""
        now_s, tracked = end_ns / NS_PER_S, self._tracks.life.address
        self._unexplained.append((now_s, unexplained))
        fresh = np.unique(unexplained.sent.address[unexplained.site_counts(self._roster.site_label) >= FIXING_SITES])
        fresh = fresh[tracked.searchsorted(fresh, "right") - tracked.searchsorted(fresh) < MOST_TRACKS_AN_ADDRESS]
        due = [a for a in fresh.tolist() if a not in self._failures or self._failures[a].retry_s <= now_s]
        if not due:
            return
        sets = MessageSets.join([sets for _, sets in self._unexplained])
        sets = sets.take(np.isin(sets.sent.address, due[:MOST_AIRCRAFT_A_BIN]))
        sets = self._best_sets(sets.retimed(self._timebase, self._clocks.network != NO_NETWORK, at_least=2), end_ns)
        if len(sets) and len(started := self._start(sets, variance, end_ns)):
            self._unexplained = deque(
                (time_s, sets.take(~np.isin(sets.sent.address, started))) for time_s, sets in self._unexplained
            )

    def _best_sets(self, sets: MessageSets, end_ns: int) -> MessageSets:
        """For each aircraft its best sets. The first is the one to start from: new, and widely heard."""
        sites, age_s = sets.site_counts(self._roster.site_label), (end_ns - sets.sent.time_ns) / NS_PER_S
        # Three sites come first; then each site more, to five, is worth half a second of age.
        fixing = sites >= FIXING_SITES
        worth = 100.0 * fixing + np.minimum(sites, 5) - 2 * age_s + 0.5 * np.isfinite(sets.sent.altitude_m)
        chosen = best_of_each(sets.sent.address, worth, MOST_SETS)
        first = run_starts(sets.sent.address[chosen])
        return sets.take(chosen[fixing[chosen[first]][np.cumsum(first) - 1]])

    def _start(self, sets: MessageSets, variance: PathVariance, end_ns: int) -> Ints:
        """Locate each aircraft. Returns the addresses whose fixes were good enough for a track."""
        now_s, roster, first = end_ns / NS_PER_S, self._roster, run_starts(sets.sent.address)
        row, seed = np.cumsum(first) - 1, np.flatnonzero(first)
        address, receiver = sets.sent.address[seed], sets.heard.receiver[sets.start[seed]]
        near = roster.position[receiver]
        weather = self._weather.at(near, now_s)
        said_m, sigma_m = expected_heights(self._traffic, address, weather, roster.height_m[receiver], now_s)
        own_m = weather.height_m(sets.sent.altitude_m[seed])
        said_m = np.where(np.isfinite(own_m), own_m, said_m)
        free = self._tries_any_height(address, now_s) & (sigma_m < AIRSPACE_SIGMA_M)
        height = np.where(free, AIRSPACE_MIDDLE_M, said_m), np.where(free, AIRSPACE_SIGMA_M, sigma_m)
        if (fixes := locate(sets, row, seed, height, variance, end_ns, roster.antennas)) is None:
            return address[:0]
        redundancy = np.maximum.reduceat(sets.site_counts(roster.site_label), seed) - FIXING_SITES
        causes = flaws(fixes, LEAST_FITTED_SHARE, redundancy > 0)
        for each, cause, judged in zip(address.tolist(), causes, fixes.fitted + fixes.refused, strict=True):
            if cause and judged >= LEAST_FITTED:
                self._note_failure(each, cause, now_s)
        # A start at any height must find the altitude to be what was wrong. It must have one more site for that, or
        # else stand still, as a test transponder does and a fit to one bad path does not.
        refuted = free & (abs(to_geodetic(fixes.state[:, POSITION])[2] - said_m) > 2 * LEAST_APART_M)
        vague = np.sqrt(np.trace(fixes.covariance[:, VELOCITY, VELOCITY], axis1=1, axis2=2))
        still = length(fixes.state[:, VELOCITY]) + vague < 3 * STILL_M_PER_S
        good = np.array([cause is None for cause in causes]) & (~free | refuted & (redundancy + still > 1))
        for each in address[free & ~good].tolist():
            self._failures[each].any_height_due = False
        if good.any():
            tracks, network = self._tracks, self._clocks.network[receiver[good]]
            rows, test = start(tracks, address[good], network, fixes.take(good), self._place_test, roster, now_s)
            tracks.reported.set_refuted(rows[refuted[good]], True)
            self._weigh_hints(now_s)
            assessing.yield_to_mirrors(tracks, rows, test, roster, now_s)
            self._weigh_hints(now_s)
        return address[np.flatnonzero(good)]

    def _note_failure(self, address: int, cause: UnlocatedCause, now_s: float) -> None:
        last = self._failures.get(address)
        attempts, any_height_due = (last.attempts + 1, not last.any_height_due) if last else (1, False)
        retry_s = now_s + min(RETRY_S * attempts, LONGEST_RETRY_S)
        self._failures[address] = _Failure(cause, retry_s, attempts, any_height_due)

    def _tries_any_height(self, address: Ints, now_s: float) -> Bools:
        """Wrong clocks also fit some height. Only where most aircraft fit their altitudes may one be set aside."""
        life, refuted = self._tracks.life, self._tracks.reported.refuted
        fitting = life.confirmed & ~refuted & (life.site_count > FIXING_SITES) & (life.updated_s > now_s - RETRY_S)
        misfits = {each: failure for each, failure in self._failures.items() if failure.cause == "inconsistent"}
        due = [each for each, failure in misfits.items() if failure.any_height_due]
        return np.isin(address, due if fitting.sum() > 2 * len(misfits) else [])

    def _weigh_hints(self, now_s: float) -> None:
        """Of the tracks that have just begun. A claim that chose the place could not be checked by it, so that may
        only cast doubt.
        """
        alternatives, rows = self._tracks.alternatives, np.flatnonzero(self._tracks.life.born_s == now_s)
        address = self._tracks.life.address[rows]
        alternatives.weigh(rows, MIRROR, HINT_LOG_RATIO * self._sides(rows, *self._hints(address, now_s)))
        alternatives.reopen(rows[self._sides(rows, *self._claimed(address, now_s)) < 0], MIRROR)

    def _sides(self, rows: Ints, place: Floats, radius_m: Floats) -> Floats:
        """1 where only the track is within this radius of this place, and -1 where only its mirror is."""
        position = self._tracks.position[rows]
        near_m = apply(axes_at(position)[:, LEVEL], place - position)
        own, other = (
            length(near_m - each) < radius_m for each in (0.0, self._tracks.alternatives.apart_m[rows, MIRROR])
        )
        sides: Floats = 1.0 * own - other
        return sides

    def _hints(self, address: Ints, now_s: float) -> tuple[Floats, Floats]:
        """For each aircraft, a place and a radius within which its last track would put it."""
        place, radius_m = np.zeros((len(address), 3)), np.zeros(len(address))
        for i, each in enumerate(address.tolist()):
            if (last := self.life_cycle.ended.get(each)) and last.trusted and now_s - last.time_s < REMEMBERED_S:
                place[i], radius_m[i] = last.position, HINT_RADIUS_M + HINT_SPEED_M_PER_S * (now_s - last.time_s)
        return place, radius_m

    def _claimed(self, address: Ints, now_s: float) -> tuple[Floats, Floats]:
        """The same, by each one's own claim."""
        aircraft, row = self._traffic.aircraft, self._traffic.rows(address)
        age_s = np.where((row >= 0) & self._use_adsb, now_s - aircraft.claim_s[row], np.inf)
        return aircraft.claim[row], np.where(age_s < WINDOW_S, HINT_RADIUS_M + HINT_SPEED_M_PER_S * age_s, 0.0)
