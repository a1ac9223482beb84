"""One track for each aircraft, from whichever station sees it best. Those with an address are joined by it."""

from wamstation.base.geodesy import ground_distance_m
from wamstation.merge.grid import Grid
from wamstation.merge.ids import Ids
from wamstation.merge.mode_ac import ModeAcTracks
from wamstation.merge.track import END_AFTER_S, StationReport, Track
from wamstation.messages import TrackIds, TrackReport

SAME_AIRCRAFT_M = 20_000.0  # far beyond any published error, and a minute's flight
MAX_ADDRESSES = 50_000
MAX_TRACKS_OF_AN_ADDRESS = 4


class MergedTracks:
    """Reads no clock: `now_s` is any steady one."""

    def __init__(self) -> None:
        self._tracks: dict[str, list[Track]] = {}
        self.ids = Ids()
        self._grid = Grid[Track]()
        self.mode_ac = ModeAcTracks(self._grid, self.ids, self._tracks)
        self._handovers = self._refused = 0

    @property
    def handovers(self) -> int:
        return self._handovers + self.mode_ac.handovers

    @property
    def refused(self) -> int:
        return self._refused + self.mode_ac.refused

    def __len__(self) -> int:
        return sum(map(len, self._tracks.values())) + len(self.mode_ac)

    def __contains__(self, icao: object) -> bool:
        return icao in self._tracks

    def take(self, station: str, report: StationReport, now_s: float) -> list[TrackReport]:
        """What to publish on hearing this. The report is taken over and changed, since a copy costs as much again."""
        if report.mode_ac:
            return self.mode_ac.take(station, report, now_s)
        tracks = self._tracks.get(report.icao, [])
        track = _followed(tracks, station, report.track_id)
        if report.status == "ended":
            return self._withdraw(track, station) if track else []
        track = track or _same_aircraft(tracks, station, report)
        if track is None:
            return self._begin(station, report, now_s)
        self._handovers += track.hear(station, report, now_s)
        return [self._publish(track, report, now_s)] if track.is_news(station, report) else []

    def lose(self, station: str) -> list[TrackReport]:
        """End the tracks that only this station saw."""
        ends = [ended for track in self._all() if station in track.views for ended in self._withdraw(track, station)]
        return ends + self.mode_ac.lose(station)

    def expire(self, now_s: float) -> list[TrackReport]:
        ends = [self._end(track) for track in self._all() if now_s - track.published_s > END_AFTER_S]
        return ends + self.mode_ac.expire(now_s)

    def note_of_ids(self, now_s: float) -> TrackIds | None:
        """None while there is nothing to note, so that an earlier run's note is not overwritten before it is read."""
        return None if self.ids.is_fresh else self.ids.note((track.published for track in self._all()), now_s)

    def _all(self) -> list[Track]:
        return [track for tracks in self._tracks.values() for track in tracks]

    def _begin(self, station: str, report: StationReport, now_s: float) -> list[TrackReport]:
        known = self._tracks.get(report.icao)
        if len(known) >= MAX_TRACKS_OF_AN_ADDRESS if known else len(self._tracks) >= MAX_ADDRESSES:
            self._refused += 1
            return []
        track = Track.begin(report.icao, self.ids.of(report), station, report, now_s)
        self._tracks.setdefault(report.icao, []).append(track)
        first = self._publish(track, report, now_s)
        return [*self.mode_ac.give_way_to(track), first]

    def _publish(self, track: Track, report: StationReport, now_s: float) -> TrackReport:
        tracks = self._tracks[report.icao]
        is_shared = len(tracks) > 1 and sum(other.published.non_icao == report.non_icao for other in tracks) > 1
        report.duplicate_address = is_shared or None
        self._grid.put(track, report.lat, report.lon)
        return track.publish(report, now_s)

    def _withdraw(self, track: Track, station: str) -> list[TrackReport]:
        del track.views[station]
        return [] if track.views else [self._end(track)]

    def _end(self, track: Track) -> TrackReport:
        icao = track.icao
        self._tracks[icao] = [other for other in self._tracks[icao] if other is not track]
        if not self._tracks[icao]:
            del self._tracks[icao]
        self._grid.remove(track)
        self.ids.note_end(track.published, track.published_s)
        return track.end()


def _followed(tracks: list[Track], station: str, track_id: int) -> Track | None:
    """The track that a station already reports under this id of its own."""
    for track in tracks:
        if (view := track.views.get(station)) and view.track_id == track_id:
            return track
    return None


def _same_aircraft(tracks: list[Track], station: str, report: StationReport) -> Track | None:
    """The nearest track that a station's new one may belong to. Two that it tells apart itself stay apart."""
    free = [
        track
        for track in tracks
        if track.published.non_icao == report.non_icao and not (report.duplicate_address and station in track.views)
    ]
    places = [(track.published.lat, track.published.lon) for track in free]
    distances_m = [float(ground_distance_m(report.lat, report.lon, *place)) for place in places]
    return free[distances_m.index(min(distances_m))] if free and min(distances_m) < SAME_AIRCRAFT_M else None
