"""What one capture holds, and what is wrong with it, judged by the daemon's own limits."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wamstation.base.arrays import Bools, Floats
from wamstation.base.modes.frames import is_rebroadcast, read_fields
from wamstation.base.roster import Count
from wamstation.base.runtime.errors import InputError
from wamstation.estimate.receivers.journal import RESTART_S, describe_duration
from wamstation.explain import faults
from wamstation.explain.advice import SENTENCES, advise, percent
from wamstation.ingest import ticks
from wamstation.ingest.beast import NO_ID, REPLY, Tally
from wamstation.messages import Fault
from wamstation.settings import ClockFormat
from wamstation.storage.recording.capture import Block, Capture, LocalTime, guess_clock
from wamstation.storage.recording.folder import of_no_use
from wamstation.storage.recording.reply_match import ReplyMatch, ReplyMatcher

_STRAY_S = 2.0  # from the frames beside it in the stream
_OTHER_CLOCK_S = 60.0
_VISIBLE_STEP_S = 0.002  # decoders put frames out of order by less
_LONGEST_SILENCE_S = 6 * 3600.0  # a longer leap forward is the clock's
_MOST_IDS = 1000  # damaged bytes can invent them
_LAST_STAMPS = 5  # of a block, whose median outvotes two damaged ones


@dataclass
class Summary:
    size_bytes: int
    records: dict[str, int]
    clock_format: ClockFormat | None
    duration_s: float | None
    aircraft: int
    aircraft_with_adsb: int
    downlink_formats: dict[int, int]
    beast_ids: dict[str, int]
    dropped: dict[str, int]
    advice: dict[Fault, str]
    mode_ac_match: ReplyMatch | None = None


def summarise(path: Path) -> Summary:
    capture, census = Capture(path, mode_ac=True), _Census()
    for block in capture.blocks():
        census.add(block)
    tally = capture.reader.tally[0]
    if tally[Tally.GARBAGE_BYTES] > 0.9 * capture.size_bytes or not tally[: Tally.GARBAGE_BYTES].any():
        what = "holds neither Beast frames nor AVR lines. Save port 30005" if capture.size_bytes else "is empty"
        raise InputError(of_no_use(path) or f"{path}: {what}.")
    if census.counts[Count.NO_TIMESTAMP] > faults.UNTIMED_SHARE * census.counts[Count.FRAMES] and (
        advice := of_no_use(path)
    ):
        raise InputError(advice)
    found = census.faults(int(tally[Tally.GARBAGE_BYTES]))
    return Summary(
        size_bytes=capture.size_bytes,
        records={kind.name.lower(): int(tally[kind]) for kind in Tally},
        clock_format=ticks.FORMATS[census.time.clock] if census.time else None,
        duration_s=round(census.duration_s, 1) if census.time else None,
        aircraft=int(np.count_nonzero(census.announced > 1)),
        aircraft_with_adsb=int(np.count_nonzero((census.announced > 1) & census.claims)),
        downlink_formats={form: count for form, count in enumerate(census.formats.tolist()) if count},
        beast_ids={f"0x{each % 2**64:x}": count for each, count in census.ids.most_common() if each != NO_ID},
        dropped={
            why.name.lower(): count for why, count in sorted(census.counts.items()) if count and why != Count.FRAMES
        },
        advice={fault: advise(fault, found[fault]) for fault in SENTENCES if fault in found},
        mode_ac_match=census.matcher.finish(),
    )


class _Census:
    def __init__(self) -> None:
        self.counts: Counter[Count] = Counter()
        self.ids: Counter[int] = Counter()
        self.formats = np.zeros(32, np.int64)
        self.announced = np.zeros(1 << 25, np.uint8)  # by address, up to 2: one checked frame may be chance
        self.claims = np.zeros(1 << 25, bool)
        self.time: LocalTime | None = None
        self.matcher = ReplyMatcher()
        self.duration_s = 0.0
        self._last_s = np.zeros(0)
        self._restarts, self._steps, self._last_step_s = 0, 0, 0.0

    def add(self, block: Block) -> None:
        if len(frames := block.take(block.tail != REPLY)):
            self._add_frames(frames)
        block = block.take(block.measured & (block.beast_id == next(iter(self.ids), NO_ID)))
        if self.time and len(block):
            self._match_replies(block, self.time.stamps_s(block))

    def _match_replies(self, block: Block, time_s: Floats) -> None:
        reply = block.tail == REPLY
        fields = read_fields(block.head[~reply], block.tail[~reply])
        confirmed = fields.usable & (self.announced[fields.address] > 1)
        self.matcher.add_frames(fields.take(confirmed), time_s[~reply][confirmed])
        self.matcher.add_replies(block.head[reply], time_s[reply])
        self.matcher.settle(float(np.median(time_s[-_LAST_STAMPS:])))

    def _add_frames(self, block: Block) -> None:
        self.counts[Count.FRAMES] += len(block)
        self.ids = Counter(dict((self.ids + Counter(block.beast_id.tolist())).most_common(_MOST_IDS)))
        block = self._drop(block, block.beast_id != next(iter(self.ids)), Count.OTHER_IDS)
        block = self._drop(block, ticks.is_from_uat(block.ticks), Count.UAT)
        block = self._drop(block, ticks.is_synthetic(block.ticks), Count.SYNTHETIC)
        block = self._drop(block, is_rebroadcast(block.head), Count.REBROADCAST)
        self._read_content(block)
        block = self._drop(block, ticks.is_missing(block.ticks), Count.NO_TIMESTAMP)
        if self.time is None and (clock := guess_clock(block)) != ticks.UNKNOWN:
            self.time = LocalTime(clock)
        if self.time and len(block):
            self._read_times(block, self.time)

    def _drop(self, block: Block, unwanted: Bools, why: Count) -> Block:
        self.counts[why] += int(unwanted.sum())
        return block.take(~unwanted)

    def _read_content(self, block: Block) -> None:
        fields = read_fields(block.head, block.tail)
        self.formats += np.bincount(fields.downlink_format, minlength=len(self.formats))
        self.counts[Count.BAD_PARITY] += int((fields.announced & ~fields.usable).sum())
        address, count = np.unique(fields.address[fields.announced & fields.usable], return_counts=True)
        self.announced[address] = np.minimum(self.announced[address] + count, 2)
        position = (fields.type_code >= 5) & (fields.type_code <= 22) & (fields.type_code != 19)
        self.claims[fields.address[fields.usable & position]] = True

    def _read_times(self, block: Block, time: LocalTime) -> None:
        _, own_s, steady_s = time.read(block)
        self.counts[Count.DUPLICATE] += len(block) - len(own_s)
        stray = np.abs(own_s - steady_s) > _STRAY_S
        if stray.mean() > faults.SHARE_LIMITS["two_clocks"][1] and (other := _on_other_clocks(own_s)).any():
            stray, steady_s = other, own_s[~other]
        self.counts[Count.STRAY_TIMESTAMP] += int(stray.sum())

        step_s, self._last_s = np.diff(steady_s, prepend=self._last_s), steady_s[-1:]
        leaps = (step_s < -RESTART_S) | (step_s > _LONGEST_SILENCE_S)
        self.duration_s += float(step_s[~leaps].sum())
        self._restarts += int(leaps.sum())
        if len(back_s := step_s[~leaps & (step_s < -_VISIBLE_STEP_S)]):
            self._steps, self._last_step_s = self._steps + len(back_s), float(back_s[-1])

    def faults(self, garbage_bytes: int) -> dict[Fault, str]:
        """Each fault with its figure."""
        frames = max(self.counts[Count.FRAMES], faults.MIN_FRAMES)
        shares = {fault: (self.counts[why] / frames, limit) for fault, (why, limit) in faults.SHARE_LIMITS.items()}
        found = {fault: percent(share) for fault, (share, limit) in shares.items() if share > limit}
        if garbage_bytes > max(faults.GARBAGE_BYTES_A_FRAME * frames, faults.LEAST_GARBAGE_BYTES):
            found["corrupt_stream"] = f"{1000 * garbage_bytes / frames:.0f} stray bytes in 1,000 frames"
        if "two_clocks" not in found:
            if self._restarts:
                found["restarted"] = _times(self._restarts)
            if self._steps and "corrupt_stream" not in found:  # damaged stamps look like steps
                found["clock_steps"] = f"back at least {describe_duration(self._last_step_s)}, {_times(self._steps)}"
        if self.time is None and "no_timestamps" not in found and self.formats[[11, 17, 18]].sum() > faults.MIN_FRAMES:
            found["unknown_clock"] = ""
        return found


def _on_other_clocks(own_s: Floats) -> Bools:
    """The frames outside the largest group of stamps that lie close together."""
    order = np.argsort(own_s)
    group = np.empty(len(own_s), np.int64)
    group[order] = np.cumsum(np.diff(own_s[order], prepend=own_s.min()) > _OTHER_CLOCK_S)
    other: Bools = group != np.bincount(group).argmax()
    return other


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"
