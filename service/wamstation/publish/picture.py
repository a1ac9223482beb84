"""The present state of a station, gathered from its updates."""

from collections import deque

from wamstation.messages import Event, Health, ReceiverStatus, TrackReport, Unlocated, Update

# A live track reports every second. One that has not for this long has lost its `ended` report.
FORGET_AFTER_S = 30.0
RECENT_EVENTS = 50

TrackKey = tuple[str, int]


def key_of(report: TrackReport) -> TrackKey:
    return report.icao, report.track_id


def readsb_address(report: TrackReport) -> str:
    """The address, with the `~` by which readsb marks one that is not ICAO's."""
    return f"~{report.icao}" if report.non_icao else report.icao


def one_per_address(reports: list[TrackReport]) -> list[TrackReport]:
    """For formats that know an aircraft by its address alone: where two tracks share one, the older."""
    chosen: dict[str, TrackReport] = {}
    for report in reports:
        address = readsb_address(report)
        if address not in chosen or report.track_id <= chosen[address].track_id:
            chosen[address] = report
    return list(chosen.values())


class Picture:
    def __init__(self) -> None:
        self.tracks: dict[TrackKey, TrackReport] = {}
        self.receivers: dict[str, ReceiverStatus] = {}
        self.unlocated: list[Unlocated] = []
        self.events: deque[Event] = deque(maxlen=RECENT_EVENTS)
        self.health = Health(status="starting", reasons=[])
        self.reports = 0

    def offer(self, update: Update) -> None:
        self.reports += len(update.tracks)
        for report in update.tracks:
            if report.status == "ended":
                self.tracks.pop(key_of(report), None)
            else:
                self.tracks[key_of(report)] = report
        for name in update.removed_receivers:
            self.receivers.pop(name, None)
        self.receivers.update((status.name, status) for status in update.receivers)
        self.events.extend(update.events)
        if update.unlocated:
            self.unlocated = update.unlocated.aircraft
        if update.health:
            self.health = update.health
            if update.health.time is not None:
                oldest = update.health.time - FORGET_AFTER_S
                self.tracks = {key: report for key, report in self.tracks.items() if report.time >= oldest}
