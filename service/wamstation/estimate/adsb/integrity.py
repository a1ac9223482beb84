"""Holds each aircraft's ADS-B against the position that arrival times give."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, find
from wamstation.base.geodesy import length, to_geodetic
from wamstation.estimate.receivers.journal import Journal
from wamstation.messages import Event, Interference
from wamstation.modes.frames import icao_text
from wamstation.traffic.aircraft import Traffic

CLAIM_TIMEOUT_S = 10.0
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


@dataclass
class Checks:
    """For each track."""

    claims: Bools
    disagrees: Bools
    claim: Floats  # carried to the track's time
    distance_m: Floats


class Integrity:
    def __init__(self, traffic: Traffic, journal: Journal) -> None:
        self._traffic, self._journal = traffic, journal
        self.interference: list[Interference] = []
        self.unbelieved = np.zeros(0, np.int64)  # addresses, in order
        self._disagreeing = np.zeros(0, np.int64)

    def check(self, address: Ints, state: Floats, up: Floats, r95_m: Floats, now_s: float) -> Checks:
        aircraft, row = self._traffic.aircraft, self._traffic.rows(address)
        age_s = np.minimum(now_s - aircraft.claim_s[row], 2 * CLAIM_TIMEOUT_S)
        claims = (age_s < CLAIM_TIMEOUT_S) & (row >= 0)
        claim = aircraft.claim[row] + state[:, 3:6] * age_s[:, None]
        apart = claim - state[:, :3]
        distance_m = length(apart - up * np.einsum("ij,ij->i", apart, up)[:, None])

        limit_m = TOLERANCE_M + r95_m + LATENCY_S * length(state[:, 3:6]) / 2 + TURN_M_PER_S2 * age_s**2 / 2
        before = find(self._disagreeing, address) >= 0
        disagrees = claims & (distance_m > limit_m * np.where(before, RELEASE, 1.0))
        self._journal.events += [
            _announce(int(address[i]), bool(disagrees[i]), float(distance_m[i]), now_s)
            for i in np.flatnonzero(claims & (disagrees != before))
        ]
        unchecked = self._disagreeing[~np.isin(self._disagreeing, address[claims])]
        self._disagreeing = np.union1d(address[disagrees], unchecked[self._traffic.rows(unchecked) >= 0])

        jammed = (aircraft.no_fix_s[row] > now_s - CLAIM_TIMEOUT_S) & ~claims & np.isfinite(aircraft.claim_s[row])
        self._find_interference(address, state[:, :3], disagrees | jammed, claims | jammed)
        return Checks(claims, disagrees, claim, distance_m)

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
