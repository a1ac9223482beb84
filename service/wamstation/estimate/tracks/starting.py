"""Starts tracks for the aircraft that have none, and keeps the reason when it cannot."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, run_starts
from wamstation.base.geodesy import to_geodetic
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.correlate.sets import NO_NETWORK, MessageSets
from wamstation.decode.aircraft import Traffic
from wamstation.estimate.joint.altitude import AIRSPACE_MIDDLE_M, ALTITUDE_TIMEOUT_S
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.receivers.quality import Quality
from wamstation.estimate.tracks.heights import LEAST_APART_M
from wamstation.estimate.tracks.locate import Doubts, Fixes, best_of_each, locate
from wamstation.estimate.tracks.table import SURE_ODDS, Tracks
from wamstation.messages import UnlocatedCause

# A path is nearly straight over this time, and more sets than this add cost and little else.
WINDOW_S, MOST_SETS = 8.0, 10
# This spreads the first tracks of a large network over a few bins.
MOST_AIRCRAFT_A_BIN = 400
# After a failure an aircraft waits for new evidence: this long, growing with each failure up to the limit.
RETRY_S, LONGEST_RETRY_S = 0.5, 3.0
# Two unknowns of position, and two receptions more to check them.
MIN_FITTED = 4
# Two aircraft with one address each explain half of the sets.
MIN_FITTED_SHARE = 0.45
# Four sigmas beyond the radio horizon of a receiver that heard it.
MOST_RANGE_COST = 8.0
# Where the two candidates merge the fix is vague, and a track that starts there may leave on the wrong one.
MOST_SIGMA_M = 1500.0
# A candidate this near a recent track, or the aircraft's own claim, is not there by chance.
HINT_RADIUS_M, HINT_SPEED_M_PER_S, HINT_AGE_S = 3000.0, 300.0, 120.0
# How well the height is known from a pressure altitude or the nearest antenna, and from nothing.
ALTITUDE_SIGMA_M, NO_ALTITUDE_SIGMA_M = 150.0, 4000.0
# The fit takes the clocks as known and its data are not used again, so the filter starts much less sure.
START_INFLATION = 4.0
START_SIGMA = np.repeat([150.0, 10.0], 3)


@dataclass
class _Failure:
    cause: UnlocatedCause
    retry_s: float
    attempts: int
    any_height_due: bool  # at every other attempt, since the altitude may be what is wrong


def expected_heights(
    traffic: Traffic, address: Ints, clocks: Clocks, near: Floats, roster: Roster, now_s: float
) -> tuple[Floats, Floats]:
    """What each aircraft's own reports say of its geometric height, and the sigma of that."""
    aircraft, row = traffic.aircraft, traffic.rows(address)
    on_ground = aircraft.on_ground[row] & (row >= 0)
    has_altitude = (aircraft.altitude_s[row] > now_s - ALTITUDE_TIMEOUT_S) & (row >= 0)
    height_m = np.where(has_altitude, clocks.height_m(aircraft.altitude_m[row]), AIRSPACE_MIDDLE_M)
    sigma_m = np.where(has_altitude, ALTITUDE_SIGMA_M, NO_ALTITUDE_SIGMA_M)
    if on_ground.any():
        height_m[on_ground], sigma_m[on_ground] = roster.ground_height_m(near[on_ground]), ALTITUDE_SIGMA_M
    return height_m, sigma_m


