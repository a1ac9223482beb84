"""Holds each aircraft's ADS-B against the position that arrival times give.

A claim that is far from its track is only a suspect. It is accused when it has leapt, which no error of ours can cause,
or when a sighting has refuted it with every doubt of our own allowed for, and no rival calibration would clear it.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, find
from wamstation.base.geodesy import length, to_geodetic
from wamstation.base.modes.frames import icao_text
from wamstation.decode.aircraft import Traffic
from wamstation.estimate.adsb.rivals import Rival, find_rival
from wamstation.estimate.joint.sighted import Sighted
from wamstation.estimate.receivers.journal import Journal
from wamstation.messages import Event, Interference

CLAIM_TIMEOUT_S, FRESH_S = 10.0, 1.5
# Honest installations are up to about 500 m off, and up to this late.
TOLERANCE_M = 600.0
LATENCY_S = 0.6
# An old claim is carried forward in a straight line, while the aircraft may turn this hard.
TURN_M_PER_S2 = 5.0
# A disagreement ends when the distance falls to this share of what raised it.
RELEASE = 0.6
# Interference is this many aircraft, and this share of those with ADS-B, in trouble within one radius.
REGION_M = 200_000.0
REGION_AIRCRAFT, REGION_SHARE = 3, 0.3
MOST_REGIONS = 8
# Position frames are at least a tenth of what an aircraft sends. If three receivers share this many of its other
# frames and nobody hears one, it is not for the edge of coverage.
UNCLAIMED_REPLIES = 40
# A sighting refutes a claim, itself good to this, when it is five sigmas less likely than the track.
CLAIM_SIGMA_M, REFUTING_ODDS = 60.0, 5.0**2 / 2
# When this many claims, and this share of all, are far from their tracks, the fault may be ours.
MANY_CLAIMS, MOST_CLAIMS_SHARE = 2, 0.5


@dataclass
class Checks:
    """For each track."""

    claims: Bools
    disagrees: Bools
    unproven: Bools  # far from its track, and not accused
    honest: Bools  # fresh, vouched for, and under no suspicion of being false
    claim: Floats  # carried to the track's time
    distance_m: Floats


class Integrity:
    def __init__(self, traffic: Traffic, journal: Journal) -> None:
        self._traffic, self._journal = traffic, journal
        self.interference: list[Interference] = []
        self.unbelieved = self.agreeing = np.zeros(0, np.int64)  # addresses, in order
        self.rival: Rival | None = None  # as of the last sightings
        self._disagreeing = self._refuted = np.zeros(0, np.int64)

    def review(self, seen: Sighted, on_gps: Bools, unsurveyed: Bools) -> None:
        """Find which claims these sightings refute."""
        seen = seen.take(np.flatnonzero(np.isfinite(seen.claim[:, 0])))
        far = seen.take(np.flatnonzero(length(seen.claim - seen.position) > TOLERANCE_M / 2))
        self.rival, self._refuted = None, far.address
        if len(far.address):
            self._refuted = far.address[far.odds_against(far.claimed_place(), CLAIM_SIGMA_M) > REFUTING_ODDS]
        enough = max(MANY_CLAIMS, MOST_CLAIMS_SHARE * len(seen.address))
        if len(self._refuted) and len(far.address) >= enough and (rival := find_rival(seen, on_gps, unsurveyed)):
            cleared = np.intersect1d(self._refuted, rival.cleared)
            self._refuted, self._disagreeing = (np.setdiff1d(a, cleared) for a in (self._refuted, self._disagreeing))
            self.rival = rival if len(cleared) >= enough else None

    def check(self, address: Ints, state: Floats, up: Floats, r95_m: Floats, now_s: float) -> Checks:
        aircraft, row = self._traffic.aircraft, self._traffic.rows(address)
        age_s = np.minimum(now_s - aircraft.claim_s[row], 2 * CLAIM_TIMEOUT_S)
        claims = (age_s < CLAIM_TIMEOUT_S) & (row >= 0)
        claim = aircraft.claim[row] + state[:, 3:6] * age_s[:, None]
        apart = claim - state[:, :3]
        distance_m = length(apart - up * np.einsum("ij,ij->i", apart, up)[:, None])

        limit_m = TOLERANCE_M + r95_m + LATENCY_S * length(state[:, 3:6]) / 2 + TURN_M_PER_S2 * age_s**2 / 2
        before = find(self._disagreeing, address) >= 0
        suspect = claims & (distance_m > limit_m * np.where(before, RELEASE, 1.0))
        proven = aircraft.proven_s[row] > aircraft.claim_s[row] - FRESH_S
        # A claim that the aircraft does not vouch for is in no sighting, and is judged by distance alone.
        unsound = ~self._traffic.claims(address, now_s).sound
        disagrees = suspect & (before | proven & (unsound | (find(self._refuted, address) >= 0)))
        self._journal.events += [
            _announce(int(address[i]), bool(disagrees[i]), float(distance_m[i]), now_s)
            for i in np.flatnonzero(claims & (disagrees != before))
        ]
        unchecked = self._disagreeing[find(np.sort(address[claims]), self._disagreeing) < 0]
        self._disagreeing = np.union1d(address[disagrees], unchecked[self._traffic.rows(unchecked) >= 0])

        # mlat-client forwards no frame that says "no position", so there jamming shows only as replies without any.
        silent = (aircraft.no_fix_s[row] > now_s - CLAIM_TIMEOUT_S) | (aircraft.unclaimed[row] >= UNCLAIMED_REPLIES)
        jammed = silent & ~claims & np.isfinite(aircraft.claim_s[row]) & ~aircraft.on_ground[row] & (row >= 0)
        self._find_interference(address, state[:, :3], disagrees | jammed, claims | jammed)
        honest = claims & ~unsound & (age_s < FRESH_S) & (find(self.unbelieved, address) < 0)
        self.agreeing = np.sort(address[claims & ~unsound & ~suspect])
        return Checks(claims, disagrees, suspect & ~disagrees, honest, claim, distance_m)

    def _find_interference(self, address: Ints, position: Floats, troubled: Bools, equipped: Bools) -> None:
        """Inside a region of interference no claim is believed, not even one that still agrees."""
        self.interference, inside = [], np.zeros(len(address), bool)
        while np.count_nonzero(left := troubled & ~inside) >= REGION_AIRCRAFT and len(self.interference) < MOST_REGIONS:
            centres = position[left][:: 1 + np.count_nonzero(left) // 50]
            near = (length(centres[:, None] - position) < REGION_M) & ~inside
            count = (near & troubled).sum(axis=1)
            count[count < REGION_SHARE * (near & equipped).sum(axis=1)] = 0
            if count.max() < REGION_AIRCRAFT:
                break
            victims = position[near[count.argmax()] & troubled]
            lat, lon, _ = to_geodetic(victims.mean(axis=0))
            radius_m = length(victims - victims.mean(axis=0)).max()
            self.interference.append(
                Interference(
                    lat=round(float(lat), 2),
                    lon=round(float(lon), 2),
                    radius_m=round(radius_m, -3),
                    aircraft=len(victims),
                )
            )
            inside |= near[count.argmax()]
        self.unbelieved = np.union1d(self._disagreeing, address[inside])


def _announce(address: int, disagrees: bool, distance_m: float, now_s: float) -> Event:
    icao = icao_text(address)
    if disagrees:
        text = f"{icao} claims a position {distance_m / 1000:.1f} km from where it is."
        return Event(time=now_s, kind="adsb_disagrees", icao=icao, text=text)
    return Event(time=now_s, kind="adsb_agrees_again", icao=icao, text=f"{icao} claims its true position again.")
