"""Where each message goes."""

from collections.abc import Iterator
from dataclasses import dataclass

from wamstation.messages import Message, Update


@dataclass(frozen=True)
class Topics:
    """One station's topics. Give "+" for a name to subscribe to all of its kind."""

    station: str

    def track(self, icao: str) -> str:
        return f"wam/{self.station}/tracks/{icao}"

    def receiver(self, name: str) -> str:
        return f"wam/{self.station}/receivers/{name}"

    @property
    def health(self) -> str:
        return f"wam/{self.station}/health"

    @property
    def events(self) -> str:
        return f"wam/{self.station}/events"

    @property
    def unlocated(self) -> str:
        return f"wam/{self.station}/unlocated"

    @property
    def track_ids(self) -> str:
        return f"wam/{self.station}/track_ids"

    def of_receivers(self, update: Update) -> Iterator[tuple[str, Message | None]]:
        yield from ((self.receiver(name), None) for name in update.removed_receivers)
        yield from ((self.receiver(status.name), status) for status in update.receivers)

    def retained(self, update: Update) -> Iterator[tuple[str, Message | None]]:
        """The state in an update, by topic. None clears a topic."""
        yield from self.of_receivers(update)
        if update.unlocated:
            yield self.unlocated, update.unlocated
        if update.track_ids:
            yield self.track_ids, update.track_ids
        if update.health:
            yield self.health, update.health
