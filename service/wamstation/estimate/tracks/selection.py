"""Selects the receivers of each track that more of them hear than it needs, and has the sieve leave out the rest."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Octets, dice, find, kernel
from wamstation.base.geodesy import BEYOND_HORIZON_M, local_axes, radio_horizon_m, to_geodetic
from wamstation.base.roster import Roster
from wamstation.base.selection import select
from wamstation.correlate.sets import NO_NETWORK
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.joint.links import EMPTY
from wamstation.estimate.receivers.quality import Quality
from wamstation.estimate.tracks.table import MOST_RECEIVERS, Tracks
from wamstation.schedule.sieve import Sieve

# In this time an airliner flies a kilometre, which hardly changes who is best placed.
TERM_S = 4.0
# Counting who hears an aircraft takes this long. Selections are made together this often, since a hundred cost as one.
ROUND_S = 1.0
# These do for an aircraft whose ADS-B is only being checked, and for any while the station is overloaded.
FEWER_RECEIVERS = 10
# In a smaller station than this there is little to save, and a checked aircraft keeps them all.
LARGE_STATION = 2 * MOST_RECEIVERS


class Selector:
    def __init__(self, roster: Roster, sieve: Sieve, clocks: Clocks, quality: Quality) -> None:
        self._roster, self._sieve, self._clocks, self._quality = roster, sieve, clocks, quality
        self._round_s, self._due_s = -np.inf, np.zeros(0)  # the second, for each of the sieve's addresses

    def step(self, tracks: Tracks, agreeing: Ints, overloaded: bool, now_s: float) -> None:
        """Make the selections that are due. `agreeing` are the keys of the tracks whose ADS-B is borne out."""
        life, links = tracks.life, tracks.joint.links
        if now_s < self._round_s or (links.width < MOST_RECEIVERS and not len(self._sieve.addresses)):
            return
        self._round_s = now_s + ROUND_S
        checked = (find(agreeing, life.key) >= 0) & (len(self._roster.sites) > LARGE_STATION)
        limit = np.where(overloaded | checked, FEWER_RECEIVERS, MOST_RECEIVERS)
        full = (links.receiver != EMPTY).sum(axis=1) >= np.minimum(links.limit, limit)
        crowded = full & tracks.is_sure() & life.is_alone() & (life.updated_s > now_s - TERM_S)
        links.set_limits(~crowded, MOST_RECEIVERS)

        rows = np.flatnonzero(crowded)
        before, first_s = find(self._sieve.addresses, life.address[rows]), dice(life.address[rows]) * TERM_S / 2
        self._due_s = np.where(before >= 0, np.append(self._due_s, 0.0)[before], now_s + ROUND_S + first_s)
        self._sieve.follow(life.address[rows])
        if (due := self._due_s <= now_s).any():
            rows = rows[due]
            self._due_s[due] = now_s + TERM_S * (0.75 + dice(life.track_id[rows] * 389) / 2)  # so that they spread out
            links.set_limits(rows, limit[rows])
            self._select(tracks, rows, now_s)

    def _select(self, tracks: Tracks, rows: Ints, now_s: float) -> None:
        roster, clocks, links, address = self._roster, self._clocks, tracks.joint.links, tracks.life.address[rows]
        position, receiver, limit = tracks.position[rows], links.receiver[rows], links.limit[rows]
        lat, lon, height_m = to_geodetic(position)
        reach_m = radio_horizon_m(height_m) + BEYOND_HORIZON_M
        own = clocks.network == tracks.life.network[rows, None]
        aircraft = position, local_axes(lat, lon), reach_m, self._sieve.counts(address) * own, limit
        load = np.bincount(links.receiver[links.receiver != EMPTY], minlength=roster.rows)
        sites = roster.position, radio_horizon_m(roster.height_m), self._quality.variance_m2(), clocks.offset_m2.copy()
        spare = _select(*aircraft, *sites, load, receiver)
        tracks.joint.relink(rows, receiver, now_s - TERM_S, clocks.among)
        spare &= own | (clocks.network == NO_NETWORK)  # what another network hears is what joins the two
        self._sieve.leave_out(address, spare & ((receiver != EMPTY).sum(axis=1) == limit)[:, None])


@kernel
def _select(
    position: Floats,
    axes: Floats,
    reach_m: Floats,
    count: Octets,
    limit: Ints,
    site: Floats,
    site_reach_m: Floats,
    noise_m2: Floats,
    clock_m2: Floats,
    load: Ints,
    receiver: Ints,
) -> Bools:
    """Select for one aircraft after another, changing its row of `receiver` and their `load`.

    Returns (aircraft, all receivers): who is within reach and not selected. One that is beyond reach is not spare,
    since what it hears is another aircraft with the same address.
    """
    spare, incumbent = np.zeros(count.shape, np.bool_), np.zeros(len(site), np.bool_)
    hearers, direction, heard = np.empty(len(site), np.int64), np.empty((len(site), 3)), np.empty(len(site))
    for r in range(len(position)):
        incumbent[:], n = False, 0
        for j in receiver[r]:
            if j != EMPTY:
                incumbent[j], load[j] = True, load[j] - 1
        for j in range(len(site)):
            x, y, z = site[j, 0] - position[r, 0], site[j, 1] - position[r, 1], site[j, 2] - position[r, 2]
            spare[r, j] = x * x + y * y + z * z < (reach_m[r] + site_reach_m[j]) ** 2
            if spare[r, j] and count[r, j]:
                distance_m = np.sqrt(x * x + y * y + z * z + 1.0)
                for k in range(3):
                    direction[n, k] = (axes[r, k, 0] * x + axes[r, k, 1] * y + axes[r, k, 2] * z) / distance_m
                hearers[n], heard[n], n = j, count[r, j], n + 1
        who = hearers[:n]
        chosen = who[
            select(direction[:n], heard[:n], noise_m2[who], clock_m2[who], incumbent[who], load[who], limit[r])
        ]
        receiver[r, :] = EMPTY
        for k, j in enumerate(chosen):
            receiver[r, k], spare[r, j], load[j] = j, False, load[j] + 1
    return spare
