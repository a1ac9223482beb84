"""Where the simulated aircraft really were."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from wamstation.base.arrays import Floats
from wamstation.base.geodesy import ground_distance_m
from wamstation.messages import TrackReport
from wamstation.simulate.paths import Paths
from wamstation.simulate.scenario import Scenario

# Flights are looked up a block of time at once. One stays known a block after its end, for tracks that coast.
_BLOCK_S = 120.0


class Truth:
    """Times here are Unix seconds, as in reports."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._flying = lru_cache(maxsize=4)(self._find_flying)

    def _find_flying(self, block: int) -> tuple[dict[str, list[int]], Paths]:
        flights = self._scenario.flights_between((block - 1) * _BLOCK_S, (block + 1) * _BLOCK_S + 1)
        numbers: dict[str, list[int]] = {}
        for number, flight in enumerate(flights):
            numbers.setdefault(flight.icao, []).append(number)
        return numbers, Paths(flights)

    def position(self, icao: str, time: float) -> tuple[float, float, float]:
        """Latitude, longitude and height of the first flight with this address. Raises KeyError if there is none."""
        time_s = time - self._scenario.epoch_s
        numbers, paths = self._flying(int(time_s // _BLOCK_S))
        lat, lon, height_m = paths.at(np.array(numbers[icao][:1]), np.array([time_s]))
        return float(lat[0]), float(lon[0]), float(height_m[0])

    def errors_m(self, reports: Sequence[TrackReport]) -> Floats:
        """Each report's horizontal distance from the nearest flight with its address; infinite if there is none."""
        errors_m = np.full(len(reports), np.inf)
        time_s, lat, lon = np.array([(r.time - self._scenario.epoch_s, r.lat, r.lon) for r in reports]).reshape(-1, 3).T
        blocks = defaultdict(list)
        for row, block in enumerate((time_s // _BLOCK_S).astype(int).tolist()):
            blocks[block].append(row)
        for block, rows in blocks.items():
            numbers, paths = self._flying(block)
            pairs = [(row, number) for row in rows for number in numbers.get(reports[row].icao, ())]
            report, flight = np.array(pairs, np.int64).reshape(-1, 2).T
            true_lat, true_lon, _ = paths.at(flight, time_s[report])
            np.minimum.at(errors_m, report, ground_distance_m(lat[report], lon[report], true_lat, true_lon))
        return errors_m
