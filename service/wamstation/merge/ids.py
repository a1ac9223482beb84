"""Gives out the merge's track ids. An aircraft that is back soon has its old one, also after a restart."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from wamstation.base.geodesy import ground_distance_m
from wamstation.checkpoint import RESUMED_WITHIN_S
from wamstation.messages import TrackIds, TrackReport

# An aircraft is back within this of where it could have flown, at no more than Mach 2.5.
NEAR_M, FASTEST_M_PER_S = 5000.0, 750.0
# Ids that were given out after the last note must not be given again.
SKIPPED_IDS = 10_000
MOST_REMEMBERED = 50_000


class _Last(NamedTuple):
    track_id: int
    time_s: float
    lat: float
    lon: float


class Ids:
    def __init__(self) -> None:
        self._next_id = 1
        self._ended: dict[str, tuple[_Last, float]] = {}  # by address, with when that was on the steady clock

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> int:
        self._next_id += 1
        return self._next_id - 1

    @property
    def is_fresh(self) -> bool:
        """It has neither given an id nor recalled any."""
        return self._next_id == 1

    def of(self, report: TrackReport) -> int:
        """For a track that begins with this report."""
        if report.icao in self._ended:
            last, _ = self._ended[report.icao]
            reach_m = NEAR_M + FASTEST_M_PER_S * abs(report.time - last.time_s)
            near = ground_distance_m(report.lat, report.lon, last.lat, last.lon) < reach_m
            if near and abs(report.time - last.time_s) < RESUMED_WITHIN_S:
                del self._ended[report.icao]
                return last.track_id
        return next(self)

    def note_end(self, report: TrackReport, now_s: float) -> None:
        if len(self._ended) < MOST_REMEMBERED:
            self._ended[report.icao] = _last(report), now_s

    def recall(self, note: TrackIds, now_s: float) -> None:
        self._next_id = max([note.next_id, *(each[1] for each in note.tracks)]) + SKIPPED_IDS
        self._ended = {each[0]: (_Last(*each[1:]), now_s) for each in note.tracks[:MOST_REMEMBERED]}

    def note(self, live: Iterable[TrackReport], now_s: float) -> TrackIds:
        """Of twins it has the elder."""
        self._ended = {icao: each for icao, each in self._ended.items() if each[1] > now_s - RESUMED_WITHIN_S}
        known = {icao: last for icao, (last, _) in self._ended.items()}
        known |= {report.icao: _last(report) for report in reversed(list(live))}
        return TrackIds(next_id=self._next_id, tracks=[(icao, *last) for icao, last in known.items()])


def _last(report: TrackReport) -> _Last:
    return _Last(report.track_id, report.time, round(report.lat, 3), round(report.lon, 3))
