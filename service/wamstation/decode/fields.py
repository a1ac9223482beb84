"""The fields that each frame reports, as a row of whole numbers. Whether to believe it is for the track to judge."""

from enum import IntEnum

import numpy as np

from wamstation.base.arrays import Ints
from wamstation.base.modes import words
from wamstation.base.modes.frames import HAS_FLIGHT_STATUS, HAS_SQUAWK, Fields, bits
from wamstation.base.modes.status import EMERGENCY_STATES, EMERGENCY_SUBTYPE, STATUS_TYPE
from wamstation.messages import Emergency

NOTHING = -1
# Added to an altitude in metres, so that none is negative.
ALTITUDE_ORIGIN_M = 1000
_IDENTITY_REGISTER = 0x20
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
    rows = np.flatnonzero((code >= 1) & (code <= 4) | (form >= 20) & (bits(head, 33, 40) == _IDENTITY_REGISTER))
    letters = (bits(head[rows], 41, 56) << 32 | fields.tail[rows] >> 24).tolist()
    said[rows, Field.CALLSIGN] = [each if words.callsign(each) else NOTHING for each in letters]
    return said


def emergency(state: int, squawk: str | None) -> Emergency | None:
    """ADS-B tells more kinds apart, but the squawk is also there without it."""
    return (EMERGENCY_STATES[state] if state >= 0 else None) or _BY_SQUAWK.get(squawk)
