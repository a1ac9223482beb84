"""Names what is wrong with each receiver, from its counters and from what the estimator has learnt."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from wamstation.base.arrays import Bools, Floats, which
from wamstation.base.columns import column
from wamstation.base.roster import Count, PerReceiver, Roster
from wamstation.base.timebase import Timebase
from wamstation.correlate.copies import NOBODY, Copies
from wamstation.estimate.receivers.journal import RESTART_S, describe_duration
from wamstation.estimate.result import Result
from wamstation.explain.advice import SENTENCES, WRONG_FORMS, percent
from wamstation.explain.hold_ups import HoldUps
from wamstation.explain.timing import TimingFaults
from wamstation.ingest.beast import Tally
from wamstation.ingest.intake import Intake
from wamstation.messages import ClockStep, Fault

# A fault that has passed is still reported for this long.
REMEMBER_S = 600.0
# Shares are taken over about this time, and only once there are this many frames to go by.
SHARE_MEMORY_S = 30.0
MIN_FRAMES = 100.0
# The share of a receiver's frames above which each is a fault. Healthy receivers stay under a third of these.
SHARE_LIMITS: dict[Fault, tuple[Count, float]] = {
    "no_timestamps": (Count.NO_TIMESTAMP, 0.2),
    "two_clocks": (Count.STRAY_TIMESTAMP, 0.1),
    "several_ids": (Count.OTHER_IDS, 0.05),
    "looped_results": (Count.SYNTHETIC, 0.002),
    "contradicts": (Count.CONTRADICTING, 0.05),
    "duplicates": (Count.DUPLICATE, 0.05),
}
FLOODING_SHARE = 0.7
UNTIMED_SHARE = 0.9  # of an AVR feed's lines. A timed feed has the odd one with no stamp
TEXT_MEMORY_S = 90.0  # a text feed with no traffic sends an empty line each minute
GARBAGE_BYTES_A_FRAME = 0.01
LEAST_GARBAGE_BYTES = 60.0  # a connection may begin and end in the middle of a frame
UNKNOWN_CLOCK_S, UNKNOWN_CLOCK_FRAMES = 12.0, 50.0
# Silence is an outage when it is this long, and would have held this many frames at the receiver's recent rate.
OUTAGE_S, OUTAGE_FRAMES = 10.0, 200.0
# ... and when one of its nearest neighbours still hears this share of that rate.
NEIGHBOURS, STILL_BUSY = 3, 0.5


class Faults(PerReceiver):
    recent: Floats = column(0.0, len(Count) + 1)  # faded counts; the last is of garbage bytes
    frames_per_s: Floats = column(0.0)
    in_outage: Bools = column(False)
    _totals: Floats = column(0.0, len(Count) + 1)
    _usual_per_s: Floats = column(0.0)
    _text_s: Floats = column(-np.inf)  # the last review that found text with no frames in it

    def __init__(self, roster: Roster, timebase: Timebase, intake: Intake, copies: Copies) -> None:
        super().__init__(roster)
        self._intake, self._copies = intake, copies
        self.hold_ups, self._timing = HoldUps(roster), TimingFaults(roster, timebase, intake)
        self._past: defaultdict[int, dict[Fault, tuple[float, str]]] = defaultdict(dict)
        self._present: defaultdict[int, dict[Fault, str]] = defaultdict(dict)
        self._reviewed_s = -np.inf

    def release(self, row: int) -> None:
        self._past.pop(row, None)
        self._present.pop(row, None)

    def outlier_share(self) -> Floats:
        checked = self.recent[:, Count.CHECKED]
        return np.where(checked >= MIN_FRAMES, self.recent[:, Count.OUTLIER] / np.maximum(checked, 1), np.nan)

    def of(self, result: Result, receiver: int, now_s: float) -> dict[Fault, str]:
        """Each fault with its figure, the most serious first."""
        past = {
            fault: figure for fault, (time_s, figure) in self._past[receiver].items() if time_s > now_s - REMEMBER_S
        }
        if self.hold_ups.stalled_s[receiver] > now_s - REMEMBER_S:
            past["stalled"] = f"{self.hold_ups.stall_s[receiver]:.0f} s"
        found = past | _of_clock(result.steps.get(receiver, ()), now_s) | self._present[receiver]
        if "wrong_format" in found:  # all else follows from it
            return {"wrong_format": found["wrong_format"]}
        return {fault: found[fault] for fault in SENTENCES if fault in found} if found else {}

    def review(self, result: Result, now_s: float) -> None:
        elapsed_s, self._reviewed_s = now_s - self._reviewed_s, now_s
        totals = np.column_stack([self._roster.counts, self._intake.reader.tally[:, Tally.GARBAGE_BYTES]])
        new, self._totals = totals - self._totals, totals.astype(float)
        self.recent = self.recent * np.exp(-elapsed_s / SHARE_MEMORY_S) + new
        self.frames_per_s = new[:, Count.FRAMES] / elapsed_s
        self._present.clear()
        self._review_text(new[:, -1], now_s)
        self._review_stream()
        self._review_delivery(new[:, Count.FRAMES], result.receivers.too_late_s, now_s)
        for receiver, faults in self._timing.review(result, now_s).items():
            self._present[receiver] |= faults

    def _review_stream(self) -> None:
        recent = self.recent
        frames = np.maximum(recent[:, Count.FRAMES], MIN_FRAMES)
        sifted = np.maximum(recent[:, Count.FRAMES] - recent[:, Count.SPARE], MIN_FRAMES)  # only these are matched
        for fault, (count, limit) in SHARE_LIMITS.items():
            share = recent[:, count] / (sifted if count in (Count.CONTRADICTING, Count.DUPLICATE) else frames)
            for receiver in which(share > limit):
                if fault != "several_ids" or self._roster.sites[receiver].beast_id is None:
                    self._present[receiver][fault] = percent(min(share[receiver], 1.0))
        for receiver in which(self._copies.original != NOBODY):
            self._present[receiver]["copy"] = self._roster.sites[self._copies.original[receiver]].name
        garbage = recent[:, -1]
        for receiver in which((garbage > GARBAGE_BYTES_A_FRAME * frames) & (garbage > LEAST_GARBAGE_BYTES)):
            figure = f"{1000 * garbage[receiver] / frames[receiver]:.0f} stray bytes in 1,000 frames"
            self._present[receiver]["corrupt_stream"] = figure
        unconfirmed = recent[:, Count.UNCONFIRMED] / frames
        flooding = (recent[:, Count.OVERFLOW_BYTES] >= 1) | (
            (unconfirmed > FLOODING_SHARE) & (frames > 30 * MIN_FRAMES)
        )
        for receiver in which(flooding):
            self._present[receiver]["flooding"] = f"{self.frames_per_s[receiver]:.0f} frames a second"

    def _review_text(self, new_garbage: Floats, now_s: float) -> None:
        """Text of the wrong kind is named for what it is, in place of the damage that it looks like."""
        for receiver, form in self._intake.reader.text.forms.items():
            recent = self.recent[receiver]
            if form == "untimed_avr":
                wrong = recent[Count.NO_TIMESTAMP] > max(UNTIMED_SHARE * recent[Count.FRAMES], 1)
            elif wrong := form in WRONG_FORMS:
                if new_garbage[receiver]:
                    self._text_s[receiver] = now_s
                wrong = self._text_s[receiver] > now_s - TEXT_MEMORY_S
            if wrong:
                self._present[receiver]["wrong_format"] = WRONG_FORMS[form]
        self.recent[self._text_s > now_s - SHARE_MEMORY_S, -1] = 0.0  # nor is it damage once the port is put right

    def _review_delivery(self, frames: Floats, too_late_s: Floats, now_s: float) -> None:
        intake = self._intake
        self.hold_ups.review(intake.take_stalls_s(), self.recent[:, Count.FRAMES] >= 1, now_s)
        if self.hold_ups.is_draining(now_s):
            return
        for receiver in which(too_late_s > 0):
            self._present[receiver]["late"] = f"{too_late_s[receiver]:.1f} s"

        self._usual_per_s = np.where(frames > 0, self.recent[:, Count.FRAMES] / SHARE_MEMORY_S, self._usual_per_s)
        silent_s = np.minimum(now_s - intake.heard_s, 1e9)
        self.in_outage = (silent_s > OUTAGE_S) & (silent_s * self._usual_per_s > OUTAGE_FRAMES)
        self.in_outage &= self._others_hear(self.in_outage)
        for receiver in which(self.in_outage):
            self._past[receiver]["outage"] = now_s, f"{silent_s[receiver]:.0f} s"
        searching = now_s - intake.searching_since_s > UNKNOWN_CLOCK_S
        for receiver in which(searching & (self.recent[:, Count.FRAMES] > UNKNOWN_CLOCK_FRAMES)):
            self._present[receiver]["unknown_clock"] = ""

    def _others_hear(self, silent: Bools) -> Bools:
        """For each of these: are its nearest neighbours still about as busy as they were? If not, the sky is quiet."""
        numbers = np.fromiter(self._roster.sites, np.int64)
        hear = np.zeros(self.rows, bool)
        for receiver in numbers[silent[numbers] & (self.frames_per_s[numbers] == 0)]:
            others = numbers[numbers != receiver]
            distance_m = np.linalg.norm(self._roster.position[others] - self._roster.position[receiver], axis=1)
            near = others[np.argsort(distance_m)[:NEIGHBOURS]]
            hear[receiver] = self.frames_per_s[near].max(initial=0.0) > self._usual_per_s[receiver] * STILL_BUSY
        return hear


def _of_clock(past: Sequence[ClockStep], now_s: float) -> dict[Fault, str]:
    recent = [step for step in past if step.time > now_s - REMEMBER_S]
    steps = [step.size_s for step in recent if abs(step.size_s) <= RESTART_S]
    found: dict[Fault, str] = {}
    if steps:
        direction = "back" if steps[-1] < 0 else "forward"
        found["clock_steps"] = f"{direction} {describe_duration(steps[-1])}, {_times(len(steps))}"
    if len(recent) > len(steps):
        found["restarted"] = _times(len(recent) - len(steps))
    return found


def _times(count: int) -> str:
    return f"{'once' if count == 1 else f'{count} times'} in {REMEMBER_S / 60:.0f} min"
