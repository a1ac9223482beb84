"""Which receivers hear each transmission, and when."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Floats, Ints, Octets, Table, spans
from wamstation.base.geodesy import LIGHT_M_PER_S, length, radio_horizon_m
from wamstation.simulate.antennas import Antennas
from wamstation.simulate.encoding import LONG_BYTES
from wamstation.simulate.scenario import Scenario
from wamstation.simulate.transponders import Transmissions

_SCALE_HEIGHT_M = 7350.0  # of refractivity, in the ITU's exponential atmosphere
_LOWEST_ANTENNA_M = 3.0


@dataclass
class Receptions(Table):
    receiver: Ints
    time_s: Floats  # when the frame's start reaches the antenna
    frame: Octets


class InFlight:
    """Holds back what reaches an antenna after the present slice of time."""

    def __init__(self) -> None:
        self._held = Receptions(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, LONG_BYTES), np.uint8))

    def arrive(self, more: list[Receptions], end_s: float, receivers: int) -> list[Receptions]:
        """What is due at each receiver before `end_s`."""
        receptions = Receptions.join([self._held, *more])
        self._held = receptions.take(receptions.time_s >= end_s)
        due = np.flatnonzero(receptions.time_s < end_s)
        due = due[np.argsort(receptions.receiver[due].astype(np.int16), kind="stable")]
        edges = np.searchsorted(receptions.receiver[due], np.arange(1, receivers))
        return [receptions.take(rows) for rows in np.split(due, edges)]


class Air:
    def __init__(self, scenario: Scenario) -> None:
        self._height_m, self._range_m, self._detection = np.array(
            [(r.height_m, r.range_m, r.detection) for r in scenario.receivers]
        ).T
        self._antennas = Antennas(scenario)
        self._position = self._antennas.position
        self._scenario = scenario

    def carry(self, sent: Transmissions, rng: np.random.Generator) -> Receptions:
        row, receiver = self._pairs_in_reach(sent)
        lucky = rng.random(len(row)) < self._detection[receiver]
        row, receiver = row[lucky], receiver[lucky]
        line_m = self._antennas.line_m(sent.position.take(row, axis=0), receiver, sent.time_s[row])
        distance_m = length(line_m)
        horizon_m = self._horizon_m(sent.height_m)[row] + self._horizon_m(self._height_m)[receiver]
        heard = distance_m < np.minimum(horizon_m, self._range_m[receiver])
        row, receiver, distance_m = row[heard], receiver[heard], distance_m[heard]
        slowing = self._mean_refractivity(self._height_m[receiver], sent.height_m[row])
        path_m = distance_m * (1 + slowing) + self._antennas.delay_m(line_m[heard], receiver)
        path_m += self._antennas.detour_m(line_m[heard], receiver)
        time_s = sent.time_s[row] + path_m / LIGHT_M_PER_S
        return Receptions(receiver, time_s, sent.frame.take(row, axis=0))

    def _pairs_in_reach(self, sent: Transmissions) -> tuple[Ints, Ints]:
        """Each transmission with each receiver that its flight comes near, so that work grows with what is heard."""
        _, first, flight = np.unique(sent.flight, return_index=True, return_inverse=True)
        anchor = sent.position[first]
        travel_m = length(sent.position - anchor[flight]).max(initial=0.0)
        near_flight, near_receiver = np.nonzero(length(anchor[:, None] - self._position) < self._range_m + travel_m)
        near = np.bincount(near_flight, minlength=len(first))
        pairs = spans((np.cumsum(near) - near)[flight], near[flight])
        return np.repeat(np.arange(len(sent)), near[flight]), near_receiver[pairs]

    def _horizon_m(self, height_m: Floats) -> Floats:
        return radio_horizon_m(np.maximum(height_m - self._scenario.ground_m, _LOWEST_ANTENNA_M))

    def _mean_refractivity(self, from_m: Floats, to_m: Floats) -> Floats:
        """Along a path whose height changes steadily."""
        rise = np.maximum(np.abs(to_m - from_m), 1.0) / _SCALE_HEIGHT_M
        lowest = self._scenario.refractivity_ppm * 1e-6 * np.exp(-np.minimum(from_m, to_m) / _SCALE_HEIGHT_M)
        mean: Floats = lowest * -np.expm1(-rise) / rise
        return mean
