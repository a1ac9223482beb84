"""The places in airborne position frames (compact position reporting), for many aircraft at once."""

import numpy as np

from wamstation.base.arrays import Floats, Ints, kernel
from wamstation.base.modes.frames import Fields, bits

# The standard's limit for decoding an even and an odd position frame together.
PAIR_SPAN_S = 10.0
# A position decoded against an earlier one is right within 180 NM of it.
REFERENCE_AGE_S = 60.0
# A mismatched pair is wrong by a whole zone, which is at least 6°.
LEAP_DEG = 3.0

# What is remembered of an aircraft: a time and two coordinates for each of these. The first two are within a zone.
_EVEN, _ODD, _LAST, _LEAP = range(4)
_STEPS = 1 << 17
# The latitudes at which the number of longitude zones falls from 59 to 58, and so on to 1.
_ZONE_EDGES = np.degrees(np.arccos(np.sqrt((1 - np.cos(np.pi / 30)) / (1 - np.cos(2 * np.pi / np.arange(59, 1, -1))))))


def blank_memory(aircraft: int) -> Floats:
    return np.full((aircraft, 4, 3), -np.inf)


def place_codes(frames: Fields) -> tuple[Ints, Ints]:
    """The rows that are airborne position frames, and the `code` of each."""
    rows = np.flatnonzero((frames.type_code >= 9) & (frames.type_code <= 22) & (frames.type_code != 19))
    return rows, bits(frames.head[rows], 54, 56) << 32 | frames.tail[rows] >> 24


@kernel
def decode_places(row: Ints, time_s: Floats, code: Ints, memory: Floats) -> Floats:
    """The latitude and longitude of each frame in turn, or NaN. `code` is the format bit and the two 17-bit fields."""
    places = np.full((len(row), 2), np.nan)
    for i in range(len(row)):
        past, odd, lat, lon = memory[row[i]], code[i] >> 34, np.nan, np.nan
        past[odd, 0], past[odd, 1], past[odd, 2] = (
            time_s[i],
            (code[i] >> 17) % _STEPS / _STEPS,
            code[i] % _STEPS / _STEPS,
        )
        # A pair comes first: it owes nothing to the past, so it shows a claim that has leapt.
        if abs(past[_EVEN, 0] - past[_ODD, 0]) < PAIR_SPAN_S:
            lat, lon = _from_pair(past, odd)
        if np.isnan(lat) and time_s[i] - past[_LAST, 0] < REFERENCE_AGE_S:
            lat = _nearest(past[odd, 1], 360 / (60 - odd), past[_LAST, 1])
            lon = _nearest(past[odd, 2], 360 / max(_zones(lat) - odd, 1), past[_LAST, 2])
        if not abs(lat) <= 90:
            continue
        # A pair that straddles a leap decodes to nonsense, so a leap must be seen twice.
        if past[_LAST, 0] > -np.inf and not _is_near(lat, lon, past, _LAST) and not _is_near(lat, lon, past, _LEAP):
            past[_LEAP, 0], past[_LEAP, 1], past[_LEAP, 2] = time_s[i], lat, lon
            continue
        past[_LAST, 0], past[_LAST, 1], past[_LAST, 2], past[_LEAP, 0] = time_s[i], lat, lon, -np.inf
        places[i, 0], places[i, 1] = lat, lon
    return places


@kernel
def _zones(lat: float) -> int:
    zones = 59
    for edge in _ZONE_EDGES:
        zones -= abs(lat) > edge
    return zones


@kernel
def _nearest(share: float, zone_deg: float, reference_deg: float) -> float:
    return float(zone_deg * (np.floor(reference_deg / zone_deg - share + 0.5) + share))


@kernel
def _from_pair(past: Floats, odd: int) -> tuple[float, float]:
    """The place of the newer frame. NaN if the two are in latitudes with different zones."""
    band = np.floor(59 * past[_EVEN, 1] - 60 * past[_ODD, 1] + 0.5)
    even_lat = (6 * (band % 60 + past[_EVEN, 1]) + 90) % 360 - 90
    odd_lat = (360 / 59 * (band % 59 + past[_ODD, 1]) + 90) % 360 - 90
    lat, zones = odd_lat if odd else even_lat, _zones(even_lat)
    if zones != _zones(odd_lat) or lat > 90:
        return np.nan, np.nan
    zone, own = np.floor(past[_EVEN, 2] * (zones - 1) - past[_ODD, 2] * zones + 0.5), max(zones - odd, 1)
    lon = 360 / own * (zone % own + past[odd, 2])
    return lat, lon - 360 * (lon > 180)


@kernel
def _is_near(lat: float, lon: float, past: Floats, which: int) -> bool:
    apart_deg = abs(lat - past[which, 1]) + abs((lon - past[which, 2] + 180) % 360 - 180)
    return bool(past[which, 0] > -np.inf and apart_deg < LEAP_DEG)
