"""A *trace* is a normal point that needs no track: each path of an aircraft as a straight line in time.

    z = emission time + path + rate × t

Under a wrong calibration the aircraft that would refute it have no tracks, so only traces can test one.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Floats, Ints, Table, best_of_each, medians, quantiles, renumbered, totals
from wamstation.base.geodesy import LIGHT_M_PER_NS
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting.losses import GEMAN_MCCLURE, SIGMAS_A_MEDIAN
from wamstation.estimate.fitting.tdoa import eliminate_emission_time, redundancy_numbers
from wamstation.estimate.receivers.quality import NOISE_AT_FIRST_M, NOISE_RANGE_M

# A line has two unknowns, and it takes two receptions more to show an echo.
LEAST_RECEPTIONS = 4
# An aircraft's cost is the square of its paths.
MOST_PATHS = 16
_PASSES = 4


@dataclass
class Traces(Table):
    """A row for each aircraft. All but the address are (aircraft, paths)."""

    address: Ints
    receiver: Ints  # or -1
    path_m: Floats  # give or take the aircraft's emission time and the receiver's clock
    variance_m2: Floats  # infinite where there is no path
    rate_m_per_s: Floats
    rate_variance: Floats


def trace(sets: MessageSets, at_ns: int, receivers: int) -> tuple[Traces, Floats]:
    """The traces at this time, and each receiver's noise as their residuals show it. Clocks may be far out."""
    address, aircraft = np.unique(sets.sent.address, return_inverse=True)
    set_of, receiver = sets.set_of, sets.heard.receiver
    cells, cell = renumbered(aircraft[set_of] * receivers + receiver)
    time_s = ((sets.sent.time_ns - at_ns) / NS_PER_S)[set_of]
    arrival_m = (sets.heard.time_ns - sets.sent.time_ns[set_of]) * LIGHT_M_PER_NS
    path_m, rate, left_m = _first_lines(cells // receivers, cell, set_of, time_s, arrival_m)

    def by_cell(values: Floats) -> Floats:
        return totals(cell, values, len(cells))

    noise_m = np.full(receivers, 2 * NOISE_AT_FIRST_M)
    for _ in range(_PASSES):
        fits = GEMAN_MCCLURE.weight((left_m / (2 * noise_m[receiver])) ** 2)
        weight = (fits + 1e-9) / noise_m[receiver] ** 2
        left_m = eliminate_emission_time(arrival_m - path_m[cell] - rate[cell] * time_s, weight, set_of)
        shown = redundancy_numbers(weight, set_of)
        count = by_cell(fits * (shown > 0.1)) + 1e-9
        middle_s = by_cell(fits * time_s) / (by_cell(fits) + 1e-9)
        spread_s2 = by_cell(fits * (time_s - middle_s[cell]) ** 2) + 1e-9
        faster = by_cell(fits * left_m * (time_s - middle_s[cell])) / spread_s2
        path_m += by_cell(fits * left_m) / (by_cell(fits) + 1e-9) - faster * middle_s
        rate += faster
        telling = (shown > 0.1) & (count[cell] > LEAST_RECEPTIONS - 1)
        size_m = abs(left_m[telling]) / np.sqrt(shown * (1 - 2 / count[cell]))[telling]
        noise_m = np.clip(SIGMAS_A_MEDIAN * quantiles(receiver[telling], size_m, receivers), *NOISE_RANGE_M)
        noise_m = np.maximum(noise_m, np.median(size_m) if len(size_m) else NOISE_AT_FIRST_M)

    good = np.flatnonzero((count > LEAST_RECEPTIONS - 1) & (count > np.bincount(cell) / 2))
    good = good[best_of_each(cells[good] // receivers, count[good], MOST_PATHS)]
    row, own = np.divmod(cells[good], receivers)
    column = np.arange(len(good)) - np.searchsorted(row, row)

    def table(values: Floats | Ints, blank: float) -> Floats:
        full = np.full((len(address), column.max(initial=0) + 1), blank)
        full[row, column] = values
        return full

    noise_m2 = noise_m[own] ** 2
    traces = Traces(
        address=address,
        receiver=table(own, -1).astype(np.int64),
        path_m=table(path_m[good], 0.0),
        variance_m2=table(noise_m2 * (1 / count + middle_s**2 / spread_s2)[good], np.inf),
        rate_m_per_s=table(rate[good], 0.0),
        rate_variance=table(noise_m2 / spread_s2[good], np.inf),
    )
    return traces, noise_m


def _first_lines(
    aircraft: Ints, cell: Ints, set_of: Ints, time_s: Floats, arrival_m: Floats
) -> tuple[Floats, Floats, Floats]:
    """Theil's line for each cell of an `aircraft`, against that one's best receiver. Also gives the residuals.

    A set that the best receiver missed has no residuals yet, and they are given as infinite.
    """
    cells, sets = len(aircraft), set_of[-1] + 1
    is_best = np.isin(cell, best_of_each(aircraft, np.bincount(cell).astype(float), 1))
    apart_m = arrival_m - totals(set_of, arrival_m * is_best, sets)[set_of]
    paired = np.flatnonzero(totals(set_of, is_best, sets)[set_of] > 0)
    paired = paired[np.lexsort((time_s[paired], cell[paired]))]
    own, count = cell[paired], np.bincount(cell[paired], minlength=cells)
    later = np.arange(len(paired)) + (count[own] + 1) // 2
    early = later < np.cumsum(count)[own]
    one, other = paired[early], paired[later[early]]
    slope = (apart_m[other] - apart_m[one]) / np.maximum(time_s[other] - time_s[one], 0.01)
    rate = medians(cell[one], slope.clip(-1e4, 1e4), cells)
    apart_m -= rate[cell] * time_s
    path_m, left_m = medians(own, apart_m[paired], cells), np.full(len(cell), np.inf)
    left_m[paired] = apart_m[paired] - path_m[own]
    return path_m, rate, left_m
