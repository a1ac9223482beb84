"""What is left to pyModeS: callsigns, squawks and positions. Each distinct frame is decoded once."""

from dataclasses import dataclass
from functools import lru_cache

import pyModeS
from pyModeS import position, util

# The standard's limit for decoding an even and an odd position frame together.
PAIR_SPAN_S = 10.0
# A position decoded against an earlier one is right within 180 NM of it.
REFERENCE_AGE_S = 60.0
# A mismatched pair is wrong by a whole zone, which is at least 6°.
LEAP_DEG = 3.0
_COORDINATE = (1 << 17) - 1


@lru_cache(maxsize=1 << 13)
def callsign(letters: int) -> str | None:
    """Squitters and Comm-B replies spell it in the same 48 bits. pyModeS is shown them as a reply."""
    text = pyModeS.decode(f"a000000020{letters:012x}000000").get("callsign")
    return text.strip("_ ") or None if isinstance(text, str) and "#" not in text else None


@lru_cache(maxsize=1 << 13)
def squawk(identity_code: int) -> str | None:
    return util.idcode(f"{5 << 51 | identity_code << 24:014x}")


def _is_near(place: tuple[float, float], other: tuple[float, float]) -> bool:
    return abs(place[0] - other[0]) + abs((place[1] - other[1] + 180) % 360 - 180) < LEAP_DEG


@dataclass(slots=True)
class PositionDecoder:
    """Follows the airborne position frames of one aircraft."""

    even: tuple[float, int, int] | None = None
    odd: tuple[float, int, int] | None = None
    last: tuple[float, float, float] | None = None
    leap: tuple[float, float] | None = None

    def decode(self, time_s: float, code: int) -> tuple[float, float] | None:
        """`code` is the format bit, then the 17-bit latitude and longitude."""
        is_odd, lat, lon = code >> 34, code >> 17 & _COORDINATE, code & _COORDINATE
        if is_odd:
            self.odd = time_s, lat, lon
        else:
            self.even = time_s, lat, lon
        place = None
        # A pair comes first: it owes nothing to the past, so it shows a claim that has leapt.
        if self.even and self.odd and abs(self.even[0] - self.odd[0]) < PAIR_SPAN_S:
            place = position.airborne_position_pair(*self.even[1:], *self.odd[1:], even_is_newer=not is_odd)
        if place is None and self.last and time_s - self.last[0] < REFERENCE_AGE_S:
            place = position.airborne_position_with_ref(is_odd, lat, lon, *self.last[1:])
        if place is None or abs(place[0]) > 90:
            return None
        if self.last and not _is_near(place, self.last[1:]) and not (self.leap and _is_near(place, self.leap)):
            self.leap = place  # a pair that straddles a leap decodes to nonsense, so a leap must be seen twice
            return None
        self.last, self.leap = (time_s, *place), None
        return place