class Initiator:
    def __init__(self, roster: Roster, timebase: Timebase, clocks: Clocks, quality: Quality, traffic: Traffic) -> None:
        self._roster, self._timebase, self._clocks = roster, timebase, clocks
        self._quality, self._traffic = quality, traffic
        self._unexplained: deque[tuple[float, MessageSets]] = deque()
        self._failures: dict[int, _Failure] = {}
        self._last_seen: dict[int, tuple[float, Floats]] = {}

    def causes(self) -> dict[int, UnlocatedCause]:
        return {address: failure.cause for address, failure in self._failures.items()}

    def remember(self, address: int, position: Floats, now_s: float) -> None:
        """A good track ended here. That tells its successor from a mirror."""
        self._last_seen[address] = now_s, position

    def note_failure(self, address: int, cause: UnlocatedCause, now_s: float) -> None:
        last = self._failures.get(address)
        attempts, any_height_due = (last.attempts + 1, not last.any_height_due) if last else (1, False)
        retry_s = now_s + min(RETRY_S * attempts, LONGEST_RETRY_S)
        self._failures[address] = _Failure(cause, retry_s, attempts, any_height_due)

    def step(self, unexplained: MessageSets, tracks: Tracks, listening: Ints, end_ns: int) -> None:
        """Take the sets that no track accepted, and start the tracks that they and their forerunners support."""
        now_s = end_ns / NS_PER_S
        self._forget(now_s)
        if not len(unexplained):
            return
        self._unexplained.append((now_s, unexplained))
        fresh = unexplained.sent.address[unexplained.places(self._roster.place) >= 3]
        due = [a for a in np.unique(fresh).tolist() if a not in self._failures or self._failures[a].retry_s <= now_s]
        if not due:
            return
        sets = MessageSets.join([sets for _, sets in self._unexplained])
        sets = sets.take(np.isin(sets.sent.address, due[:MOST_AIRCRAFT_A_BIN]))
        sets = sets.retimed(self._timebase, self._clocks.network != NO_NETWORK, at_least=2)
        sets, row, seed = self._choose_sets(sets, end_ns)
        if len(seed) and len(started := self._start(sets, row, seed, tracks, listening, end_ns)):
            self._unexplained = deque(
                (time_s, sets.take(~np.isin(sets.sent.address, started))) for time_s, sets in self._unexplained
            )

    def _start(self, sets: MessageSets, row: Ints, seed: Ints, tracks: Tracks, listening: Ints, end_ns: int) -> Ints:
        """Locate each aircraft from its chosen sets. Returns the addresses whose fixes were good enough for a track."""
        now_s = end_ns / NS_PER_S
        address, receiver = sets.sent.address[seed], sets.heard.receiver[sets.start[seed]]
        near = self._roster.position[receiver]
        said_m, sigma_m = expected_heights(self._traffic, address, self._clocks, near, self._roster, now_s)
        own_m = self._clocks.height_m(sets.sent.altitude_m[seed])
        said_m = np.where(np.isfinite(own_m), own_m, said_m)
        free = self._tries_any_height(address, tracks, now_s) & (sigma_m < NO_ALTITUDE_SIGMA_M)
        height_m, sigma_m = np.where(free, AIRSPACE_MIDDLE_M, said_m), np.where(free, NO_ALTITUDE_SIGMA_M, sigma_m)
        doubts = Doubts(self._quality.variance_m2(), self._quality.doubt_m2 + self._clocks.variance[:, 0])
        fixes = locate(sets, row, seed, (height_m, sigma_m), doubts, listening, end_ns, self._roster)
        fixes = fixes.favouring(*self._hints(address, now_s))
        places = np.maximum.reduceat(sets.places(self._roster.place), seed)
        # A fourth site tells a mirror from the aircraft in the end, so there a track may start in doubt.
        decidable = places > 3
        good = np.array([self._judge(fixes, i, each, decidable[i], now_s) for i, each in enumerate(address.tolist())])
        # A start at any height must have a receiver to spare for it, and must find the altitude to be what was wrong.
        refuted = free & (abs(to_geodetic(fixes.state[:, :3])[2] - said_m) > 2 * LEAST_APART_M)
        good &= ~free | refuted & (places > 4)
        for each in address[free & ~good].tolist():
            self._failures[each].any_height_due = False
        if good.any():
            covariance = START_INFLATION * fixes.covariance[good, :6, :6] + np.diag(START_SIGMA**2)
            network = self._clocks.network[receiver[good]]
            tracks.start(address[good], network, fixes.state[good, :6], covariance, fixes.margin[good], now_s)
            records = tracks.records
            records.refuted |= (records.born_s == now_s) & np.isin(records.address, address[refuted])
        return address[np.flatnonzero(good)]

    def _tries_any_height(self, address: Ints, tracks: Tracks, now_s: float) -> Bools:
        """Wrong clocks also fit some height. Only where most aircraft fit their altitudes may one be doubted."""
        records = tracks.records
        fitting = records.confirmed & ~records.refuted & (records.places > 3) & (records.updated_s > now_s - RETRY_S)
        misfits = {each: failure for each, failure in self._failures.items() if failure.cause == "inconsistent"}
        due = [each for each, failure in misfits.items() if failure.any_height_due]
        return np.isin(address, due if fitting.sum() > 2 * len(misfits) else [])

    def _choose_sets(self, sets: MessageSets, end_ns: int) -> tuple[MessageSets, Ints, Ints]:
        """For each aircraft its best sets, the row of each, and the one to start from: new, and widely heard."""
        places, age_s = sets.places(self._roster.place), (end_ns - sets.sent.time_ns) / NS_PER_S
        # Three sites come first; then each site more, to five, is worth half a second of age.
        worth = 100.0 * (places >= 3) + np.minimum(places, 5) - 2 * age_s + 0.5 * np.isfinite(sets.sent.altitude_m)
        chosen = best_of_each(sets.sent.address, worth, MOST_SETS)
        first = run_starts(sets.sent.address[chosen])
        chosen = chosen[(places[chosen[first]] >= 3)[np.cumsum(first) - 1]]
        first = run_starts(sets.sent.address[chosen])
        return sets.take(chosen), np.cumsum(first) - 1, np.flatnonzero(first)

    def _judge(self, fixes: Fixes, i: int, address: int, decidable: bool, now_s: float) -> bool:
        fitted, unfitted = fixes.fitted[i], fixes.unfitted[i]
        if fitted + unfitted < MIN_FITTED:
            return False
        if fitted < max(MIN_FITTED, MIN_FITTED_SHARE * (fitted + unfitted)) or fixes.range_cost[i] > MOST_RANGE_COST:
            self.note_failure(address, "inconsistent", now_s)
        elif not fixes.sigma_m[i] < MOST_SIGMA_M:
            self.note_failure(address, "poor_geometry", now_s)
        elif fixes.margin[i] < SURE_ODDS and not decidable:
            self.note_failure(address, "ambiguous", now_s)
        else:
            return True
        return False

    def _hints(self, address: Ints, now_s: float) -> tuple[Floats, Floats]:
        """For each aircraft, a place and a radius within which its last track or else its own claim would put it."""
        aircraft, row = self._traffic.aircraft, self._traffic.rows(address)
        place, time_s = aircraft.claim[row], np.where(row >= 0, aircraft.claim_s[row], -np.inf)
        for i, each in enumerate(address.tolist()):
            if each in self._last_seen:
                time_s[i], place[i] = self._last_seen[each]
        return place, np.where(time_s > now_s - HINT_AGE_S, HINT_RADIUS_M + HINT_SPEED_M_PER_S * (now_s - time_s), 0.0)

    def _forget(self, now_s: float) -> None:
        while self._unexplained and self._unexplained[0][0] < now_s - WINDOW_S:
            self._unexplained.popleft()
        self._failures = {a: failure for a, failure in self._failures.items() if failure.retry_s > now_s - WINDOW_S}
        self._last_seen = {a: seen for a, seen in self._last_seen.items() if seen[0] > now_s - HINT_AGE_S}
