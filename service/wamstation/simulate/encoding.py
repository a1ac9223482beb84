"""Frames and replies from their fields, on arrays. It shares nothing with the decoder, so each checks the other."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Octets
from wamstation.base.geodesy import FOOT_M, KNOT_M_PER_S

REPLY_BYTES, SHORT_BYTES, LONG_BYTES = 2, 7, 14
_GENERATOR = 0x1FFF409
_CPR_STEPS = 1 << 17
_LATITUDE_ZONES = 60
# Mode C counts 500 ft in a Gray code on B4 B2 B1 A4 A2 A1 D4 D2, lowest first, and 100 ft up and down on the C pulses.
_FIVE_HUNDREDS = 0x0400, 0x0200, 0x0100, 0x4000, 0x2000, 0x1000, 0x0004, 0x0002
_HUNDREDS = np.array([0x40, 0x60, 0x20, 0x30, 0x10])
_LOWEST_MODE_C_FT = -1200


def _crc_table() -> Ints:
    table = np.arange(256) << 16
    for _ in range(8):
        table = np.where(table & 0x800000, (table << 1) ^ _GENERATOR, table << 1)
    return table


_CRC_TABLE = _crc_table()


def big_endian(values: Ints, count: int) -> Octets:
    """The low `count` bytes of each value."""
    return values.astype(">i8").view(np.uint8).reshape(-1, 8)[:, 8 - count :]


def is_long(frames: Octets) -> Bools:
    """Formats from 16 up are long."""
    return frames[:, 0] >= 0x80


def assemble(header: Ints, message: Ints, overlay: Ints) -> Octets:
    """Frames of 14 columns from their first 32 bits, the 56 more of a long one, and what is laid over the parity."""
    frames = np.zeros((len(header), LONG_BYTES), np.uint8)
    frames[:, :4] = big_endian(header, 4)
    long = is_long(frames)
    frames[long, 4:11] = big_endian(message[long], 7)
    crc = short_crc = np.zeros(len(header), np.int64)
    for column in range(11):
        crc = (crc << 8 & 0xFFFFFF) ^ _CRC_TABLE[(crc >> 16) ^ frames[:, column]]
        if column == 3:
            short_crc = crc
    frames[long, 11:] = big_endian((crc ^ overlay)[long], 3)
    frames[~long, 4:7] = big_endian((short_crc ^ overlay)[~long], 3)
    return frames


def altitude_codes(altitude_m: Floats) -> tuple[Ints, Ints]:
    """The 13-bit code of replies and the 12-bit code of squitters, in steps of 25 ft. NaN gives "none"."""
    known = np.isfinite(altitude_m)
    steps = np.clip(np.rint((np.nan_to_num(altitude_m) / FOOT_M + 1000) / 25), 0, 2047).astype(np.int64)
    low = 0x10 | steps & 0xF
    return known * (steps >> 5 << 7 | (steps & 0x10) << 1 | low), known * (steps >> 4 << 5 | low)


def identity_code(squawk: str) -> int:
    a, b, c, d = (int(digit, 8) for digit in squawk)
    high = sum((c >> bit & 1) << (12 - 2 * bit) | (a >> bit & 1) << (11 - 2 * bit) for bit in range(3))
    return high | sum((b >> bit & 1) << (5 - 2 * bit) | (d >> bit & 1) << (4 - 2 * bit) for bit in range(3))


def squawk_pulses(squawk: str) -> int:
    """A Mode A reply, with one octal digit to a nibble."""
    return int(squawk, 16)


def altitude_pulses(altitude_m: Floats) -> Ints:
    """Mode C replies, in steps of 100 ft. NaN gives the framing pulses alone."""
    steps = np.rint((np.nan_to_num(altitude_m) / FOOT_M - _LOWEST_MODE_C_FT) / 100).astype(np.int64)
    coarse, fine = np.divmod(np.maximum(steps, 0), len(_HUNDREDS))
    gray = coarse ^ coarse >> 1
    pulses = _HUNDREDS[np.where(coarse & 1, len(_HUNDREDS) - 1 - fine, fine)]
    for bit, pulse in enumerate(_FIVE_HUNDREDS):
        pulses |= (gray >> bit & 1) * pulse
    return np.where(np.isfinite(altitude_m), pulses, 0)


def reply_frames(pulses: Ints) -> Octets:
    """Mode A/C replies in the 14 columns of a frame."""
    frames = np.zeros((len(pulses), LONG_BYTES), np.uint8)
    frames[:, :REPLY_BYTES] = big_endian(pulses, REPLY_BYTES)
    return frames


def callsign_code(callsign: str) -> int:
    """Eight characters of six bits."""
    return sum((ord(letter) & 0x3F) << (42 - 6 * place) for place, letter in enumerate(callsign.ljust(8)[:8]))


def _longitude_zones(lat: Floats) -> Floats:
    cosine = 1 - (1 - np.cos(2 * np.pi / _LATITUDE_ZONES)) / np.cos(np.radians(lat)) ** 2
    zones = np.minimum(np.floor(2 * np.pi / np.arccos(np.maximum(cosine, -1))), _LATITUDE_ZONES - 1)
    return np.where(np.abs(lat) > 87, 1.0, zones)


def compact_position(lat: Floats, lon: Floats, odd: Ints, span_deg: Floats) -> Ints:
    """The last 35 bits of a position message. The zones span 360 degrees in the air and 90 on the surface."""
    lat_zone_deg = span_deg / (_LATITUDE_ZONES - odd)
    lat_steps = np.floor(_CPR_STEPS * lat / lat_zone_deg + 0.5)
    lon_zone_deg = span_deg / np.maximum(_longitude_zones(lat_steps * lat_zone_deg / _CPR_STEPS) - odd, 1)
    lon_steps = np.floor(_CPR_STEPS * lon / lon_zone_deg + 0.5)
    return odd << 34 | (lat_steps.astype(np.int64) % _CPR_STEPS) << 17 | lon_steps.astype(np.int64) % _CPR_STEPS


def _signed(value: Floats, bits: int) -> Ints:
    """A sign bit, then the magnitude plus one."""
    magnitude = np.minimum(np.rint(np.abs(value)).astype(np.int64) + 1, (1 << bits) - 1)
    field: Ints = (value < 0).astype(np.int64) << bits | magnitude
    return field


def velocity_message(velocity_m_per_s: Floats, above_pressure_altitude_m: Floats) -> Ints:
    """Type code 19, subtype 1, from east, north and up."""
    east, north, up = velocity_m_per_s.T
    difference = _signed(np.nan_to_num(above_pressure_altitude_m) / FOOT_M / 25, 7)
    message: Ints = (
        (19 << 51 | 1 << 48 | 2 << 43)
        | _signed(east / KNOT_M_PER_S, 10) << 32
        | _signed(north / KNOT_M_PER_S, 10) << 21
        | _signed(up / FOOT_M * 60 / 64, 9) << 10
        | difference * np.isfinite(above_pressure_altitude_m)
    )
    return message
