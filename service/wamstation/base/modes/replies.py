"""The twelve bits of a Mode A/C reply. A *code* has one octal digit to a nibble, 0xABCD, as Beast feeds give it."""

from functools import cache

import numpy as np

from wamstation.base.arrays import Floats, Ints
from wamstation.base.modes.frames import field_altitudes_ft

PULSES, SPI = 0x7777, 0x0080
CODES = PULSES + 1
# With no altitude to give, a transponder answers Mode C with its framing pulses alone.
BLANK = 0
# The code goes on to 126,700 ft. Above this it is a squawk.
HIGHEST_FT = 62_700
# Mode S sends the same pulses in this order: C1 A1 C2 A2 C4 A4 X B1 D1 B2 D2 B4 D4.
_PULSE_OF_BIT = 0x0010, 0x1000, 0x0020, 0x2000, 0x0040, 0x4000, 0, 0x0100, 0x0001, 0x0200, 0x0002, 0x0400, 0x0004
_PLACES = list(enumerate(reversed(_PULSE_OF_BIT)))
_D1 = 0x0001


def to_field(code: Ints) -> Ints:
    """The 13 bits in which Mode S would send each code."""
    field: Ints = np.sum([(code & pulse > 0) << bit for bit, pulse in _PLACES], axis=0)
    return field


def from_field(field: Ints) -> Ints:
    code: Ints = np.sum([(field >> bit & 1) * pulse for bit, pulse in _PLACES], axis=0)
    return code


@cache
def altitudes_ft() -> Floats:
    """By code: what it would mean as an answer to Mode C, or NaN if it cannot be one."""
    table, codes = np.full(CODES, np.nan), from_field(np.arange(1 << 13))
    codes = np.unique(codes[codes & _D1 == 0])
    feet = field_altitudes_ft()[to_field(codes)]
    table[codes] = np.where(feet > HIGHEST_FT, np.nan, feet)
    return table
