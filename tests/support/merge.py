"""A merger with no broker."""

from wamstation.merge.merger import Merger
from wamstation.messages import Update

from tests.support.outputs import NOON_S, track


class Bench:
    """A merger of `west` and `east`, and all that it has said."""

    def __init__(self):
        self.merger, self.said, self.now_s = Merger(["west", "east"], 0.0), Update(), 0.0

    def hear(self, topic, message):
        payload = message if isinstance(message, bytes) else message.to_json().encode()
        self.merger.take(f"wam/{topic}", payload, self.now_s, self.said)

    def report(self, station, second, **changes):
        self.now_s = second
        self.hear(f"{station}/tracks/x", track(**{"time": NOON_S + second} | changes))

    def advance(self, second):
        self.now_s = second
        update = self.merger.advance(second, NOON_S + second)
        self.said.tracks += update.tracks
        return update

    def seen(self, field):
        return [getattr(report, field) for report in self.said.tracks]
