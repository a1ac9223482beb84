"""Where flights are, in closed form.

A steady turn on a sphere is a rotation about a fixed axis, so a leg is exact at any time and any latitude.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from wamstation.base.arrays import Floats, Ints
from wamstation.base.geodesy import EARTH_RADIUS_M, local_axes
from wamstation.simulate.scenario import Flight, Leg

# A leg is one row: its start, height and climb, its angular rate, and three vectors. The vertical at
# angle a is centre + cos(a) * cosine + sin(a) * sine.
_START, _HEIGHT, _CLIMB, _RATE = range(4)
_CENTRE, _COSINE, _SINE = slice(4, 7), slice(7, 10), slice(10, 13)
_COLUMNS = 13
_LEAST_SPEED_M_PER_S = 1e-6  # a parked aircraft still needs an axis


def _circle(vector: Floats, axis: Floats) -> Floats:
    """The centre, cosine and sine terms of a vector that turns about an axis."""
    centre = axis * (axis @ vector)
    return np.array([centre, vector - centre, np.cross(axis, vector)])


@lru_cache(maxsize=4096)
def legs(flight: Flight) -> Floats:
    east, north, up = local_axes(flight.lat, flight.lon)
    track = math.radians(flight.track_deg)
    left = north * math.sin(track) - east * math.cos(track)
    start_s, height_m = flight.start_s, flight.height_m
    rows = []
    for leg in (*flight.legs, Leg(0.0)):
        forward_rate = max(flight.speed_m_per_s, _LEAST_SPEED_M_PER_S) / (EARTH_RADIUS_M + height_m)
        spin = left * forward_rate - up * math.radians(leg.turn_deg_per_s)
        rate = float(np.linalg.norm(spin))
        vertical = _circle(up, spin / rate)
        rows.append([start_s, height_m, leg.climb_m_per_s, rate, *vertical.flat])
        terms = np.array([1.0, math.cos(rate * leg.duration_s), math.sin(rate * leg.duration_s)])
        up, left = terms @ vertical, terms @ _circle(left, spin / rate)
        start_s += leg.duration_s
        height_m += leg.climb_m_per_s * leg.duration_s
    return np.array(rows)


class Paths:
    """The paths of some flights, numbered as given."""

    def __init__(self, flights: Sequence[Flight]) -> None:
        tables = [legs(flight) for flight in flights]
        self._table = np.full((len(tables), max(map(len, tables), default=1), _COLUMNS), np.inf)
        for number, table in enumerate(tables):
            self._table[number, : len(table)] = table

    def at(self, flight: Ints, time_s: Floats) -> tuple[Floats, Floats, Floats]:
        """Latitude, longitude and height."""
        leg = self._table[flight, (self._table[flight, 1:, _START] <= time_s[:, None]).sum(axis=1)]
        elapsed_s = time_s - leg[:, _START]
        angle = (leg[:, _RATE] * elapsed_s)[:, None]
        x, y, z = (leg[:, _CENTRE] + np.cos(angle) * leg[:, _COSINE] + np.sin(angle) * leg[:, _SINE]).T
        lat, lon = np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
        return lat, lon, leg[:, _HEIGHT] + leg[:, _CLIMB] * elapsed_s
