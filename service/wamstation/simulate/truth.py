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
# A Mode A/C track that is mostly further than this from a flight does not follow it. It is the default `max_r95_m`.
_FOLLOWING_M = 4000.0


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

    def flights_of(self, reports: Sequence[TrackReport]) -> list[str | None]:
        """The `icao` of each report's flight. A Mode A/C track's own says nothing, so it is judged by its path.

        All its reports go to the flight that it stays nearest to, or to None if that one is far off or has Mode S.
        """
        flights: list[str | None] = [report.icao for report in reports]
        tracks = defaultdict(list)
        for row, report in enumerate(reports):
            if report.mode_ac:
                tracks[report.icao, report.track_id].append(row)
        for rows in tracks.values():
            followed = self._followed([reports[row] for row in rows])
            for row in rows:
                flights[row] = followed
        return flights

    def _followed(self, track: list[TrackReport]) -> str | None:
        times_s = [report.time - self._scenario.epoch_s for report in track]
        flights = self._scenario.flights_between(min(times_s) - _BLOCK_S, max(times_s) + 1)
        distances_m = [np.median(self._distances_m(track, [flight.icao] * len(track))) for flight in flights]
        if min(distances_m, default=np.inf) > _FOLLOWING_M:
            return None
        nearest = flights[np.argmin(distances_m)]
        return nearest.icao if nearest.mode_ac else None

    def errors_m(self, reports: Sequence[TrackReport]) -> Floats:
        """Each report's horizontal distance from its flight, the nearest if several share an address, or infinity."""
        return self._distances_m(reports, self.flights_of(reports))

    def _distances_m(self, reports: Sequence[TrackReport], icaos: Sequence[str | None]) -> Floats:
        errors_m = np.full(len(reports), np.inf)
        time_s, lat, lon = np.array([(r.time - self._scenario.epoch_s, r.lat, r.lon) for r in reports]).reshape(-1, 3).T
        blocks = defaultdict(list)
        for row, block in enumerate((time_s // _BLOCK_S).astype(int).tolist()):
            blocks[block].append(row)
        for block, rows in blocks.items():
            numbers, paths = self._flying(block)
            pairs = [(row, number) for row in rows for number in numbers.get(icaos[row] or "", ())]
            report, flight = np.array(pairs, np.int64).reshape(-1, 2).T
            true_lat, true_lon, _ = paths.at(flight, time_s[report])
            np.minimum.at(errors_m, report, ground_distance_m(lat[report], lon[report], true_lat, true_lon))
        return errors_m
