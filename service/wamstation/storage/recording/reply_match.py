"""How many of a capture's Mode A/C replies could be those of its Mode S aircraft."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Floats, Ints
from wamstation.base.geodesy import FOOT_M
from wamstation.base.modes.frames import HAS_SQUAWK, Fields, bits
from wamstation.base.modes.replies import PULSES, altitudes_ft, from_field
from wamstation.base.modes.status import EMERGENCY_SUBTYPE, STATUS_TYPE

# How far in time a Mode S frame may be from the reply. Squawks are seldom sent and seldom change; altitudes do both.
_SQUAWK_WITHIN_S, _ALTITUDE_WITHIN_S = 30, 5
_STEP_FT = 100  # of Mode C. Mode S has finer steps, so either neighbour matches
_POSSIBLE_CODES = 1 << 12


@dataclass
class ReplyMatch:
    replies: int  # those that have a time
    share: float
    squawk_share: float
    altitude_share: float  # of replies that match no squawk
    chance_share: float  # if the replies had come at the same times with random bits


class ReplyMatcher:
    """Keeps sets of codes by the second, and only for the seconds around the present. Times are the receiver's."""

    def __init__(self) -> None:
        self._squawks: defaultdict[int, set[int]] = defaultdict(set)
        self._altitudes: defaultdict[int, set[int]] = defaultdict(set)
        self._waiting: defaultdict[int, Counter[int]] = defaultdict(Counter)
        self._replies = self._by_squawk = self._by_altitude = self._matching_codes = 0
        feet = altitudes_ft()
        self._code_of_step = {round(feet[code] / _STEP_FT): int(code) for code in np.flatnonzero(np.isfinite(feet))}

    def add_frames(self, fields: Fields, time_s: Floats) -> None:
        """Frames of confirmed aircraft."""
        status = (fields.type_code == STATUS_TYPE) & (bits(fields.head, 38, 40) == EMERGENCY_SUBTYPE)
        squawk = from_field(np.where(status, bits(fields.head, 44, 56), bits(fields.head, 20, 32)))
        rows = status | HAS_SQUAWK[fields.downlink_format]
        for second, code in set(_by_second(time_s[rows], squawk[rows])):
            self._squawks[second].add(code)
        rows = np.isfinite(fields.altitude_m)
        steps = np.rint(fields.altitude_m[rows] / FOOT_M) / _STEP_FT
        for nearest in np.floor(steps), np.ceil(steps):
            for second, step in set(_by_second(time_s[rows], nearest.astype(np.int64))):
                if step in self._code_of_step:
                    self._altitudes[second].add(self._code_of_step[step])

    def add_replies(self, code: Ints, time_s: Floats) -> None:
        for second, pulses in _by_second(time_s, code & PULSES):
            self._waiting[second][pulses] += 1

    def settle(self, now_s: float) -> None:
        """Judge the replies that no later frame can match. They may lie ahead of now, if the clock has jumped back."""
        for second in [each for each in self._waiting if abs(each - now_s) > _SQUAWK_WITHIN_S + 1]:
            self._judge(second)
        for table in self._squawks, self._altitudes:
            for second in [each for each in table if abs(each - now_s) > 2 * _SQUAWK_WITHIN_S + 1]:
                del table[second]

    def finish(self) -> ReplyMatch | None:
        self.settle(np.inf)
        if not self._replies:
            return None
        matched, by_chance = self._by_squawk + self._by_altitude, self._matching_codes / _POSSIBLE_CODES
        counts = matched, self._by_squawk, self._by_altitude, by_chance
        return ReplyMatch(self._replies, *(round(count / self._replies, 4) for count in counts))

    def _judge(self, second: int) -> None:
        replies = self._waiting.pop(second)
        squawks = _around(self._squawks, second, _SQUAWK_WITHIN_S)
        altitudes = _around(self._altitudes, second, _ALTITUDE_WITHIN_S) - squawks
        self._replies += replies.total()
        self._by_squawk += sum(replies[code] for code in squawks)
        self._by_altitude += sum(replies[code] for code in altitudes)
        self._matching_codes += replies.total() * (len(squawks) + len(altitudes))


def _by_second(time_s: Floats, value: Ints) -> list[tuple[int, int]]:
    return list(zip(np.floor(time_s).astype(np.int64).tolist(), value.tolist(), strict=True))


def _around(table: dict[int, set[int]], second: int, within_s: int) -> set[int]:
    return set().union(*(table.get(each, ()) for each in range(second - within_s, second + within_s + 1)))
