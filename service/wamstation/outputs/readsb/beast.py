"""Results as Beast frames: DF18 rebroadcasts under the timestamp that readsb knows as MLAT.

Never DF17, which would pass for the aircraft's own word.
"""

import math
from bisect import bisect_right

import numpy as np
from pyModeS.util import crc

from wamstation.base.modes.replies import to_field
from wamstation.base.modes.status import EMERGENCY_STATES, EMERGENCY_SUBTYPE, STATUS_TYPE
from wamstation.ingest.beast import encode
from wamstation.messages import Emergency, TrackReport
from wamstation.outputs.readsb.stream import Format
from wamstation.outputs.units import clamp, east_north_kt, plain_squawk

MLAT_TICKS = 0xFF004D4C4154
_ICAO_ADDRESS, _OTHER_ADDRESS = 0x92, 0x95  # DF18 with CF 2 and CF 5
_SURFACE_POSITION, _AIRBORNE_POSITION, _VELOCITY = 8, 18, 19  # type codes; both positions are of unknown integrity
# By type code, the bit of the 56 that says that CF 2 holds a track's number and no ICAO address: the IMF.
_IMF_BIT = {_SURFACE_POSITION: 21, _AIRBORNE_POSITION: 8, _VELOCITY: 9, STATUS_TYPE: 56}
_CPR_STEPS = 1 << 17
_FINE_ALTITUDES_FT = range(-1000, 50_176)
_HIGHEST_ALTITUDE_FT = 126_700
_FASTEST_SUBSONIC_KT = 1021
_AIRBORNE_SPAN_DEG, _SURFACE_SPAN_DEG = 360, 90  # what the zones of compact position reporting divide
# The lowest speed of each movement code from 1 up. Its steps grow with the speed.
_MOVEMENT_BANDS_KT = (0, 1, 0.125), (1, 2, 0.25), (2, 15, 0.5), (15, 70, 1), (70, 100, 2), (100, 180, 5)
_MOVEMENTS_KT = [low + n * step for low, high, step in _MOVEMENT_BANDS_KT for n in range(round((high - low) / step))]


def _longitude_zones(lat: float) -> int:
    """NL of compact position reporting."""
    if abs(lat) >= 87:
        return 2 if abs(lat) == 87 else 1
    zones = math.tau / math.acos(1 - (1 - math.cos(math.pi / 30)) / math.cos(math.radians(lat)) ** 2)
    return min(int(zones), 59)


def _compact_position(lat: float, lon: float, odd: int, span_deg: int) -> int:
    zone_deg = span_deg / (60 - odd)
    steps = math.floor(_CPR_STEPS * lat / zone_deg + 0.5)
    # The zones are counted at the latitude that the decoder will see, which may be across a boundary from `lat`.
    lon_zone_deg = span_deg / max(_longitude_zones(steps * zone_deg / _CPR_STEPS) - odd, 1)
    lon_steps = math.floor(_CPR_STEPS * lon / lon_zone_deg + 0.5)
    return odd << 34 | (steps % _CPR_STEPS) << 17 | lon_steps % _CPR_STEPS


def _gillham(altitude_ft: int) -> int:
    """The code in 100 ft steps: a Gray code of 500s in D2 D4 A1 A2 A4 B1 B2 B4, and of 100s in C1 C2 C4."""
    fives, ones = divmod(round(altitude_ft / 100) + 12, 5)
    gray = (fives ^ fives >> 1) << 3 | (0b001, 0b011, 0b010, 0b110, 0b100)[4 - ones if fives % 2 else ones]
    places = (7, 9, 11, 1, 3, 5, 6, 8, 10, 0, 2)  # of C4 C2 C1 B4 B2 B1 A4 A2 A1 D4 D2 in the field
    return sum((gray >> bit & 1) << place for bit, place in enumerate(places))


