"""What a real antenna does to arrival times: delays that do not average out, and going for a drive."""

import numpy as np

from wamstation.base.arrays import Floats, Ints
from wamstation.base.geodesy import length, local_axes, to_ecef
from wamstation.simulate.faults import Moving, Reflection
from wamstation.simulate.scenario import Scenario

# A pattern has lobes down to 45° wide, finer than the station models, and the finer ones are weaker.
_HARMONICS = np.arange(2, 9)
_RIPPLES, _RIPPLE_M = 6, 8000.0


class Antennas:
    def __init__(self, scenario: Scenario) -> None:
        self._receivers = receivers = scenario.receivers
        lat, lon, height_m, pattern_m, scatter_m, self._weak_m, self._range_m = np.array(
            [(r.lat, r.lon, r.height_m, r.pattern_m, r.scatter_m, r.weak_delay_m, r.range_m) for r in receivers]
        ).T
        self.position, self._level = to_ecef(lat, lon, height_m), local_axes(lat, lon)[:, :2]
        self._are_perfect = not (pattern_m.any() or scatter_m.any() or self._weak_m.any())
        # Drawn from the place, so that an antenna keeps its faults from one scenario to the next.
        rngs = [np.random.default_rng([round(1e4 * (r.lat + 90)), round(1e4 * (r.lon % 360))]) for r in receivers]
        lobes = np.array([rng.normal(size=(2, len(_HARMONICS))) for rng in rngs]) / _HARMONICS
        self._lobes_m = lobes * (pattern_m / np.sqrt((lobes**2).sum(axis=(1, 2)) / 2))[:, None, None]
        self._ripples = np.array([rng.normal(0, 1 / _RIPPLE_M, (_RIPPLES, 3)) for rng in rngs])
        self._ripple_m = scatter_m * np.sqrt(2 / _RIPPLES)

    def line_m(self, position: Floats, receiver: Ints, time_s: Floats) -> Floats:
        """From each receiver, where it is at each time, to each position."""
        line_m = position - self.position.take(receiver, axis=0)
        for number, each in enumerate(self._receivers):
            for trip in each.faults_of(Moving):
                travelled_s = np.clip(time_s[receiver == number] - trip.at_s, 0.0, trip.duration_s)
                velocity = np.array([trip.east_m_per_s, trip.north_m_per_s]) @ self._level[number]
                line_m[receiver == number] -= np.outer(travelled_s, velocity)
        return line_m

    def detour_m(self, line_m: Floats, receiver: Ints) -> Floats:
        """What reflections add to each path."""
        detour_m = np.zeros(len(receiver))
        for number, each in enumerate(self._receivers):
            for ridge in each.faults_of(Reflection):
                east, north, up = local_axes(each.lat, each.lon) @ line_m[receiver == number].T
                between = (np.degrees(np.arctan2(east, north)) - ridge.from_deg) % 360 < ridge.width_deg
                low = np.degrees(np.arctan2(up, np.hypot(east, north))) < ridge.top_deg
                detour_m[receiver == number] += (between & low) * ridge.detour_m
        return detour_m

    def delay_m(self, line_m: Floats, receiver: Ints) -> Floats | float:
        if self._are_perfect:
            return 0.0
        phase = np.outer(np.arctan2(*np.einsum("ijk,ik->ji", self._level[receiver], line_m)), _HARMONICS)
        pattern_m = (self._lobes_m[receiver, 0] * np.cos(phase) + self._lobes_m[receiver, 1] * np.sin(phase)).sum(
            axis=1
        )
        ripples = np.sin(np.einsum("ijk,ik->ij", self._ripples[receiver], line_m)).sum(axis=1)
        weakness = length(line_m) / self._range_m[receiver]
        total_m: Floats = pattern_m + self._ripple_m[receiver] * ripples + self._weak_m[receiver] * weakness**2
        return total_m
