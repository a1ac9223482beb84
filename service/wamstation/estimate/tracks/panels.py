"""Elects the receivers that serve each aircraft that more of them hear than it needs.

Most seats go by geometry and quality. A few go to receivers that serve too few other aircraft, so that every clock
stays calibrated and every fault shows. When even those seats are too few, the vaguest clocks take them in turn.
"""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Octets, dice, find, kernel
from wamstation.base.geodesy import local_axes, radio_horizon_m, to_geodetic
from wamstation.base.placing import fill_seats
from wamstation.base.roster import Roster
from wamstation.correlate.sets import NO_NETWORK
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.receivers.quality import Quality
from wamstation.estimate.tracks.table import SEATS, Tracks
from wamstation.estimate.tracks.update import BEYOND_HORIZON_M
from wamstation.schedule.sieve import Sieve

# In this time an airliner flies a kilometre, which hardly changes who is best placed.
TERM_S = 4.0
# Counting who hears an aircraft takes this long.
FIRST_COUNT_S = 1.0
# Elections are held together, since most of the cost is the same for one as for a hundred.
POLLING_EVERY_S = 1.0
# These do for an aircraft whose ADS-B is only being checked, and for any while the station is short of time.
FEWER_SEATS = 10
# In a smaller station than this there is little to save, and a checked aircraft keeps all its seats.
LARGE_STATION = 2 * SEATS
# A receiver with fewer seats than this may be a guest. Guests take at most this share of a panel.
NEEDED_SEATS, MOST_GUESTS_SHARE = 8, 0.3
# A guest must hear this share of what the best hearer does.
GUEST_SHARE = 0.25
# A change of seats loses what the track knew of its tie to that clock, so a challenger must be this much better.
INCUMBENCY = 1.6


class Panels:
    def __init__(self, roster: Roster, sieve: Sieve, clocks: Clocks, quality: Quality) -> None:
        self._roster, self._sieve, self._clocks, self._quality = roster, sieve, clocks, quality
        self._polling_s = -np.inf

    def step(self, tracks: Tracks, agreeing: Ints, hurried: bool, now_s: float) -> None:
        """Hold the elections that are due. `agreeing` are the addresses whose ADS-B is borne out."""
        records, joint = tracks.records, tracks.joint
        if now_s < self._polling_s or (joint.links.shape[1] <= SEATS and not len(self._sieve.addresses)):
            return
        self._polling_s = now_s + POLLING_EVERY_S
        followed = find(self._sieve.addresses, records.address) >= 0
        twin = tracks.twins()
        alone = (twin == 0) & (np.append(twin[1:], 0) == 0)
        fewer = hurried | ((find(agreeing, records.address) >= 0) & (len(self._roster.sites) > LARGE_STATION))
        due_seats = np.where(fewer, FEWER_SEATS, SEATS)
        full = (joint.links > 0).sum(axis=1) >= np.minimum(records.seats, due_seats)
        crowded = full & records.is_sure() & alone & (records.updated_s > now_s - TERM_S)
        records.seats[~crowded] = SEATS
        self._sieve.follow(records.address[crowded])
        new = crowded & ~followed
        records.election_s[new] = now_s + FIRST_COUNT_S + dice(records.address[new]) * TERM_S / 2
        if len(rows := np.flatnonzero(crowded & (records.election_s <= now_s))):
            records.election_s[rows] = now_s + TERM_S * (0.75 + dice(records.track_id[rows] * 389) / 2)
            records.seats[rows] = due_seats[rows]
            self._elect(tracks, rows, now_s)

    def _elect(self, tracks: Tracks, rows: Ints, now_s: float) -> None:
        roster, joint, address = self._roster, tracks.joint, tracks.records.address[rows]
        position, panel = joint.mean[rows, :3], np.maximum(joint.links[rows, 1:] - 1, -1)
        lat, lon, height_m = to_geodetic(position)
        range_m = radio_horizon_m(height_m)[:, None] + radio_horizon_m(roster.height_m) + BEYOND_HORIZON_M
        own = self._clocks.network == tracks.records.network[rows, None]
        count = self._sieve.counts(address) * own
        seats = np.bincount(np.maximum(joint.links.ravel(), 0), minlength=roster.rows + 1)[1:]
        variance_m2 = np.column_stack([self._quality.variance_m2(), self._clocks.variance[:, 0]])
        size, axes = tracks.records.seats[rows], local_axes(lat, lon)
        benched = _elect(position, axes, range_m, count, size, roster.position, variance_m2, seats, panel)
        joint.reseat(rows, panel + 1, now_s - TERM_S, self._clocks.among)
        benched &= own | (self._clocks.network == NO_NETWORK)  # what another network hears is what joins the two
        self._sieve.bench(address, benched & ((panel >= 0).sum(axis=1) == size)[:, None])


