"""Which Mode A/C tracks are aircraft of their own, and what they are called."""

import numpy as np

from wamstation.base.arrays import Bools, Ints
from wamstation.base.geodesy import FOOT_M, distances, length
from wamstation.base.modes.frames import MODE_AC, NON_ICAO
from wamstation.decode.aircraft import Traffic
from wamstation.estimate.mode_ac.assigning import Senders
from wamstation.estimate.tracks.life import Life

# Two tracks this close, and this alike in velocity, are one aircraft. A new one must stay further from a Mode S track.
SAME_M, SAME_M_PER_S, NEW_APART_M, SAME_ALTITUDE_FT = 400.0, 40.0, 1500.0, 250.0
# A Mode S aircraft that has no track, and that receivers have shared this lately, may be behind any replies that are
# not this far from its claim.
UNLOCATED_WITHIN_S, ELSEWHERE_M = 5.0, 15_000.0
# A lost aircraft is found again no further from its coasting track than this, and what a hard turn adds.
FOUND_WITHIN_M, FOUND_M_PER_S = 1000.0, 250.0
# ICAO has given this block to no state.
_FIRST_ADDRESS, _ADDRESSES = 0xFE0000, 0x10000


class Addresses:
    """Gives each track one that no aircraft is heard to use."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self._issued = traffic, 0

    def issue(self, count: int, in_use: Ints) -> Ints:
        """Fewer, if some of the next in turn are taken."""
        address = MODE_AC | _FIRST_ADDRESS + (self._issued + 1 + np.arange(count)) % _ADDRESSES
        self._issued += count
        return address[~self.is_heard(address) & ~np.isin(address, in_use)]

    def is_heard(self, address: Ints) -> Bools:
        digits = address & NON_ICAO - 1
        heard: Bools = (self._traffic.rows(digits) >= 0) | (self._traffic.rows(digits | NON_ICAO) >= 0)
        return heard


def doubles(life: Life, own: Senders, mode_s: Senders, now_s: float) -> Bools:
    """The tracks that follow a Mode S aircraft, or the same aircraft as an older track that is still updated."""
    near = np.where(
        own.confirmed[:, None], _together(own, mode_s), distances(own.position, mode_s.position) < NEW_APART_M
    )
    of_mode_s = (near & _one_altitude(own, mode_s)).any(axis=1)
    older = (life.track_id[:, None] > life.track_id) & ~of_mode_s & (life.updated_s > now_s - life.revisit_s)
    return np.asarray(of_mode_s | (older & _together(own, own) & _one_altitude(own, own)).any(axis=1))


def may_be_unlocated(own: Senders, traffic: Traffic, located: Ints, now_s: float) -> Bools:
    """A Mode S aircraft with no track is told from these only by its altitude, and by its claim if it makes one."""
    aircraft = traffic.aircraft
    rows = np.flatnonzero(~np.isin(aircraft.address, located) & (aircraft.shared_s > now_s - UNLOCATED_WITHIN_S))
    level = abs(own.altitude_ft[:, None] - aircraft.altitude_m[rows] / FOOT_M) <= SAME_ALTITUDE_FT
    return np.asarray((level & ~(distances(own.position, aircraft.claim[rows]) > ELSEWHERE_M)).any(axis=1))


def predecessor(life: Life, own: Senders, row: int, now_s: float) -> int | None:
    """The track that has starved since this one began, if only that one can have been the same aircraft."""
    near = length(own.position - own.position[row]) < FOUND_WITHIN_M + FOUND_M_PER_S * (now_s - life.fixed_s)
    alike = (own.codes[:, 0] == own.codes[row, 0]) & _one_altitude(own, own)[row]
    lost = np.flatnonzero(life.confirmed & (life.fixed_s < life.born_s[row]) & near & alike)
    return int(lost[0]) if len(lost) == 1 else None


def _together(one: Senders, other: Senders) -> Bools:
    alike = (distances(one.velocity, other.velocity) < SAME_M_PER_S) | ~one.confirmed[:, None]
    return (distances(one.position, other.position) < SAME_M) & alike


def _one_altitude(one: Senders, other: Senders) -> Bools:
    """Also where either is unknown."""
    level: Bools = ~(abs(one.altitude_ft[:, None] - other.altitude_ft) > SAME_ALTITUDE_FT + other.slack_ft / 4)
    return level
