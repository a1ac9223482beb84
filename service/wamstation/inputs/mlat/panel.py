"""Which clients are worth asking for one located aircraft."""

from dataclasses import dataclass, field

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.geodesy import length, local_axes, radio_horizon_m, to_ecef
from wamstation.base.placing import fill_seats
from wamstation.messages import TrackReport

# Each client hears about half of the frames. These seats give a frame six, or three where ADS-B is only being checked.
SEATS, CHECKING_SEATS = 11, 6
# A track that is less sure than this has twice the seats, and past the second every client is asked.
WIDE_M, TOO_WIDE_M = 300.0, 1000.0
# A client with fewer seats than this is preferred, so that its clock stays calibrated. So is one that sits already.
NEEDED_SEATS, NEED, INCUMBENCY = 6, 8.0, 2.0
# One that was asked and added nothing is not tried again for this long.
PASSED_OVER_S = 40.0
# Few antennas hear further, and masts and ducting carry a signal this far past the horizon.
USUAL_REACH_M, BEYOND_HORIZON_M = 330_000.0, 80_000.0
_LEAST_CHANCE = 0.05


@dataclass
class Candidates:
    """Synchronised clients that have an aircraft on their lists, or have lately helped to locate it."""

    number: Ints
    position: Floats
    noise_m2: Floats
    seats: Ints  # for other aircraft
    asked: Bools
    helping: Bools


@dataclass
class Panel:
    passed_over_s: dict[int, float] = field(default_factory=dict)

    def elect(self, track: TrackReport, clients: Candidates, now_s: float) -> tuple[Bools, Bools]:
        """Who is seated, and who is in range. A helper keeps its seat until whoever is to replace it has helped too."""
        height_m = track.geometric_height_m or 0.0
        line = (clients.position - to_ecef(track.lat, track.lon, height_m)) @ local_axes(track.lat, track.lon).T
        range_m, horizon_m = length(line) + 1.0, float(radio_horizon_m(height_m))
        chance = np.maximum(1 - (range_m / min(horizon_m + BEYOND_HORIZON_M / 4, USUAL_REACH_M)) ** 4, _LEAST_CHANCE)
        in_range = (range_m < horizon_m + 2 * BEYOND_HORIZON_M) | clients.helping

        self.passed_over_s = {each: s for each, s in self.passed_over_s.items() if s > now_s - PASSED_OVER_S}
        self.passed_over_s |= dict.fromkeys(clients.number[clients.asked & ~clients.helping].tolist(), now_s)
        eligible = in_range & np.array([each not in self.passed_over_s for each in clients.number.tolist()], bool)
        liking = np.where(clients.helping, INCUMBENCY, 1.0) * np.where(clients.seats < NEEDED_SEATS, NEED, 1.0)
        direction, weight, seated = line / range_m[:, None], chance / clients.noise_m2, np.zeros(len(line), bool)
        for rows in np.flatnonzero(clients.helping), np.flatnonzero(eligible | clients.helping):
            chosen = np.zeros(len(rows), bool)
            fill_seats(direction[rows], weight[rows], liking[rows], chosen, seats_for(track))
            seated[rows[chosen]] = True
        return seated, in_range


def seats_for(track: TrackReport) -> int:
    """0 for a track that needs every client."""
    if track.status != "tracking" or track.duplicate_address or track.r95_m > TOO_WIDE_M:
        return 0
    checked = track.adsb_check == "agrees" and not track.adsb_unproven
    return (CHECKING_SEATS if checked else SEATS) * (2 if track.r95_m > WIDE_M else 1)
