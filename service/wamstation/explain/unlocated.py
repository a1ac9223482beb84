"""Why each aircraft that is heard has no position."""

import numpy as np

from wamstation.base.arrays import Ints, find
from wamstation.base.modes.frames import icao_text
from wamstation.base.roster import Roster
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.result import Result
from wamstation.messages import Unlocated, UnlocatedAircraft, UnlocatedCause
from wamstation.settings import MAX_RECEIVERS

MOST_LISTED = 1000
_MOST_PARTS = 20
REASONS: dict[UnlocatedCause, str] = {
    "too_few_receivers": "Fewer than three sites hear the same frames.",
    "clocks_not_ready": "The receivers that hear it are not synchronised with each other.",
    "ambiguous": "Two positions fit equally well, and its receivers cannot yet tell them apart.",
    "poor_geometry": "Its receivers lie in too narrow a range of directions, or are not yet surveyed well enough, to "
    "fix it.",
    "inconsistent": "Its arrival times fit no one position.",
    "set_aside": "The station already follows as many addresses as `max_aircraft` allows.",
    "starting": "Its track is being confirmed.",
}


class Hearing:
    """Who has heard whom since the last explanation."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._pairs: list[Ints] = []

    def note(self, sets: MessageSets, located: Ints) -> None:
        missing = (find(located, sets.sent.address) < 0)[sets.set_of]
        self._pairs.append(sets.sent.address[sets.set_of[missing]] * MAX_RECEIVERS + sets.heard.receiver[missing])
        if len(self._pairs) > _MOST_PARTS:
            self._pairs = [np.unique(np.concatenate(self._pairs))]

    def explain(self, result: Result, located: Ints, set_aside: Ints, now_s: float) -> UnlocatedAircraft:
        pairs, self._pairs = np.unique(np.concatenate([located[:0], *self._pairs])), []
        pairs = pairs[find(located, pairs // MAX_RECEIVERS) < 0]
        address, start, count = np.unique(pairs // MAX_RECEIVERS, return_index=True, return_counts=True)
        aircraft, places = [], self._roster.public_places()
        for i in np.sort(np.argsort(-count, kind="stable")[:MOST_LISTED]).tolist():
            receivers = pairs[start[i] : start[i] + count[i]] % MAX_RECEIVERS
            cause = self._cause(result, int(address[i]), receivers, places)
            aircraft.append(
                Unlocated(icao=icao_text(int(address[i])), cause=cause, reason=REASONS[cause], receivers=int(count[i]))
            )
        for each in set_aside[: MOST_LISTED - len(aircraft)].tolist():
            aircraft.append(
                Unlocated(icao=icao_text(each), cause="set_aside", reason=REASONS["set_aside"], receivers=1)
            )
        return UnlocatedAircraft(time=now_s, aircraft=aircraft)

    def _cause(self, result: Result, address: int, receivers: Ints, places: dict[int, int]) -> UnlocatedCause:
        place = np.array([places.get(each, -1) for each in receivers.tolist()])
        if len(set(place.tolist())) < 3:
            return "too_few_receivers"
        network = result.receivers.network[receivers]
        if all(len(set(place[network == each].tolist())) < 3 for each in set(network[network >= 0].tolist())):
            return "clocks_not_ready"
        row = find(result.tracks.address, np.array([address]))[0]
        if row >= 0:
            if not result.tracks.confirmed[row]:
                return "starting"
            return "ambiguous" if result.tracks.ambiguous[row] else "poor_geometry"
        return result.failures.get(address, "too_few_receivers")
