"""The fields of Mode S frames, for whole arrays at once.

A frame is `head` (bits 1-56) and `tail` (bits 57-112, or -1). Bits are numbered from 1, as in the standard.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from pyModeS import util

from wamstation.base.arrays import Bools, Floats, Ints, Table, inner_kernel, kernel
from wamstation.base.geodesy import FOOT_M

NON_ICAO = 1 << 24  # set in an address from another address space
MODE_AC = 1 << 28  # and in one that the station has chosen for an aircraft that has none
_GENERATOR = 0xFFF409


def _formats(*numbers: int) -> Bools:
    return np.isin(np.arange(32), numbers)


_USED = _formats(0, 4, 5, 11, 16, 17, 18, 19, 20, 21)
_HAS_ALTITUDE = _formats(0, 4, 16, 20)
HAS_FLIGHT_STATUS = _formats(4, 5, 20, 21)
_HAS_VERTICAL_STATUS = _formats(0, 16)
_HAS_CAPABILITY = _formats(11, 17)
_ANNOUNCES = _formats(11, 17, 18, 19)
_IS_SQUITTER = _formats(17, 18, 19)
HAS_SQUAWK = _formats(5, 21)

NO_TYPE = -1


@dataclass
class Fields(Table):
    """What can be read from a frame alone."""

    downlink_format: Ints
    usable: Bools  # of a format that we use, and whole as far as parity can tell
    announced: Bools  # the address is spelt out and checked, not taken from parity
    address: Ints
    type_code: Ints  # of an extended squitter, else NO_TYPE
    altitude_m: Floats
    on_ground: Bools
    airborne: Bools
    head: Ints
    tail: Ints


def bits(head: Ints, first: int, last: int) -> Ints:
    return head >> 56 - last & (1 << last - first + 1) - 1


def is_rebroadcast(head: Ints) -> Bools:
    """DF18 with a control field above 1 comes from a ground station or a computer, not from the aircraft."""
    first_byte = head >> 48
    return (first_byte > (18 << 3 | 1)) & (first_byte < 19 << 3)


# A velocity squitter ends in a sign and a count of 25 ft steps, plus one. Zero is no value, and 127 off the scale.
_STEPS = np.r_[np.nan, np.arange(126.0), np.nan]
_GNSS_EXCESS_M = np.concatenate([_STEPS, -_STEPS]) * 25 * FOOT_M


def gnss_excess_m(tail: Ints) -> Floats:
    """GNSS height less pressure altitude, from velocity squitters."""
    excess_m: Floats = _GNSS_EXCESS_M[tail >> 24 & 0xFF]
    return excess_m


def icao_text(address: int) -> str:
    return f"{address & NON_ICAO - 1:06x}"


def to_hex(head: int, tail: int) -> str:
    return f"{head:014x}" if tail < 0 else f"{head:014x}{tail:014x}"


def _parity_table() -> Ints:
    """The CRC of each byte, followed by from 0 to 10 zero bytes."""
    rows = [np.arange(256) << 16]
    for _ in range(11):
        row = rows[-1]
        for _ in range(8):
            row = (row << 1 ^ np.where(row & 0x800000, _GENERATOR, 0)) & 0xFFFFFF
        rows.append(row)
    return np.array(rows[1:])


_PARITY = _parity_table()


@inner_kernel
def _remainder(head: int, tail: int) -> int:
    crc = 0
    for byte in range(4):
        crc ^= _PARITY[3 - byte if tail < 0 else 10 - byte, head >> 48 - 8 * byte & 0xFF]
    if tail < 0:
        return crc ^ head & 0xFFFFFF
    rest = (head & 0xFFFFFF) << 32 | tail >> 24
    for byte in range(7):
        crc ^= _PARITY[byte, rest >> 8 * byte & 0xFF]
    return crc ^ tail & 0xFFFFFF


@kernel
def remainder(head: Ints, tail: Ints) -> Ints:
    """The CRC of each frame's leading bytes, XOR its last three."""
    out = np.empty(len(head), np.int64)
    for i in range(len(head)):
        out[i] = _remainder(head[i], tail[i])
    return out


@inner_kernel
def sender(head: int, tail: int) -> int:
    """The address in one frame, unchecked."""
    if not _ANNOUNCES[head >> 51]:
        return _remainder(head, tail)
    return head >> 24 & 0xFFFFFF | (head >> 48 == 18 << 3 | 1) * NON_ICAO


@kernel
def senders(head: Ints, tail: Ints) -> Ints:
    out = np.empty(len(head), np.int64)
    for i in range(len(head)):
        out[i] = sender(head[i], tail[i])
    return out


@cache
def field_altitudes_ft() -> Floats:
    """The meaning of each 13-bit altitude code, or NaN."""
    return np.array([util.altcode(f"{4 << 51 | code << 24:014x}") for code in range(1 << 13)], np.float64)


def read_fields(head: Ints, tail: Ints) -> Fields:
    form, status, check = bits(head, 1, 5), bits(head, 6, 8), remainder(head, tail)
    announced, squitter = _ANNOUNCES[form], _IS_SQUITTER[form]
    # The low seven bits of an all-call reply's parity are the interrogator's code.
    whole = ~announced | (check < np.where(squitter, 1, 1 << 7))
    address = np.where(announced, bits(head, 9, 32) | ((form == 18) & (status == 1)) * NON_ICAO, check)
    usable = _USED[form] & ((form >= 16) == (tail >= 0)) & whole & (head != 0)  # a dead receiver sends zeros

    # A military squitter holds ADS-B only when its application field is zero.
    type_code = np.where(squitter & ((form != 19) | (status == 0)), bits(head, 33, 37), NO_TYPE)
    squitter_altitude = (type_code == 0) | ((type_code >= 9) & (type_code <= 18))
    # A squitter's code is the reply's without the metric bit.
    squitter_code = (bits(head, 41, 46) << 7 | bits(head, 47, 52)) * squitter_altitude
    altitude_m = field_altitudes_ft()[np.where(_HAS_ALTITUDE[form], bits(head, 20, 32), squitter_code)] * FOOT_M

    flight_status, capability = HAS_FLIGHT_STATUS[form], _HAS_CAPABILITY[form]
    on_ground = (
        (flight_status & (status & 5 == 1))
        | (_HAS_VERTICAL_STATUS[form] & (status >= 4))
        | (capability & (status == 4))
        | ((type_code >= 5) & (type_code <= 8))
    )
    airborne = (flight_status & (status & 5 == 0)) | (capability & (status == 5)) | (type_code >= 9) & (type_code <= 18)
    return Fields(form, usable, announced, address, type_code, altitude_m, on_ground, airborne & ~on_ground, head, tail)
