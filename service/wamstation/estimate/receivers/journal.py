"""What has happened to each receiver's clock, and the events that are waiting to be published."""

from collections import defaultdict, deque
from functools import partial

import numpy as np

from wamstation.base.antennas import LEVEL
from wamstation.base.arrays import Ints
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver, Roster
from wamstation.messages import ClockStep, Event

RECENT_STEPS = 20
# A step this large is no loss of samples: the counter began again.
RESTART_S = 30.0


def describe_duration(size_s: float) -> str:
    for unit, scale in (("µs", 1e-6), ("ms", 1e-3)):
        if abs(size_s) < 999.5 * scale:
            return f"{abs(size_s) / scale:.3g} {unit}"
    return f"{abs(size_s):.1f} s"


class Journal(PerReceiver):
    step_count: Ints = column(0)

    def __init__(self, roster: Roster) -> None:
        super().__init__(roster)
        self._events: list[Event] = []
        self.steps: defaultdict[int, deque[ClockStep]] = defaultdict(partial(deque, maxlen=RECENT_STEPS))
        self.resets = 0

    def release(self, row: int) -> None:
        self.steps.pop(row, None)

    def note(self, event: Event) -> None:
        self._events.append(event)

    def note_step(self, receiver: int, size_s: float, now_s: float) -> None:
        self.steps[receiver].append(ClockStep(time=now_s, size_s=float(f"{size_s:.4g}")))
        self.step_count[receiver] += 1
        what = f"stepped {'back' if size_s < 0 else 'forward'} {describe_duration(size_s)}"
        name = self._roster.sites[receiver].name
        text = f"{name}: clock {'restarted' if abs(size_s) > RESTART_S else what}."
        self.note(Event(time=now_s, kind="clock_step", receiver=name, text=text))

    def note_move(self, receiver: int, now_s: float) -> None:
        site, distance_m = self._roster.sites[receiver], np.hypot(*self._roster.terms[receiver, LEVEL])
        name, how_far = site.name, "away" if site.private else f"{distance_m:.0f} m"
        text = f"{name}: its antenna is now taken to be {how_far} from the configured position."
        self.note(Event(time=now_s, kind="site_corrected", receiver=name, text=text))

    def note_reset(self, receivers: int, why: str, now_s: float) -> None:
        self.resets += 1
        self.note(Event(time=now_s, kind="reset", text=f"A network of {receivers} receivers starts afresh: {why}."))

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events
