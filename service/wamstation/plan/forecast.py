"""A whole plan: a map at each height, and what each receiver and candidate is worth."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.cells import Cells, Circle, cells_over
from wamstation.plan.level import Level
from wamstation.plan.listeners import Listeners
from wamstation.settings import Site

CELLS = 10_000  # of each map, counting those at its corners that nobody hears
CRUISE_M = 10_000.0
_LEAST_RADIUS_M = 20_000.0


@dataclass(frozen=True)
class Chart:
    """Of one height. It has the cells that would have a position."""

    height_m: float
    cell_km2: float
    bounds: Floats
    r95_m: Floats
    receivers: Floats
    two_solutions: Bools
    lost_km2: Floats  # without each receiver: within the wanted radius, and with any position. (2, receivers)
    gained_km2: Floats  # the same, with each candidate


@dataclass(frozen=True)
class Forecast:
    sites: list[Site]
    candidates: list[Site]
    within_m: float
    charts: list[Chart]
    aircraft_needed: Floats  # by each receiver, to calibrate with no ADS-B

    @property
    def lost_km2(self) -> Floats:
        """The mean over the heights."""
        return np.asarray(np.mean([each.lost_km2 for each in self.charts], axis=0))

    @property
    def gained_km2(self) -> Floats:
        return np.asarray(np.mean([each.gained_km2 for each in self.charts], axis=0))


def forecast(
    listeners: Listeners,
    candidates: Listeners | None,
    heights_m: list[float],
    area: Circle | None,
    within_m: float,
    max_r95_m: float,
) -> Forecast:
    charts = []
    for height_m in heights_m:
        cells, cell = _cells(listeners, height_m, area)
        level = Level(listeners, *cells.centres(cell), height_m, max_r95_m)
        gains, located = level.gains(candidates, within_m) if candidates else np.zeros((2, 0)), np.isfinite(level.r95_m)
        columns = cells.bounds(cell[located]), level.r95_m[located], level.sums.receivers[located]
        worth_km2 = level.losses(within_m) * cells.area_km2, gains * cells.area_km2
        charts.append(Chart(height_m, cells.area_km2, *columns, level.two_solutions()[located], *worth_km2))
    cells, cell = _cells(listeners, CRUISE_M, None)
    needed = Level(listeners, *cells.centres(cell), CRUISE_M, max_r95_m).aircraft_needed()
    return Forecast(listeners.sites, candidates.sites if candidates else [], within_m, charts, needed)


def _cells(listeners: Listeners, height_m: float, area: Circle | None) -> tuple[Cells, Ints]:
    if area:
        cells, cell = cells_over(np.array([area.lat]), np.array([area.lon]), area.radius_m, CELLS)
        return cells, cell[area.holds(*cells.centres(cell))]
    lat, lon = np.array([(site.lat, site.lon) for site in listeners.sites]).T
    return cells_over(lat, lon, max(listeners.ranges_m(height_m).max(), _LEAST_RADIUS_M), CELLS)
