"""What waits for the broker. However long that is away, this holds little more than the present state."""

from collections import deque
from itertools import islice

from wamstation.messages import Event, Message, TrackReport, Update
from wamstation.outputs.mqtt.packets import Outgoing
from wamstation.outputs.mqtt.topics import Topics

MAX_AIRCRAFT = 20_000  # a day's traffic over a large country; past it the oldest report goes
MAX_TRACKS_OF_AN_ADDRESS = 4
MAX_EVENTS = 1000
MAX_RETAINED = 100_000  # a merge of 50,000 receivers, and as many names that wait to be cleared
RETAINED_A_BATCH = 250  # some milliseconds' work, so that tracks do not wait behind thousands of receivers


class Backlog:
    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._tracks: dict[str, list[TrackReport]] = {}
        self._events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._retained: dict[str, Message | None] = {}  # None: still to be cleared
        self._changed: dict[str, None] = {}  # an ordered set

    def add(self, update: Update, connected: bool) -> None:
        for report in update.tracks:
            others = self._tracks.pop(report.icao, [])
            # While connected, the end of one track must get out although the next has begun.
            if connected or report.duplicate_address:
                others = [other for other in others if other.track_id != report.track_id]
            else:
                others = []
            self._tracks[report.icao] = [*others, report][-MAX_TRACKS_OF_AN_ADDRESS:]
        while len(self._tracks) > MAX_AIRCRAFT:
            del self._tracks[next(iter(self._tracks))]
        self._events.extend(update.events)
        for topic, message in self._topics.retained(update):
            self._retain(topic, message)

    def clear_unless_ours(self, topic: str) -> None:
        if topic not in self._retained:
            self._retain(topic, None)

    def restore(self) -> None:
        """Send every retained topic again: the broker may have lost them."""
        self._changed = dict.fromkeys(self._retained)

    @property
    def is_empty(self) -> bool:
        return not (self._tracks or self._events or self._changed)

    def take(self) -> list[Outgoing]:
        """Every track and event, and the retained topics that have waited longest."""
        batch = [
            Outgoing(self._topics.track(icao), report.to_json())
            for icao, reports in self._tracks.items()
            for report in reports
        ]
        batch += [Outgoing(self._topics.events, event.to_json()) for event in self._events]
        for topic in list(islice(self._changed, RETAINED_A_BATCH)):
            del self._changed[topic]
            message = self._retained[topic]
            batch.append(Outgoing(topic, message.to_json() if message else "", retain=True))
        self._tracks.clear()
        self._events.clear()
        return batch

    def sent(self, batch: list[Outgoing]) -> None:
        """Forget the topics that this batch cleared."""
        for topic, payload, _ in batch:
            if not payload and topic not in self._changed:
                self._retained.pop(topic, None)

    def _retain(self, topic: str, message: Message | None) -> None:
        self._retained.pop(topic, None)
        self._retained[topic], self._changed[topic] = message, None
        if len(self._retained) > MAX_RETAINED:
            oldest = next(iter(self._retained))
            del self._retained[oldest]
            self._changed.pop(oldest, None)
