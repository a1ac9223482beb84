"""One track for each aircraft, from whichever station sees it best.

Reports are chosen, not averaged. Neighbouring stations share receivers, so their errors are correlated by an unknown
amount, and an average would claim an accuracy that it does not have. A chosen report also goes out with no wait.
"""

import itertools
from dataclasses import dataclass, field

from pydantic import ConfigDict, Field

from wamstation.base.geodesy import ground_distance_m
from wamstation.messages import TrackReport

BETTER_BY = 0.7  # a rival's radius must be this much smaller, so that near equals do not take turns
TAKE_OVER_AFTER_S = 2.5  # two missed reports
END_AFTER_S = 10.0  # without a report, as when a station hangs with its connection open
SHORTEST_GAP_S = 0.5  # closer than this, two stations' reports are the same second's
SAME_AIRCRAFT_M = 20_000.0  # far beyond any published error, and a minute's flight
MAX_ADDRESSES = 50_000
MAX_TRACKS_OF_AN_ADDRESS = 4

_LATEST_UNIX_S = 1e11  # dates can still be written


class StationReport(TrackReport):
    """A track report read from the broker. Other outputs rely on these bounds, so they are checked here."""

    model_config = ConfigDict(allow_inf_nan=False)

    icao: str = Field(pattern="^[0-9a-f]{6}$")
    time: float = Field(ge=0, le=_LATEST_UNIX_S)
    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=180)
    source: str | None = None
    """The station that made the report."""


@dataclass
class _View:
    """What one station last said of a track."""

    report: StationReport
    heard_s: float
    track_id: int
    """The station's own. The report takes the merge's when it is published."""


@dataclass
class _Track:
    track_id: int
    published: StationReport
    published_s: float
    owner: str
    views: dict[str, _View] = field(default_factory=dict)

    def distance_m(self, report: StationReport) -> float:
        return float(ground_distance_m(report.lat, report.lon, self.published.lat, self.published.lon))

    def yields_to(self, rival: StationReport, now_s: float) -> bool:
        owner = self.views.get(self.owner)
        if owner is None or now_s - owner.heard_s > TAKE_OVER_AFTER_S:
            return True
        if rival.status != owner.report.status:
            return rival.status == "tracking"
        return rival.r95_m < BETTER_BY * owner.report.r95_m


class MergedTracks:
    """Reads no clock: `now_s` is any steady one."""

    def __init__(self) -> None:
        self._tracks: dict[str, list[_Track]] = {}
        self._ids = itertools.count(1)
        self.handovers = self.refused = 0

    def __len__(self) -> int:
        return sum(map(len, self._tracks.values()))

    def __contains__(self, icao: object) -> bool:
        return icao in self._tracks

    def take(self, station: str, report: StationReport, now_s: float) -> list[TrackReport]:
        """What to publish on hearing this. The report is taken over and changed, since a copy costs as much again."""
        tracks = self._tracks.get(report.icao, [])
        track = _followed(tracks, station, report.track_id)
        if report.status == "ended":
            return self._withdraw(track, station) if track else []
        track = track or _same_aircraft(tracks, station, report)
        if track is None:
            return self._begin(station, report, now_s)
        track.views[station] = _View(report, now_s, report.track_id)
        if station != track.owner and track.yields_to(report, now_s):
            track.owner = station
            self.handovers += 1
        gap_s = 0.0 if track.published.source == station else SHORTEST_GAP_S
        if station != track.owner or report.time <= track.published.time + gap_s:
            return []
        return [self._publish(track, report, now_s)]

    def lose(self, station: str) -> list[TrackReport]:
        """End the tracks that only this station saw."""
        return [ended for track in self._all() if station in track.views for ended in self._withdraw(track, station)]

    def expire(self, now_s: float) -> list[TrackReport]:
        return [self._end(track) for track in self._all() if now_s - track.published_s > END_AFTER_S]

    def _all(self) -> list[_Track]:
        return [track for tracks in self._tracks.values() for track in tracks]

    def _begin(self, station: str, report: StationReport, now_s: float) -> list[TrackReport]:
        known = self._tracks.get(report.icao)
        if len(known) >= MAX_TRACKS_OF_AN_ADDRESS if known else len(self._tracks) >= MAX_ADDRESSES:
            self.refused += 1
            return []
        track = _Track(next(self._ids), report, now_s, station, {station: _View(report, now_s, report.track_id)})
        self._tracks.setdefault(report.icao, []).append(track)
        return [self._publish(track, report, now_s)]

    def _publish(self, track: _Track, report: StationReport, now_s: float) -> TrackReport:
        tracks = self._tracks[report.icao]
        is_shared = len(tracks) > 1 and sum(other.published.non_icao == report.non_icao for other in tracks) > 1
        report.track_id, report.source, report.duplicate_address = track.track_id, track.owner, is_shared or None
        track.published, track.published_s = report, now_s
        return report

    def _withdraw(self, track: _Track, station: str) -> list[TrackReport]:
        del track.views[station]
        return [] if track.views else [self._end(track)]

    def _end(self, track: _Track) -> TrackReport:
        icao = track.published.icao
        self._tracks[icao] = [other for other in self._tracks[icao] if other is not track]
        if not self._tracks[icao]:
            del self._tracks[icao]
        return track.published.model_copy(update={"status": "ended"})


def _followed(tracks: list[_Track], station: str, track_id: int) -> _Track | None:
    """The track that a station already reports under this id of its own."""
    for track in tracks:
        if (view := track.views.get(station)) and view.track_id == track_id:
            return track
    return None


def _same_aircraft(tracks: list[_Track], station: str, report: StationReport) -> _Track | None:
    """The nearest track that a station's new one may belong to. Two that it tells apart itself stay apart."""
    free = [
        track
        for track in tracks
        if track.published.non_icao == report.non_icao and not (report.duplicate_address and station in track.views)
    ]
    distances_m = [track.distance_m(report) for track in free]
    return free[distances_m.index(min(distances_m))] if free and min(distances_m) < SAME_AIRCRAFT_M else None
