"""When a track is believed, and when it is given up."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.geodesy import length
from wamstation.estimate.tracks.starting import Initiator
from wamstation.estimate.tracks.table import Tracks
from wamstation.estimate.tracks.testimony import Testimony

# A new track must predict this many bins, and this many receptions in them, before it is believed.
CONFIRMING_UPDATES = 2
CONFIRMING_RECEPTIONS = 3.0
# A mirror solution fits three receivers and has the fourth refused: a third of the evidence.
MOST_REFUSED_SHARE = 0.28
LEAST_REFUSED = 6.0
# With no accepted set, or none from three sites, an unseen turn takes an aircraft 1 km off in about this time.
SILENT_FOR_S = 15.0
UNFIXED_FOR_S = 40.0
# An unconfirmed track yields sooner, so that another attempt can be made.
TENTATIVE_FOR_S = 8.0
FASTEST_M_PER_S = 750.0  # Mach 2.5
# Over such a distance the ranges are no longer nearly linear.
LOST_SIGMA_M = 6000.0
# Two tracks of one address that are this close are one aircraft.
SAME_AIRCRAFT_M = 1500.0
# After longer than this unheard, it may as well be another aircraft.
FOUND_WITHIN_S = 30.0


def drop_unsound(tracks: Tracks) -> None:
    """A row whose arithmetic has broken down must go before it can reach the clocks."""
    sound = tracks.joint.is_sound() & tracks.motion.is_sound()
    if not sound.all():
        tracks.keep(sound)


@dataclass(frozen=True)
class _Lost:
    track_id: int
    position: Floats
    time_s: float
    testimony: Testimony


class Successions:
    """An aircraft that is lost and found again, where it could have flown, keeps its id and what it had said."""

    def __init__(self) -> None:
        self._lost: dict[int, _Lost] = {}

    def note_end(self, tracks: Tracks, row: int, now_s: float) -> None:
        records = tracks.records
        age_s = now_s - records.updated_s[row]
        position = tracks.joint.mean[row, :3] - age_s * tracks.joint.mean[row, 3:6]
        testimony = tracks.testimony.take(np.array([row]))
        self._lost[int(records.address[row])] = _Lost(int(records.track_id[row]), position, now_s - age_s, testimony)

    def hand_on(self, tracks: Tracks, rows: Ints, now_s: float) -> None:
        """These tracks have just been confirmed."""
        self._lost = {
            a: lost for a, lost in self._lost.items() if lost.time_s > now_s - FOUND_WITHIN_S - TENTATIVE_FOR_S
        }
        for row in rows.tolist():
            lost = self._lost.get(int(tracks.records.address[row]))
            reach_m = SAME_AIRCRAFT_M + FASTEST_M_PER_S * (now_s - lost.time_s) if lost else 0.0
            if lost and length(tracks.joint.mean[row, :3] - lost.position) < reach_m:
                del self._lost[int(tracks.records.address[row])]
                tracks.records.track_id[row] = lost.track_id
                tracks.testimony.inherit(row, lost.testimony)


def review(tracks: Tracks, initiator: Initiator, successions: Successions, now_s: float) -> None:
    """Confirm the tracks that have earned it, and drop those that are lost, wrong or replaced."""
    drop_unsound(tracks)
    records = tracks.records
    share = records.unfitted / np.maximum(records.fitted + records.unfitted, 1.0)
    wrong = (share > MOST_REFUSED_SHARE) & (records.unfitted >= LEAST_REFUSED)
    wrong |= records.confirmed & (length(tracks.joint.mean[:, 3:6]) > FASTEST_M_PER_S)
    tentative = ~records.confirmed
    records.confirmed |= (
        (records.updates >= CONFIRMING_UPDATES)
        & (records.fitted >= CONFIRMING_RECEPTIONS)
        & (records.fixed_s > records.born_s)
        & (share < MOST_REFUSED_SHARE / 2)
    )
    vague = np.trace(tracks.joint.position_m2, axis1=1, axis2=2) > LOST_SIGMA_M**2
    over = (
        (records.updated_s < now_s - np.where(records.confirmed, SILENT_FOR_S, TENTATIVE_FOR_S))
        | (records.fixed_s < now_s - UNFIXED_FOR_S)
        | (~records.confirmed & (records.born_s < now_s - 2 * TENTATIVE_FOR_S))
        | (records.network < 0)
    )
    replaced = _replaced(tracks)
    ended = wrong | (vague & records.confirmed) | over | replaced
    for row in np.flatnonzero(ended):
        if wrong[row] or replaced[row]:
            initiator.note_failure(int(records.address[row]), "inconsistent", now_s)
        elif over[row] and records.is_sure()[row]:
            initiator.remember(int(records.address[row]), tracks.joint.mean[row, :3], now_s)
        if records.confirmed[row] and not (replaced[row] and records.born_s[row] > now_s - TENTATIVE_FOR_S):
            successions.note_end(tracks, int(row), now_s)
    if len(confirmed := np.flatnonzero(tentative & records.confirmed & ~ended)) or ended.any():
        successions.hand_on(tracks, confirmed, now_s)
        tracks.keep(~ended)


def _replaced(tracks: Tracks) -> Bools:
    """Of two tracks with one address, the older yields if it has starved since the newer began."""
    records = tracks.records
    replaced = np.zeros(len(records), bool)
    for old in np.flatnonzero(records.address[1:] == records.address[:-1]):
        new = old + 1
        together = np.linalg.norm(tracks.joint.mean[old, :3] - tracks.joint.mean[new, :3]) < SAME_AIRCRAFT_M
        if records.confirmed[new] and (records.fixed_s[old] <= records.born_s[new] or not records.confirmed[old]):
            replaced[old] = True
        elif together and records.fixed_s[old] > records.born_s[new]:
            replaced[new] = True
    return replaced
