"""The fields that each frame reports, as a row of whole numbers. Whether to believe it is for the track to judge."""

from enum import IntEnum

import numpy as np

from wamstation.base.arrays import Bools, Ints
from wamstation.base.modes import registers, words
from wamstation.base.modes.frames import HAS_FLIGHT_STATUS, HAS_SQUAWK, Fields, bits
from wamstation.base.modes.status import ADVISORY_SUBTYPE, EMERGENCY_STATES, EMERGENCY_SUBTYPE, STATUS_TYPE
from wamstation.messages import Emergency

NOTHING = -1
# Added to an altitude in metres, so that none is negative.
ALTITUDE_ORIGIN_M = 1000
# These begin with their own number. The others must be told apart by what they say (`comm_b.py`).
_DATA_LINK_REGISTER, _IDENTITY_REGISTER, _ADVISORY_REGISTER = 0x10, 0x20, 0x30
_AFTER_FIRST_BYTE = (1 << 48) - 1
_BY_SQUAWK: dict[str | None, Emergency] = {
    "7500": "unlawful_interference",
    "7600": "no_communications",
    "7700": "general",
}


class Field(IntEnum):
    ALTITUDE = 0
    SQUAWK = 1
    CALLSIGN = 2
    EMERGENCY = 3
    ON_GROUND = 4
    SPI = 5
    ALTITUDE_STEP = 6
    # Registers, whole.
    DATA_LINK = 7
    ADVISORY = 8
    SELECTED = 9
    TRACK_AND_TURN = 10
    HEADING_AND_SPEED = 11


REGISTERS = slice(Field.DATA_LINK, None)


def reported_fields(fields: Fields) -> Ints:
    """A column for each `Field`, with NOTHING where the frame is silent."""
    head, form, code = fields.head, fields.downlink_format, fields.type_code
    said = np.full((len(fields), len(Field)), NOTHING)
    given = np.isfinite(fields.altitude_m)
    said[given, Field.ALTITUDE] = np.maximum(fields.altitude_m[given] + ALTITUDE_ORIGIN_M, 0)
    given = HAS_SQUAWK[form]
    said[given, Field.SQUAWK] = bits(head[given], 20, 32)
    given = fields.on_ground | fields.airborne
    said[given, Field.ON_GROUND] = fields.on_ground[given]
    given = HAS_FLIGHT_STATUS[form]
    said[given, Field.SPI] = bits(head[given], 6, 7) == 2  # flight status 4 or 5
    given = (code >= 9) & (code <= 18) & (bits(head, 38, 39) != 1) & (bits(head, 38, 39) != 2)  # an alert hides it
    said[given, Field.SPI] = bits(head[given], 38, 39) == 3

    if len(rows := np.flatnonzero((code == STATUS_TYPE) & (bits(head, 38, 40) == EMERGENCY_SUBTYPE))):
        said[rows, Field.EMERGENCY] = bits(head[rows], 41, 43)
        identity = bits(head[rows], 44, 56)
        said[rows, Field.SQUAWK] = np.where(identity > 0, identity, NOTHING)  # early versions of ADS-B leave it zero
    first_byte, comm_b = bits(head, 33, 40), form >= 20
    rows = np.flatnonzero((code >= 1) & (code <= 4) | comm_b & (first_byte == _IDENTITY_REGISTER))
    letters = (message_of(fields, rows) & _AFTER_FIRST_BYTE).tolist()
    said[rows, Field.CALLSIGN] = [each if words.callsign(each) else NOTHING for each in letters]

    rows = np.flatnonzero((form == 20) & np.isfinite(fields.altitude_m))
    said[rows, Field.ALTITUDE_STEP] = np.where(bits(head[rows], 28, 28), 25, 100)
    if len(rows := np.flatnonzero(comm_b & (first_byte == _DATA_LINK_REGISTER))):
        messages = message_of(fields, rows).tolist()
        said[rows, Field.DATA_LINK] = [each if registers.is_data_link(each) else NOTHING for each in messages]
    broadcast = (code == STATUS_TYPE) & (first_byte & 7 == ADVISORY_SUBTYPE)
    if len(rows := np.flatnonzero((comm_b | (form == 16)) & (first_byte == _ADVISORY_REGISTER) | broadcast)):
        messages = (message_of(fields, rows) & _AFTER_FIRST_BYTE | _ADVISORY_REGISTER << 48).tolist()
        said[rows, Field.ADVISORY] = [each if registers.advisory(each) else NOTHING for each in messages]
    return said


def message_of(fields: Fields, rows: Ints) -> Ints:
    """Bits 33 to 88 of these long frames."""
    return bits(fields.head[rows], 33, 56) << 32 | fields.tail[rows] >> 24


def may_be_unnumbered(fields: Fields) -> Bools:
    """Whether each is a Comm-B reply that may hold register 4,0, 5,0 or 6,0. Those that say their number do not."""
    first_byte = bits(fields.head, 33, 40)
    return np.asarray((fields.downlink_format >= 20) & ((first_byte >= 0x80) | (first_byte == 0)))


def emergency(state: int, squawk: str | None) -> Emergency | None:
    """ADS-B tells more kinds apart, but the squawk is also there without it."""
    return (EMERGENCY_STATES[state] if state >= 0 else None) or _BY_SQUAWK.get(squawk)
