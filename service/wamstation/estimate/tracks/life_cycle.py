"""Confirms and ends tracks, and gives an aircraft that is found again its old identity."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.geodesy import length
from wamstation.estimate.fitting.linear import inverses
from wamstation.estimate.models.kinematics import LEVEL, axes_at
from wamstation.estimate.tracks.life import ORPHANED, TENTATIVE_FOR_S
from wamstation.estimate.tracks.reported import Reported
from wamstation.estimate.tracks.table import Tracks

# Two tracks of one address are one aircraft when they are within this, and this many sigmas.
DOUBLE_M, DOUBLE_SIGMAS = 400.0, 4.0
# An aircraft is found again within this of where it could have flown, at no more than Mach 2.5.
SAME_AIRCRAFT_M, FASTEST_M_PER_S = 1500.0, 750.0
# After longer than the first of these unheard, it may as well be another aircraft. For the second, where it was lost
# still tells it from its mirror.
FOUND_WITHIN_S, REMEMBERED_S = 30.0, 120.0


@dataclass(frozen=True)
class Ended:
    track_id: int
    key: int
    reported: Reported
    position: Floats  # when it was last updated
    time_s: float
    trusted: bool  # it only fell silent, and was not ambiguous
    id_kept_s: float = FOUND_WITHIN_S + TENTATIVE_FOR_S


class LifeCycle:
    def __init__(self, tracks: Tracks) -> None:
        self._tracks = tracks
        self.ended: dict[int, Ended] = {}  # by address

    def recall(self, address: int, last: Ended) -> None:
        """A track that a restart ended."""
        self.ended[address] = last

    def review(self, now_s: float, unconfirmable: Bools | bool = False, unwanted: Bools | bool = False) -> Ints:
        """The association may hold some tracks back, and end others. Returns the addresses of those that were wrong."""
        tracks, life = self._tracks, self._tracks.life
        ready = life.is_ready() & np.logical_not(unconfirmable)
        life.confirm(ready)
        replaced = self._replaced()
        wrong = life.is_inconsistent() | replaced | ~tracks.is_sound()
        over, misfits = wrong | life.is_lost(now_s) | unwanted, life.address[wrong]
        if not (ready | over).any():
            return misfits
        self.ended = {address: each for address, each in self.ended.items() if each.time_s > now_s - REMEMBERED_S}
        mere_double = replaced & (life.born_s > now_s - TENTATIVE_FOR_S)
        for row in np.flatnonzero(over & life.confirmed & ~mere_double).tolist():
            self._remember(row, not wrong[row] and life.network[row] != ORPHANED, now_s)
        for row in np.flatnonzero(ready & ~over).tolist():
            self._succeed(row, now_s)
        tracks.keep(~over)
        return misfits

    def _replaced(self) -> Bools:
        """Of two tracks with one address, the older yields if it has starved since the newer began.

        If it has not, and they are together, the newer is its double and goes.
        """
        life = self._tracks.life
        replaced = np.zeros(len(life), bool)
        for old in np.flatnonzero(life.address[1:] == life.address[:-1]).tolist():
            new, starved = old + 1, life.fixed_s[old] <= life.born_s[old + 1]
            if life.confirmed[new] and (starved or not life.confirmed[old]):
                replaced[old] = True
            elif not starved and self._are_together(old, new):
                replaced[new] = True
        return replaced

    def _are_together(self, one: int, other: int) -> bool:
        both = np.array([one, other])
        level = axes_at(self._tracks.position[one])[LEVEL]
        apart_m = level @ np.subtract(*self._tracks.position[both])
        spread_m2 = DOUBLE_SIGMAS**2 * level @ self._tracks.joint.position_m2[both].sum(axis=0) @ level.T
        return bool(apart_m @ inverses(spread_m2 + DOUBLE_M**2 * np.eye(2)) @ apart_m < 1)

    def _remember(self, row: int, fitted: bool, now_s: float) -> None:
        tracks, life, one = self._tracks, self._tracks.life, np.array([row])
        position, trusted = tracks.position_at(one, life.updated_s[one] - now_s)[0], fitted and tracks.is_sure()[row]
        self.ended[int(life.address[row])] = Ended(
            life.track_id[row], life.key[row], tracks.reported.take(one), position, life.updated_s[row], bool(trusted)
        )

    def _succeed(self, row: int, now_s: float) -> None:
        """A track that is confirmed where an ended one could have flown keeps its id, fields and ADS-B record."""
        tracks, address = self._tracks, int(self._tracks.life.address[row])
        if not (last := self.ended.get(address)) or now_s - last.time_s > last.id_kept_s:
            return
        if length(tracks.position[row] - last.position) < SAME_AIRCRAFT_M + FASTEST_M_PER_S * (now_s - last.time_s):
            del self.ended[address]
            tracks.life.take_identity(row, address, last.track_id, last.key)
            tracks.reported.inherit(row, last.reported)
