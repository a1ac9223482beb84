"""The data has no frames, so each row is made into the ADS-B position frame that it was decoded from."""

import numpy as np

from wamstation.base.arrays import Floats, Ints, Octets
from wamstation.base.geodesy import FOOT_M
from wamstation.simulate import encoding

_AIRBORNE_SQUITTER = 17 << 3 | 5
# The data says nothing of accuracy, so every position is vouched for. The second type has an altitude and no position.
_POSITION_TYPE, _NO_POSITION_TYPE = 11, 0
_ALTITUDES_M = -1000 * FOOT_M, 50_175 * FOOT_M  # that steps of 25 ft can hold


def position_frames(aircraft: Ints, count: Ints, lat: Floats, lon: Floats, altitude_m: Floats) -> Octets:
    """`count` numbers each aircraft's rows. It alternates their format, and tells blank ones apart."""
    known = np.isfinite(lat + lon)
    place = encoding.compact_position(np.nan_to_num(lat), np.nan_to_num(lon), count & 1, np.full(len(lat), 360.0))
    altitude_m = np.where((altitude_m >= _ALTITUDES_M[0]) & (altitude_m <= _ALTITUDES_M[1]), altitude_m, np.nan)
    message = np.where(known, _POSITION_TYPE << 51 | place, _NO_POSITION_TYPE << 51 | count & 0x1FFFF)
    message |= encoding.altitude_codes(altitude_m)[1] << 36
    return encoding.assemble(_AIRBORNE_SQUITTER << 24 | aircraft, message, np.zeros(len(lat), np.int64))
