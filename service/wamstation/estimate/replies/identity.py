"""Which Mode A/C tracks are aircraft of their own, what they are called, and when they end."""

import numpy as np

from wamstation.base.arrays import Bools, Ints
from wamstation.base.geodesy import FOOT_M, distances, length
from wamstation.base.modes.frames import MODE_AC, NON_ICAO
from wamstation.decode.aircraft import Traffic
from wamstation.estimate.replies.assigning import Senders
from wamstation.estimate.replies.table import BURST_S, ReplyTracks
from wamstation.estimate.tracks.ending import FASTEST_M_PER_S, MOST_REFUSED_SHARE

# One burst gives a place and two a velocity. The third is the first that can fail to fit.
CONFIRMING_BURSTS, CONFIRMING_S = 3, 3.0
# A track ends when it has missed this many of its longest gaps, and no sooner than a Mode S track would.
MISSED_GAPS, LEAST_SILENCE_S = 2.2, 15.0
MOST_TRACKS = 500
# Two tracks this close, and this alike in velocity, are one aircraft. A new one must stay further from a Mode S track
# at its altitude, and much further if it has that one's squawk as well.
SAME_M, SAME_M_PER_S, NEW_APART_M, SAME_CODES_APART_M = 400.0, 40.0, 1500.0, 15_000.0
SAME_ALTITUDE_FT = 250.0
# A Mode S aircraft that has no track, and that receivers have shared this lately, may be behind any replies.
UNLOCATED_WITHIN_S = 5.0
# A lost aircraft is found again no further from its coasting track than this, and what a hard turn adds.
FOUND_WITHIN_M, FOUND_M_PER_S = 1000.0, 250.0
# ICAO has given this block to no state.
_FIRST_ADDRESS, _ADDRESSES = 0xFE0000, 0x10000


class Registry:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self._issued = traffic, 0

    def review(self, tracks: ReplyTracks, own: Senders, mode_s: Senders, located: Bools, now_s: float) -> None:
        """`own` describes the tracks, and `located` which of the traffic's aircraft have a Mode S track."""
        records = tracks.records
        wrong = records.unfitted > MOST_REFUSED_SHARE * (records.fitted + records.unfitted) + CONFIRMING_BURSTS
        wrong |= ~tracks.motion.is_sound() | (length(own.velocity) > FASTEST_M_PER_S) | self._is_heard(records.address)
        silence_s = np.maximum(MISSED_GAPS * records.gap_s, LEAST_SILENCE_S)
        ended = wrong | (records.fixed_s < now_s - np.where(own.believed, silence_s, records.gap_s + 2 * BURST_S))
        ended |= _doubles_mode_s(own, mode_s)
        older = np.tri(len(own), k=-1, dtype=bool) & ~ended & (records.updated_s > now_s - records.gap_s)
        ended |= (older & _together(own, own) & _one_altitude(own, own)).any(axis=1)

        ready = (
            ~own.believed
            & ~ended
            & (records.bursts >= CONFIRMING_BURSTS)
            & (records.fixed_s > records.born_s + CONFIRMING_S)
        )
        for row in np.flatnonzero(ready & ~self._may_be_unlocated(own, located, now_s)).tolist():
            self._confirm(tracks, own, row, ended, now_s)
        tracks.keep(~ended)

    def _confirm(self, tracks: ReplyTracks, own: Senders, row: int, ended: Bools, now_s: float) -> None:
        """It succeeds a track that has starved since it began, if that can only have been the same aircraft."""
        records = tracks.records
        reach_m = FOUND_WITHIN_M + FOUND_M_PER_S * (now_s - records.fixed_s)
        lost = own.believed & ~ended & (records.fixed_s < records.born_s[row]) & _one_altitude(own, own)[row]
        lost &= (own.codes[:, 0] == own.codes[row, 0]) & (length(own.position - own.position[row]) < reach_m)
        if np.count_nonzero(lost) == 1:
            records.address[row], records.track_id[row] = records.address[lost][0], records.track_id[lost][0]
            ended |= lost
            return
        for _ in range(_ADDRESSES):
            self._issued += 1
            address = np.array([MODE_AC | _FIRST_ADDRESS + self._issued % _ADDRESSES])
            if not self._is_heard(address)[0] and address[0] not in records.address:
                records.address[row] = address[0]
                return

    def _is_heard(self, address: Ints) -> Bools:
        digits = address & NON_ICAO - 1
        heard: Bools = (address > 0) & (
            (self._traffic.rows(digits) >= 0) | (self._traffic.rows(digits | NON_ICAO) >= 0)
        )
        return heard

    def _may_be_unlocated(self, own: Senders, located: Bools, now_s: float) -> Bools:
        """A Mode S aircraft with no track is told from these only by its altitude, and by its claim if it makes one."""
        aircraft = self._traffic.aircraft
        rows = np.flatnonzero(~located & (aircraft.shared_s > now_s - UNLOCATED_WITHIN_S))
        level = abs(own.altitude_ft[:, None] - aircraft.altitude_m[rows] / FOOT_M) <= SAME_ALTITUDE_FT
        elsewhere = distances(own.position, aircraft.claim[rows]) > SAME_CODES_APART_M
        return _in_any(level & ~elsewhere)


def _doubles_mode_s(own: Senders, mode_s: Senders) -> Bools:
    apart_m, level = distances(own.position, mode_s.position), _one_altitude(own, mode_s)
    same_squawk = (own.codes[:, :1] == mode_s.codes[:, 0]) & (own.codes[:, :1] >= 0)
    same_codes = same_squawk & np.isfinite(own.altitude_ft[:, None] + mode_s.altitude_ft)
    near = apart_m < np.where(same_codes, SAME_CODES_APART_M, NEW_APART_M)
    return _in_any(level & np.where(own.believed[:, None], _together(own, mode_s), near))


def _in_any(pairs: Bools) -> Bools:
    return np.asarray(pairs.any(axis=1))


def _together(one: Senders, other: Senders) -> Bools:
    alike = (distances(one.velocity, other.velocity) < SAME_M_PER_S) | ~one.believed[:, None]
    return (distances(one.position, other.position) < SAME_M) & alike


def _one_altitude(one: Senders, other: Senders) -> Bools:
    """Also where either is unknown."""
    level: Bools = ~(abs(one.altitude_ft[:, None] - other.altitude_ft) > SAME_ALTITUDE_FT + other.slack_ft / 4)
    return level
