"""Joins the stations' Mode A/C tracks by position and code: to each other, and to the Mode S aircraft they may be.

Each station chooses its ids alone, so they say nothing across stations, and the merge chooses its own. No join is
final: a station's track leaves when it stops agreeing, and two merged tracks that go on agreeing become one.
"""

import itertools
from collections.abc import Container, Iterator, Set
from dataclasses import dataclass

from wamstation.merge.grid import Grid
from wamstation.merge.likeness import contradict, have_parted, joining_distance_m
from wamstation.merge.track import END_AFTER_S, Origin, StationReport, Track
from wamstation.messages import TrackReport

IDS = range(0xFF0001, 0xFFFFFF)  # ICAO gives these addresses to no state
MAX_ORIGINS = 20_000  # stations' tracks; far fewer than the ids, so one that is freed rests before it is used again
CONTRADICT_FOR_S = 15.0  # one station may learn of a new squawk, or of a turn, a radar's sweep after another
REVIEW_S = 2.0  # between a track's searches for its double
LONGEST_PROOF_S = 60.0  # aircraft that only pass each other do not stay together for this long


@dataclass
class _Member:
    """A station's track. If `track` has an address, none of its reports is published."""

    track: Track
    heard_s: float
    agreed_s: float


@dataclass
class _Search:
    """A track's search for its double."""

    last_s: float
    double: Track | None = None
    since_s: float = 0.0


