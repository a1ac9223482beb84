"""The present state of a station, gathered from its updates."""

from collections import deque

from wamstation.messages import Event, Health, MeasuredReach, ReceiverStatus, TrackReport, Unlocated, Update

# A live track reports every second. One that is silent between this many health messages (they come every 5 s)
# has lost its `ended` report. Counting them, not seconds, keeps steps of any clock out of it.
FORGET_AFTER_HEALTHS = 6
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
        self.reach: dict[str, MeasuredReach] = {}
        self.unlocated: list[Unlocated] = []
        self.events: deque[Event] = deque(maxlen=RECENT_EVENTS)
        self.health = Health(status="starting", reasons=[])
        self.reports = 0
        self._healths = 0
        self._reported: set[TrackKey] = set()

    def offer(self, update: Update) -> None:
        self.reports += len(update.tracks)
        for report in update.tracks:
            if report.status == "ended":
                self.tracks.pop(key_of(report), None)
            else:
                self.tracks[key_of(report)] = report
                self._reported.add(key_of(report))
        for name in update.removed_receivers:
            self.receivers.pop(name, None)
            self.reach.pop(name, None)
        self.receivers.update((status.name, status) for status in update.receivers)
        self.reach.update(update.reach)
        self.events.extend(update.events)
        if update.unlocated:
            self.unlocated = update.unlocated.aircraft
        if update.health:
            self.health = update.health
            self._healths += 1
            if self._healths % FORGET_AFTER_HEALTHS == 0:
                self.tracks = {key: report for key, report in self.tracks.items() if key in self._reported}
                self._reported.clear()
