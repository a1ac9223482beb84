"""From the stations' messages to one station's updates. It does no I/O and reads no clock."""

import math
from collections.abc import Iterable
from contextlib import suppress

import structlog
from pydantic import ValidationError

from wamstation.merge.stations import Station, merged_health, merged_receivers, merged_unlocated
from wamstation.merge.track import StationReport
from wamstation.merge.tracks import MergedTracks
from wamstation.messages import Event, Health, ReceiverStatus, TrackIds, UnlocatedAircraft, Update

log = structlog.get_logger()

SUMMARY_S = 5.0
SAME_EVENT_S = 30.0  # stations notice one thing at different moments
MAX_REMEMBERED_EVENTS = 10_000


class Merger:
    """`now_s` is on any steady clock, so no decision depends on the stations' clocks agreeing with this one."""

    def __init__(self, stations: Iterable[str], now_s: float) -> None:
        self._stations = {name: Station(name, now_s) for name in stations}
        self._tracks = MergedTracks()
        self._events: dict[tuple[str, str | None, str | None], tuple[str, float]] = {}
        self._receiver_names: set[str] = set()
        self._summary_s = -math.inf
        self._unreadable = 0
        self._warned: set[str] = set()

    def take(self, topic: str, payload: bytes, now_s: float, update: Update) -> None:
        """Add to `update` what follows at once from a message on wam/STATION/..."""
        _, name, kind, subject, *_ = *topic.split("/"), "", "", ""
        if name not in self._stations:
            if kind == "track_ids" and self._tracks.ids.is_fresh:
                with suppress(ValidationError):
                    self._tracks.ids.recall(TrackIds.model_validate_json(payload), now_s)
            return
        try:
            self._read(self._stations[name], kind, subject, payload, now_s, update)
        except ValidationError as error:
            self._unreadable += 1
            if name not in self._warned:
                self._warned.add(name)
                first = error.errors()[0]
                log.warning("unreadable message skipped", topic=topic, field=first["loc"], cause=first["msg"])

    def advance(self, now_s: float, unix_s: float) -> Update:
        """Call about once a second."""
        update = Update(tracks=self._tracks.expire(now_s))
        if now_s >= self._summary_s + SUMMARY_S:
            self._summary_s = now_s
            self._events = {key: seen for key, seen in self._events.items() if now_s - seen[1] < SAME_EVENT_S}
            self._summarise(update, now_s, unix_s)
        return update

    def finish(self) -> Update:
        note = self._tracks.note_of_ids(self._summary_s)
        return Update(tracks=self._tracks.expire(math.inf), track_ids=note)

    def _read(self, station: Station, kind: str, subject: str, payload: bytes, now_s: float, update: Update) -> None:
        if kind == "receivers" and subject:
            status = ReceiverStatus.model_validate_json(payload) if payload else None
            if status:
                status.name = subject
            station.note_receiver(subject, status)
        elif not payload:
            return
        elif kind == "tracks":
            update.tracks += self._tracks.take(station.name, StationReport.model_validate_json(payload), now_s)
        elif kind == "health":
            self._take_health(station, Health.model_validate_json(payload), now_s, update)
        elif kind == "unlocated":
            station.unlocated = UnlocatedAircraft.model_validate_json(payload).aircraft
        elif kind == "events":
            event = self._renamed(station.name, Event.model_validate_json(payload))
            update.events += self._if_new(station.name, event, now_s)

    def _take_health(self, station: Station, health: Health, now_s: float, update: Update) -> None:
        if health.status != station.state(now_s).status:
            self._summary_s = -math.inf
        station.health, station.heard_s = health, now_s
        if health.status == "offline":
            update.tracks += self._tracks.lose(station.name)

    def _renamed(self, station: str, event: Event) -> Event:
        """An emergency is all that is announced of a Mode A/C track. It must name the merge's track."""
        if event.kind == "emergency" and event.icao and (icao := self._tracks.mode_ac.merged_icao(station, event.icao)):
            event.icao, event.text = icao, event.text.replace(event.icao, icao)
        return event

    def _if_new(self, station: str, event: Event, now_s: float) -> list[Event]:
        """An event about an aircraft or a receiver passes unless another station has just said the same."""
        key = event.kind, event.icao, event.receiver
        if key in self._events and self._events[key][0] != station:
            return []
        if (event.icao or event.receiver) and len(self._events) < MAX_REMEMBERED_EVENTS:
            self._events[key] = station, now_s
        return [event]

    def _summarise(self, update: Update, now_s: float, unix_s: float) -> None:
        states = {name: station.state(now_s) for name, station in self._stations.items()}
        live = [station for name, station in self._stations.items() if states[name].status != "offline"]
        update.receivers = merged_receivers(live, self._stations.values())
        names = {status.name for status in update.receivers}
        update.removed_receivers, self._receiver_names = sorted(self._receiver_names - names), names
        update.unlocated = UnlocatedAircraft(time=unix_s, aircraft=merged_unlocated(live, self._tracks))
        update.track_ids = self._tracks.note_of_ids(now_s)
        update.health = health = merged_health(states)
        health.time = unix_s
        health.receivers = len(names)
        health.receivers_synchronised = sum(status.state == "synchronised" for status in update.receivers)
        health.networks = len({status.network for status in update.receivers} - {None})
        health.receptions_per_s = round(sum(status.frames_per_s for status in update.receivers), 1)
        health.aircraft_located = len(self._tracks)
        health.aircraft_heard = health.aircraft_located + len(update.unlocated.aircraft)
        health.counts = {
            "handovers": self._tracks.handovers,
            "refused_reports": self._tracks.refused,
            "unreadable_messages": self._unreadable,
        }
