"""Which clients are worth asking for one located aircraft. The policy is `base/selection.py`, as the estimator's is."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, kernel
from wamstation.base.geodesy import BEYOND_HORIZON_M, local_axes, radio_horizon_m, to_ecef
from wamstation.base.selection import select
from wamstation.messages import TrackReport

# Each client hears about half of the frames. So many give a frame five, or three where ADS-B is only being checked.
LIMIT, CHECKING_LIMIT = 10, 6
# A station that is overloaded makes do with these.
BUSY_LIMIT, BUSY_CHECKING_LIMIT = 8, 5
# A track that is less sure than this has twice as many, and past the second every client is asked.
WIDE_M, TOO_WIDE_M = 300.0, 1000.0
# Few antennas hear further than this. Even there, one hears this share of the frames.
USUAL_REACH_M, LEAST_HEARD_SHARE = 330_000.0, 0.05


class View(NamedTuple):
    """From an aircraft."""

    position: Floats
    axes: Floats
    horizon_m: float


def views(tracks: Sequence[TrackReport]) -> Iterator[View]:
    lat, lon, height_m = np.reshape([(t.lat, t.lon, t.geometric_height_m or 0.0) for t in tracks], (-1, 3)).T
    return map(View, to_ecef(lat, lon, height_m), local_axes(lat, lon), radio_horizon_m(height_m).tolist())


def limit_for(track: TrackReport, busy: bool = False) -> int:
    """0 for a track that needs every client."""
    if track.status != "tracking" or track.duplicate_address or track.r95_m > TOO_WIDE_M:
        return 0
    if busy:
        return BUSY_CHECKING_LIMIT if track.adsb_check == "agrees" and track.r95_m <= WIDE_M else BUSY_LIMIT
    return (CHECKING_LIMIT if track.adsb_check == "agrees" else LIMIT) * (2 if track.r95_m > WIDE_M else 1)


@kernel
def choose(
    line_m: Floats, horizon_m: float, noise_m2: Floats, load: Ints, helping: Bools, untried: Bools, limit: int
) -> tuple[Bools, Bools]:
    """Who is selected, and who is in range. `line_m` is east, north and up to each client: (clients, 3).

    A client sends nothing unasked, so the share of frames that it would hear is taken as 1 - (range / reach)⁴.
    The selection is made among the helpers and again among all, so a helper stays until its successor has helped too.
    """
    count, reach_m = len(line_m), min(horizon_m + BEYOND_HORIZON_M / 4, USUAL_REACH_M)
    selected, in_range = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    direction, heard, who = np.empty((count, 3)), np.empty(count), np.empty(count, np.int64)
    for among_all in False, True:
        n = 0
        for i in range(count):
            range_m = np.sqrt(line_m[i, 0] ** 2 + line_m[i, 1] ** 2 + line_m[i, 2] ** 2) + 1.0
            in_range[i] = helping[i] or range_m < horizon_m + 2 * BEYOND_HORIZON_M
            if helping[i] or (among_all and in_range[i] and untried[i]):
                for k in range(3):
                    direction[n, k] = line_m[i, k] / range_m
                who[n], heard[n], n = i, max(1 - (range_m / reach_m) ** 4, LEAST_HEARD_SHARE), n + 1
        rows = who[:n]
        chosen = select(direction[:n], heard[:n], noise_m2[rows], np.zeros(n), helping[rows], load[rows], limit)
        for i in range(n):
            selected[rows[i]] |= chosen[i]
    return selected, in_range