@kernel
def _elect(
    position: Floats,
    axes: Floats,
    range_m: Floats,
    count: Octets,
    size: Ints,
    site: Floats,
    variance_m2: Floats,
    seats: Ints,
    panel: Ints,
) -> Bools:
    """Change each `panel` and the receivers' `seats`. Returns who is within range, and has no seat.

    A receiver beyond range is not benched: what it hears is another aircraft with the same address.
    """
    benched, sitting = np.zeros(count.shape, np.bool_), np.zeros(len(site), np.bool_)
    receiver, direction = np.empty(len(site), np.int64), np.empty((len(site), 3))
    weight, liking = np.empty(len(site)), np.empty(len(site))
    for r in range(len(position)):
        sitting[:] = False
        for j in panel[r]:
            if j >= 0:
                sitting[j], seats[j] = True, seats[j] - 1
        n = 0
        for j in range(len(site)):
            x, y, z = site[j, 0] - position[r, 0], site[j, 1] - position[r, 1], site[j, 2] - position[r, 2]
            benched[r, j] = x * x + y * y + z * z < range_m[r, j] ** 2
            if benched[r, j] and count[r, j]:
                distance_m = np.sqrt(x * x + y * y + z * z + 1.0)
                for k in range(3):
                    direction[n, k] = (axes[r, k, 0] * x + axes[r, k, 1] * y + axes[r, k, 2] * z) / distance_m
                receiver[n], weight[n] = j, count[r, j] / (variance_m2[j, 0] + variance_m2[j, 1])
                liking[n] = INCUMBENCY if sitting[j] else 1.0
                n += 1
        seated = _invite_guests(receiver[:n], count[r], sitting, seats, variance_m2, round(MOST_GUESTS_SHARE * size[r]))
        fill_seats(direction[:n], weight[:n], liking[:n], seated, size[r])
        panel[r, :], k = -1, 0
        for i in range(n):
            if seated[i]:
                j = panel[r, k] = receiver[i]
                benched[r, j], seats[j], k = False, seats[j] + 1, k + 1
    return benched


@kernel
def _invite_guests(receiver: Ints, count: Octets, sitting: Bools, seats: Ints, variance_m2: Floats, most: int) -> Bools:
    """Those with the fewest seats elsewhere. Among equals the sitting stay, unless they have no other seat at all."""
    seated, least = np.zeros(len(receiver), np.bool_), 0.0
    for j in receiver:
        least = max(least, GUEST_SHARE * count[j])
    for _ in range(most):
        best, best_need = -1, 0.0
        for i in range(len(receiver)):
            j = receiver[i]
            need = NEEDED_SEATS - seats[j] - (0.5 * (not sitting[j]) if seats[j] else 0.5 / (1 + variance_m2[j, 1]))
            if need > best_need and not seated[i] and (count[j] >= least or not seats[j]):
                best, best_need = i, need
        if best < 0:
            break
        seated[best] = True
    return seated
