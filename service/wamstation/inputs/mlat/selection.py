"""Which clients are worth asking for one located aircraft. The policy is `base/selection.py`, as the estimator's is."""

from dataclasses import dataclass, field

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.geodesy import BEYOND_HORIZON_M, length, local_axes, radio_horizon_m, to_ecef
from wamstation.base.selection import select
from wamstation.messages import TrackReport

# Each client hears about half of the frames. So many give a frame six, or three where ADS-B is only being checked.
LIMIT, CHECKING_LIMIT = 11, 6
# A track that is less sure than this has twice as many, and past the second every client is asked.
WIDE_M, TOO_WIDE_M = 300.0, 1000.0
# One that was asked and added nothing is not tried again for this long.
PASSED_OVER_S = 40.0
# Few antennas hear further than this. Even there, one hears this share of the frames.
USUAL_REACH_M, LEAST_HEARD_SHARE = 330_000.0, 0.05


@dataclass
class Candidates:
    """Synchronised clients that have an aircraft on their lists, or have lately helped to locate it."""

    number: Ints
    position: Floats
    noise_m2: Floats
    load: Ints  # the other aircraft for which each is selected
    asked: Bools
    helping: Bools


@dataclass
class Selector:
    passed_over_s: dict[int, float] = field(default_factory=dict)

    def select(self, track: TrackReport, clients: Candidates, now_s: float) -> tuple[Bools, Bools]:
        """Who is selected, and who is in range. A helper stays until whoever is to replace it has helped too.

        A client sends nothing unasked, so the share of frames that it would hear is taken as 1 - (range / reach)⁴.
        """
        height_m = track.geometric_height_m or 0.0
        line = (clients.position - to_ecef(track.lat, track.lon, height_m)) @ local_axes(track.lat, track.lon).T
        range_m, horizon_m = length(line) + 1.0, float(radio_horizon_m(height_m))
        heard = np.maximum(1 - (range_m / min(horizon_m + BEYOND_HORIZON_M / 4, USUAL_REACH_M)) ** 4, LEAST_HEARD_SHARE)
        in_range = (range_m < horizon_m + 2 * BEYOND_HORIZON_M) | clients.helping

        self.passed_over_s = {each: s for each, s in self.passed_over_s.items() if s > now_s - PASSED_OVER_S}
        self.passed_over_s |= dict.fromkeys(clients.number[clients.asked & ~clients.helping].tolist(), now_s)
        eligible = in_range & np.array([each not in self.passed_over_s for each in clients.number.tolist()], bool)
        direction, selected = line / range_m[:, None], np.zeros(len(line), bool)
        for rows in np.flatnonzero(clients.helping), np.flatnonzero(eligible | clients.helping):
            timing = clients.noise_m2[rows], np.zeros(len(rows))
            chosen = select(
                direction[rows], heard[rows], *timing, clients.helping[rows], clients.load[rows], limit_for(track)
            )
            selected[rows[chosen]] = True
        return selected, in_range


def limit_for(track: TrackReport) -> int:
    """0 for a track that needs every client."""
    if track.status != "tracking" or track.duplicate_address or track.r95_m > TOO_WIDE_M:
        return 0
    return (CHECKING_LIMIT if track.adsb_check == "agrees" else LIMIT) * (2 if track.r95_m > WIDE_M else 1)
