"""Holds each aircraft's ADS-B against the position that arrival times give.

A claim that is far from its track is only a suspect. It is accused when it has leapt, which no error of ours can cause,
or when a normal point has refuted it with every error of ours allowed for, on a calibration that stands.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, find
from wamstation.base.geodesy import at_height, length
from wamstation.base.modes.frames import icao_text
from wamstation.decode.aircraft import TWIN, Traffic
from wamstation.estimate.adsb.interference import Transmitters, find_regions
from wamstation.estimate.fitting.normal_points import NormalPoints, PlaceTest
from wamstation.estimate.models.claims import CLAIM_SIGMA_M, LATENCY_MEAN_S, LATENCY_SIGMA_S, TOLERANCE_M
from wamstation.estimate.models.kinematics import POSITION, STILL_M_PER_S, VELOCITY, level_length
from wamstation.estimate.receivers.journal import Journal
from wamstation.messages import Event, Interference

# Claims come twice a second. One holds for the first of these, and is fresh for the second.
CLAIM_TIMEOUT_S, FRESH_S = 10.0, 1.5
# An old claim is carried forward in a straight line, while the aircraft may turn this hard.
TURN_M_PER_S2 = 5.0
# A disagreement ends when the distance falls to this share of what raised it.
RELEASE = 0.6
# Position frames are at least a tenth of what an aircraft sends. If three receivers share this many of its other
# frames and nobody hears one, it is not for the edge of coverage.
UNCLAIMED_REPLIES = 40
# A normal point refutes a claim that is this many sigmas less likely than the track.
REFUTING_SIGMAS = 5.0
# When this many claims, and this share of all, are far from their tracks, the fault may be ours.
MANY_CLAIMS, MOST_CLAIMS_SHARE = 2, 0.5
# One that has never vouched for its position may have no GNSS at all, so its false claim counts for only this much.
UNVOUCHED_SHARE = 0.5
# With this many honest claims some can be spared for the station's grade. With half as many, all are wanted back.
AMPLE_CLAIMS = 30


@dataclass
class Checks(Table):
    """For each track."""

    claims: Bools
    disagrees: Bools
    unproven: Bools  # far from its track, and not accused
    honest: Bools  # fresh, vouched for, and under no suspicion of being false
    claim: Floats  # carried to the track's time
    distance_m: Floats

    @staticmethod
    def none(tracks: int) -> "Checks":
        never = np.zeros(tracks, bool)
        return Checks(never, never, never, never, np.full((tracks, 3), np.nan), np.zeros(tracks))


class Integrity:
    """Aircraft are known here by their keys in the traffic."""

    def __init__(self, traffic: Traffic, journal: Journal) -> None:
        self._traffic, self._journal = traffic, journal
        self.interference: list[Interference] = []
        self.transmitters = Transmitters()
        self.unbelieved = self.agreeing = self.held_out = self.unused = np.zeros(0, np.int64)  # in order
        self.disagreeing = self._refuted = np.zeros(0, np.int64)

    def recall(self, disagreeing: Ints) -> None:
        """These were accused before a restart, and stay so until a claim clears them."""
        self.disagreeing = self.unbelieved = self.unused = disagreeing

    def hold_out(self, key: Ints, offered: Bools) -> None:
        """Of the aircraft with honest claims, those `offered` are to calibrate nothing while enough others are left.

        They are still checked, and are `unused` as the unbelieved are.
        """
        held = self.held_out[self._traffic.rows(self.held_out) >= 0]
        if len(key) >= AMPLE_CLAIMS:
            held = np.union1d(held, key[offered])
        self.held_out = held if len(self.agreeing) >= AMPLE_CLAIMS / 2 else held[:0]
        self.unused = np.union1d(self.unbelieved, self.held_out)

    def review(self, test: PlaceTest, contested: Bools) -> None:
        """Find which claims these normal points refute. None is, on receivers whose calibration is `contested`."""
        points = test.points
        self._refuted = points.key[:0]
        if len((far := test.take(_is_far(points) & ~(contested[points.receiver] & points.heard).any(axis=1))).points):
            log_ratio = far.log_ratio(far.points.claimed_place(), CLAIM_SIGMA_M)
            self._refuted = far.points.key[log_ratio > REFUTING_SIGMAS**2 / 2]

    def check(self, key: Ints, state: Floats, up: Floats, r95_m: Floats, now_s: float) -> Checks:
        """A claim of age t is a suspect beyond TOLERANCE_M + r95 + speed × latency + TURN_M_PER_S2 t² / 2."""
        aircraft, row = self._traffic.aircraft, self._traffic.rows(key)
        age_s = np.minimum(now_s - aircraft.claim_s[row], 2 * CLAIM_TIMEOUT_S)
        claims = (age_s < CLAIM_TIMEOUT_S) & (row >= 0)
        claim = aircraft.claim[row] + state[:, VELOCITY] * age_s[:, None]
        distance_m = level_length(claim - state[:, POSITION], up)
        late_m = (LATENCY_MEAN_S + LATENCY_SIGMA_S) * length(state[:, VELOCITY])
        limit_m = TOLERANCE_M + r95_m + late_m + TURN_M_PER_S2 * age_s**2 / 2
        before = find(self.disagreeing, key) >= 0
        suspect = claims & (distance_m > limit_m * np.where(before, RELEASE, 1.0))
        validated = aircraft.validated_s[row] > aircraft.claim_s[row] - FRESH_S
        # A claim that the aircraft does not vouch for is in no normal point, and is judged by distance alone.
        unsound = ~self._traffic.claims(key, now_s).sound
        disagrees = suspect & (before | validated & (unsound | (find(self._refuted, key) >= 0)))
        # A radius that has only grown to take in a false claim does not clear it. It is a suspect again.
        accused = disagrees | claims & before & (r95_m > TOLERANCE_M) & (distance_m > RELEASE * (limit_m - r95_m))
        suspect |= accused
        for i in np.flatnonzero(claims & (accused != before)):
            self._journal.note(_announce(int(key[i]), bool(accused[i]), float(distance_m[i]), now_s))
        unchecked = self.disagreeing[find(np.sort(key[claims]), self.disagreeing) < 0]
        self.disagreeing = np.union1d(key[accused], unchecked[self._traffic.rows(unchecked) >= 0])

        # mlat-client forwards no frame that says "no position", so there jamming shows only as replies without any.
        silent = (aircraft.no_fix_s[row] > now_s - CLAIM_TIMEOUT_S) | (aircraft.unclaimed[row] >= UNCLAIMED_REPLIES)
        jammed = silent & ~claims & np.isfinite(aircraft.claim_s[row]) & ~aircraft.on_ground[row] & (row >= 0)
        # GNSS interference finds aircraft in flight. What stands still and says that it is elsewhere is on the ground.
        still = level_length(state[:, VELOCITY], up) < STILL_M_PER_S
        trouble = ((disagrees | jammed) & ~still) * np.where(aircraft.ever_vouched[row] | jammed, 1.0, UNVOUCHED_SHARE)
        self._find_causes(key, state[:, POSITION], r95_m, disagrees & still, trouble, claims | jammed, now_s)
        honest = claims & ~unsound & (age_s < FRESH_S) & (find(self.unbelieved, key) < 0)
        self.agreeing = np.sort(key[claims & ~unsound & ~suspect])
        return Checks(claims, disagrees, suspect & ~disagrees, honest, claim, distance_m)

    def _find_causes(
        self, key: Ints, position: Floats, r95_m: Floats, ghosts: Bools, trouble: Floats, equipped: Bools, now_s: float
    ) -> None:
        """Inside a region of interference no claim is believed, not even one that still agrees."""
        self.interference, inside = find_regions(position, trouble, equipped & ~ghosts)
        self.unbelieved = np.union1d(self.disagreeing, key[inside])
        for event in self.transmitters.review(key[ghosts], at_height(position[ghosts], 0.0), r95_m[ghosts], now_s):
            self._journal.note(event)


def most_claims_are_far(points: NormalPoints) -> bool:
    return bool(_is_far(points).sum() >= max(MANY_CLAIMS, MOST_CLAIMS_SHARE * np.isfinite(points.claim[:, 0]).sum()))


def _is_far(points: NormalPoints) -> Bools:
    return length(points.claim - points.position) > TOLERANCE_M / 2


def _announce(key: int, disagrees: bool, distance_m: float, now_s: float) -> Event:
    icao = icao_text(key % TWIN)
    if disagrees:
        text = f"{icao} claims a position {distance_m / 1000:.1f} km from where it is."
        return Event(time=now_s, kind="adsb_disagrees", icao=icao, text=text)
    return Event(time=now_s, kind="adsb_agrees_again", icao=icao, text=f"{icao} claims its true position again.")