def _altitude_field(altitude_ft: int | None) -> int:
    if altitude_ft is None or not _FINE_ALTITUDES_FT.start <= altitude_ft <= _HIGHEST_ALTITUDE_FT:
        return 0
    if altitude_ft not in _FINE_ALTITUDES_FT:
        return _gillham(altitude_ft)
    steps = round((altitude_ft - _FINE_ALTITUDES_FT.start) / 25)
    return (steps >> 4) << 5 | 0x10 | steps & 0xF


def _signed(value: float, bits: int) -> int:
    """A sign bit, then the magnitude plus one: zero stands for unknown."""
    return (value < 0) << bits | clamp(abs(value) + 1, 1, (1 << bits) - 1)


def _velocity(east_kt: float, north_kt: float, vertical_rate_fpm: int | None) -> int:
    subtype, step_kt = (2, 4) if max(abs(east_kt), abs(north_kt)) > _FASTEST_SUBSONIC_KT else (1, 1)
    horizontal = _signed(east_kt / step_kt, 10) << 11 | _signed(north_kt / step_kt, 10)
    vertical = 0 if vertical_rate_fpm is None else _signed(vertical_rate_fpm / 64, 9)
    return _VELOCITY << 51 | subtype << 48 | horizontal << 21 | vertical << 10


def _status(squawk: str, emergency: Emergency | None) -> int:
    identity = int(to_field(np.array(int(squawk, 16))))
    return STATUS_TYPE << 51 | EMERGENCY_SUBTYPE << 48 | EMERGENCY_STATES.index(emergency) << 45 | identity << 32


def _frame(report: TrackReport, message: int) -> bytes:
    """A Mode A/C track is marked as mlat-client marks one."""
    first = _OTHER_ADDRESS if report.non_icao else _ICAO_ADDRESS
    if report.mode_ac:
        first, message = _ICAO_ADDRESS, message | 1 << 56 - _IMF_BIT[message >> 51]
    head = f"{first:02x}{report.icao}{message:014x}"
    return encode(MLAT_TICKS, bytes.fromhex(f"{head}{crc(head + '000000'):06x}"))


def _pair(report: TrackReport, head: int, span_deg: int) -> bytes:
    """An even position and an odd one."""
    return b"".join(_frame(report, head | _compact_position(report.lat, report.lon, odd, span_deg)) for odd in (0, 1))


def _airborne_pair(report: TrackReport) -> bytes:
    head = _AIRBORNE_POSITION << 51 | _altitude_field(report.pressure_altitude_ft) << 36
    return _pair(report, head, _AIRBORNE_SPAN_DEG)


def _surface_pair(report: TrackReport) -> bytes:
    movement = 0 if report.ground_speed_kt is None else bisect_right(_MOVEMENTS_KT, report.ground_speed_kt)
    course = 0 if report.track_deg is None else 0x80 | round(report.track_deg * 128 / 360) % 128
    return _pair(report, _SURFACE_POSITION << 51 | movement << 44 | course << 36, _SURFACE_SPAN_DEG)


def _motion(report: TrackReport) -> bytes:
    """A pair of positions and, when it is known, the velocity. On the ground the positions hold that themselves."""
    if report.on_ground:
        return _surface_pair(report)
    velocity_kt = east_north_kt(report)
    velocity = _frame(report, _velocity(*velocity_kt, report.vertical_rate_fpm)) if velocity_kt else b""
    return _airborne_pair(report) + velocity


def beast_frames(report: TrackReport) -> bytes:
    """A Mode A/C track has its squawk too, since a consumer cannot tie any reply that it hears to the track."""
    squawk = report.mode_ac and plain_squawk(report)
    return _motion(report) + (_frame(report, _status(squawk, report.emergency)) if squawk else b"")


def introduction(report: TrackReport) -> bytes:
    """Surface positions repeat every 90 degrees. One airborne pair shows which is meant to a readsb with no --lat."""
    return _airborne_pair(report) if report.on_ground else b""


BEAST = Format("beast_results", beast_frames, heartbeat=b"\x1a\x31" + bytes(9), introduce=introduction)
