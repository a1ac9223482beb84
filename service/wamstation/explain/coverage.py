"""Tells whether the picture misses a receiver that is absent or faulty."""

from collections.abc import Iterable

from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.messages import TrackReport

# Aircraft leave coverage all the time. It has suffered when more than this share of them are lost with some receivers.
MOST_LOST_SHARE = 0.05


class Coverage:
    """Remembers who last fixed each aircraft, for as long as that is heard."""

    def __init__(self) -> None:
        self._fixed_by: dict[str, list[str]] = {}
        self._lost: set[str] = set()

    def note(self, reports: Iterable[TrackReport], heard: set[str]) -> None:
        fixed = {r.icao: r.receivers for r in reports if r.status == "tracking" and len(r.receivers) >= FIXING_SITES}
        self._lost = (self._fixed_by.keys() & heard) - fixed.keys()
        self._fixed_by = {icao: self._fixed_by[icao] for icao in self._lost} | fixed

    def lost_with(self, names: set[str]) -> int:
        """How many aircraft these helped to fix that are still heard and no longer fixed. 0 if too few to matter."""
        lost = sum(not names.isdisjoint(self._fixed_by[icao]) for icao in self._lost)
        return lost if lost > MOST_LOST_SHARE * len(self._fixed_by) else 0