class ModeAcTracks:
    """`grid`, `track_ids` and `addresses` are shared with the tracks that have an address."""

    def __init__(self, grid: Grid[Track], track_ids: Iterator[int], addresses: Container[str]) -> None:
        self._grid, self._track_ids, self._addresses = grid, track_ids, addresses
        self._ids = (f"{number:06x}" for _ in itertools.count() for number in IDS)
        self._tracks: dict[str, Track] = {}
        self._searches: dict[Track, _Search] = {}
        self._members: dict[Origin, _Member] = {}
        self.handovers = self.refused = 0

    def __len__(self) -> int:
        return len(self._tracks)

    def merged_icao(self, station: str, icao: str) -> str | None:
        return next((each.track.icao for origin, each in self._members.items() if origin[:2] == (station, icao)), None)

    def take(self, station: str, report: StationReport, now_s: float) -> list[TrackReport]:
        origin = station, report.icao, report.track_id
        member = self._members.get(origin)
        if report.status == "ended":
            return self._leave(origin) if member else []
        if member and _still_belongs(member, station, report, now_s):
            return self._follow(member, station, report, now_s)
        ends = self._leave(origin) if member else []
        return ends + self._join(origin, report, now_s)

    def give_way_to(self, addressed: Track) -> list[TrackReport]:
        """End the track that has the id of a new one with an address, and any that is really that aircraft."""
        if not self._tracks:
            return []
        ends = [self._end(self._tracks[addressed.icao])] if addressed.icao in self._tracks else []
        near = self._grid.near(addressed.published.lat, addressed.published.lon)
        rivals = [track for track in near if track.published.mode_ac and _are_strangers(addressed, track.views.keys())]
        if double := _likest(addressed.published, rivals):
            ends.append(self._fold(double, addressed))
        return ends

    def lose(self, station: str) -> list[TrackReport]:
        return [ended for origin in list(self._members) if origin[0] == station for ended in self._leave(origin)]

    def expire(self, now_s: float) -> list[TrackReport]:
        ends = [self._end(track) for track in list(self._tracks.values()) if now_s - track.published_s > END_AFTER_S]
        silent = [origin for origin, member in self._members.items() if now_s - member.heard_s > END_AFTER_S]
        return ends + [ended for origin in silent for ended in self._leave(origin)]

    def _join(self, origin: Origin, report: StationReport, now_s: float) -> list[TrackReport]:
        if len(self._members) >= MAX_ORIGINS:
            self.refused += 1
            return []
        station = origin[0]
        if track := _likest(report, self._candidates(report, {station})):
            return self._follow(self._enrol(origin, track, now_s), station, report, now_s)
        ids = itertools.islice(self._ids, len(IDS))
        if not (icao := next((each for each in ids if each not in self._tracks and each not in self._addresses), None)):
            self.refused += 1
            return []
        track = self._tracks[icao] = Track.begin(icao, next(self._track_ids), station, report, now_s)
        self._searches[track] = _Search(now_s)
        self._enrol(origin, track, now_s)
        return [self._publish(track, report, now_s)]

    def _enrol(self, origin: Origin, track: Track, now_s: float) -> _Member:
        track.mode_ac_origins[origin[0]] = origin
        member = self._members[origin] = _Member(track, now_s, now_s)
        return member

    def _candidates(self, report: StationReport, stations: Set[str]) -> list[Track]:
        return [track for track in self._grid.near(report.lat, report.lon) if _are_strangers(track, stations)]

    def _follow(self, member: _Member, station: str, report: StationReport, now_s: float) -> list[TrackReport]:
        track, member.heard_s = member.track, now_s
        if not track.published.mode_ac:
            return []
        self.handovers += track.hear(station, report, now_s)
        if not track.is_news(station, report):
            return []
        if double := self._proven_double(track, report, now_s):
            return [self._fold(track, double)]
        return [self._publish(track, report, now_s)]

    def _proven_double(self, track: Track, report: StationReport, now_s: float) -> Track | None:
        """An older track, or one with an address, that has now agreed for as long as the two had been apart."""
        search = self._searches[track]
        if now_s - search.last_s < REVIEW_S:
            return None
        others = self._candidates(report, track.views.keys())
        double = _likest(
            report, [each for each in others if not each.published.mode_ac or each.track_id < track.track_id]
        )
        if double is not search.double:
            search.double, search.since_s = double, now_s
        search.last_s = now_s
        if double is None:
            return None
        apart_s = search.since_s - max(track.begun_s, double.begun_s)
        return double if now_s - search.since_s >= min(apart_s, LONGEST_PROOF_S) else None

    def _fold(self, track: Track, into: Track) -> TrackReport:
        for origin in track.mode_ac_origins.values():
            self._members[origin].track = into
        into.mode_ac_origins |= track.mode_ac_origins
        if into.published.mode_ac:
            into.views |= track.views
        track.mode_ac_origins = {}
        return self._end(track)

    def _publish(self, track: Track, report: StationReport, now_s: float) -> TrackReport:
        report.icao, report.non_icao, report.duplicate_address = track.icao, True, None
        self._grid.put(track, report.lat, report.lon)
        return track.publish(report, now_s)

    def _leave(self, origin: Origin) -> list[TrackReport]:
        track, station = self._members.pop(origin).track, origin[0]
        del track.mode_ac_origins[station]
        if not track.published.mode_ac:
            return []
        del track.views[station]
        return [] if track.views else [self._end(track)]

    def _end(self, track: Track) -> TrackReport:
        for origin in track.mode_ac_origins.values():
            del self._members[origin]
        del self._tracks[track.icao], self._searches[track]
        self._grid.remove(track)
        return track.end()


def _are_strangers(track: Track, stations: Set[str]) -> bool:
    """Two tracks that one station tells apart stay apart."""
    return stations.isdisjoint(track.views) and stations.isdisjoint(track.mode_ac_origins)


def _standard(track: Track) -> StationReport:
    """What others are held to. It is the first station's, so a wrong join leaves the id with its own aircraft."""
    return next(iter(track.views.values())).report if track.published.mode_ac else track.published


def _likest(report: StationReport, tracks: list[Track]) -> Track | None:
    found = ((each, joining_distance_m(report, _standard(each))) for each in tracks)
    distances_m = {track: apart_m for track, apart_m in found if apart_m is not None}
    return min(distances_m, key=distances_m.__getitem__, default=None)


def _still_belongs(member: _Member, station: str, report: StationReport, now_s: float) -> bool:
    track = member.track
    if track.has_ended:
        return False
    if track.published.mode_ac and station == next(iter(track.views)):
        member.agreed_s = now_s
        return True
    standard = _standard(track)
    if not contradict(report, standard):
        member.agreed_s = now_s
    return now_s - member.agreed_s <= CONTRADICT_FOR_S and not have_parted(report, standard)
