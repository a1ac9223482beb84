"""From Beast bytes to receptions: frames with a believable time on a known clock."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, run_starts
from wamstation.base.columns import column
from wamstation.base.modes.frames import is_rebroadcast
from wamstation.base.roster import Count, PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.ingest import ticks
from wamstation.ingest.beast import NO_ID, REPLY, BeastReader, Frames
from wamstation.ingest.receptions import Receptions
from wamstation.ingest.replies import ReplyQueue

# The channel carries at most 15,000 frames a second, 350 kB. This holds several seconds of that.
MAX_QUEUED_BYTES = 2_000_000
# A frame stamped further than this ahead of its arrival is not on the clock that we know.
EARLIEST_DELAY_S = -0.5
# Up to this age a frame has been held up; beyond it, its stamp is wrong.
LONGEST_STALL_S = 60.0
# A stall holds up many frames; one or two that seem late have damaged stamps.
STALL_FRAMES = 5
# How much of a feed with no believable stamps is kept while its clock is sought.
SEARCH_SPAN_S = 15.0
SEARCH_FRAMES_A_READ = 200


@dataclass(frozen=True)
class Jump:
    """A receiver's stamps have left the line that they were on."""

    receiver: int
    size_s: float


class Intake(PerReceiver):
    """Screens frames, and keeps each receiver's line in the timebase within a second of the host's clock."""

    clock: Ints = column(ticks.UNKNOWN)
    heard_s: Floats = column(-np.inf)  # arrival of the last Mode S frame
    newest_ns: Ints = column(0)  # network time of the newest reception
    worst_delay_s: Floats = column(0.0)  # in the last read, of frames that met the deadline
    searching_since_s: Floats = column(np.inf)
    long_offset_ns: Ints = column(0)  # how much later than they should be its long frames are stamped
    _least_delay_s: Floats = column(np.inf)
    _stall_s: Floats = column(0.0)
    _beast_id: Ints = column(0)

    def __init__(self, roster: Roster, timebase: Timebase, deadline_s: float, mode_ac: bool = False) -> None:
        super().__init__(roster)
        self._timebase, self._deadline_s = timebase, deadline_s
        self.reader, self.replies = BeastReader(self.rows, mode_ac), ReplyQueue(roster, timebase)
        roster.attach(self.reader)
        self._queued_bytes: dict[int, int] = {}
        self._unplaced: dict[int, Frames] = {}

    def open(self, receiver: int) -> None:
        """Begin to read a receiver that the roster has just added."""
        self._beast_id[receiver] = np.uint64(self._roster.sites[receiver].beast_id or NO_ID).astype(np.int64)

    def resume(self, receiver: int, clock: int, long_offset_ns: int) -> None:
        """Its line in the timebase is from before a restart. If its frames are not on that, its clock is sought."""
        self.clock[receiver], self.long_offset_ns[receiver] = clock, long_offset_ns

    def release(self, row: int) -> None:
        self._unplaced.pop(row, None)

    def push(self, receiver: int, data: bytes, sizes: Sequence[int], arrivals_s: Sequence[float]) -> None:
        """Chunks that have been joined, with the size and the arrival time of each."""
        if (queued := self._queued_bytes.get(receiver, 0)) > MAX_QUEUED_BYTES:
            self._roster.add_counts(Count.OVERFLOW_BYTES, len(data), receiver)
        else:
            self._queued_bytes[receiver] = queued + len(data)
            self.reader.push_chunks(receiver, data, sizes, arrivals_s)

    def read(self) -> tuple[Receptions, list[Jump]]:
        self._queued_bytes.clear()
        frames = self._screen(self._without_replies(self.reader.read()))
        receptions, time_ns, delay_s, timely = self._time(frames)
        jumps = []
        if not timely.all():
            self._count_untimely(frames.feed, time_ns, delay_s, timely)
            jumps = self._search(frames, timely)
            receptions, time_ns, delay_s = receptions.take(timely), time_ns[timely], delay_s[timely]
        self._note_delays(receptions.receiver, time_ns, delay_s)
        return receptions, jumps

    def take_least_delays_s(self, receivers: Ints) -> Floats:
        """The least delay of each one's frames since it was last asked for."""
        least_s, self._least_delay_s[receivers] = self._least_delay_s[receivers], np.inf
        return least_s

    def correct_long_frames(self, receiver: int, late_ns: int) -> None:
        """Its long frames are this much late still. A relay that changes the format of stamps by scaling does that."""
        self.long_offset_ns[receiver] += late_ns

    def take_stalls_s(self) -> Floats:
        """For each receiver, the worst delay of a run of frames that missed the deadline, since the last call."""
        stall_s, self._stall_s = self._stall_s, np.zeros(self.rows)
        return stall_s

    def _time(self, frames: Frames) -> tuple[Receptions, Ints, Floats, Bools]:
        """Each frame as a reception, with its network time, its delay, and whether that is a believable one."""
        receiver, clock = frames.feed, self.clock[frames.feed]
        local_ns = ticks.to_local_ns(clock, frames.ticks, frames.tail >= 0, self._timebase.anchor_ns[receiver])
        if self.long_offset_ns.any():
            local_ns -= self.long_offset_ns[receiver] * (frames.tail >= 0)
        time_ns = self._timebase.to_network(receiver, local_ns)
        delay_s = np.where(clock == ticks.UNKNOWN, np.inf, frames.arrival_s - time_ns / NS_PER_S)
        timely = (delay_s > EARLIEST_DELAY_S) & (delay_s <= self._deadline_s)
        return Receptions(receiver, local_ns, frames.head, frames.tail), time_ns, delay_s, timely

    def _without_replies(self, frames: Frames) -> Frames:
        """Mode A/C replies go their own way, and tell nothing of a feed's clock, delay or health."""
        if not self.reader.mode_ac or not (is_reply := frames.tail == REPLY).any():
            return frames
        replies = frames.take(is_reply)
        self._roster.count(Count.REPLIES, replies.feed)
        receptions, _, _, timely = self._time(replies)
        self.replies.add(receptions.take(timely & (replies.beast_id == self._beast_id[replies.feed])))
        return frames.take(~is_reply)

    def _screen(self, frames: Frames) -> Frames:
        """Drop what is no measurement: other receivers' frames, special stamps and rebroadcasts."""
        if frames.beast_id.any() or self._beast_id.any():
            frames = self._drop(frames, self._is_foreign(frames), Count.OTHER_IDS)
        bounds = frames.feed.searchsorted(np.arange(self.rows + 1))
        count = np.diff(bounds)
        self._roster.add_counts(Count.FRAMES, count)
        self.heard_s[count > 0] = frames.arrival_s[bounds[1:][count > 0] - 1]
        frames = self._drop(frames, ticks.is_from_uat(frames.ticks), Count.UAT)
        frames = self._drop(frames, ticks.is_synthetic(frames.ticks), Count.SYNTHETIC)
        frames = self._drop(frames, ticks.is_missing(frames.ticks), Count.NO_TIMESTAMP)
        return self._drop(frames, is_rebroadcast(frames.head), Count.REBROADCAST)

    def _is_foreign(self, frames: Frames) -> Bools:
        """A receiver with no configured id follows one id of its stream, for as long as that id is heard."""
        own = frames.beast_id == self._beast_id[frames.feed]
        for receiver in np.setdiff1d(frames.feed[~own], frames.feed[own]):
            first = np.searchsorted(frames.feed, receiver)
            gone = frames.arrival_s[first] - self.heard_s[receiver] > ticks.DETECTION_SPAN_S
            if gone and self._roster.sites[receiver].beast_id is None:
                self._beast_id[receiver] = frames.beast_id[first]
        foreign: Bools = frames.beast_id != self._beast_id[frames.feed]
        return foreign

    def _drop(self, frames: Frames, unwanted: Bools, why: Count) -> Frames:
        if not unwanted.any():
            return frames
        self._roster.count(why, frames.feed[unwanted])
        return frames.take(~unwanted)

    def _count_untimely(self, receiver: Ints, time_ns: Ints, delay_s: Floats, timely: Bools) -> None:
        """Only a frame that a timely one follows shows a stall or a stray stamp: otherwise the clock has changed."""
        last_timely = np.full(self.rows, -1)
        last_timely[receiver[timely]] = np.flatnonzero(timely)
        untimely = np.flatnonzero(~timely)
        receiver, delay_s = receiver[untimely], delay_s[untimely]
        late, followed = (delay_s > 0) & (delay_s < LONGEST_STALL_S), untimely < last_timely[receiver]
        # Frames that were held up still come in order.
        late &= ~followed | (time_ns[untimely] > self.newest_ns[receiver] + EARLIEST_DELAY_S * NS_PER_S)
        self._roster.count(Count.LATE, receiver[late])
        self._roster.count(Count.STRAY_TIMESTAMP, receiver[~late & followed])
        late &= followed
        late &= np.bincount(receiver[late], minlength=self.rows)[receiver] >= STALL_FRAMES
        np.maximum.at(self._stall_s, receiver[late], delay_s[late])

    def _note_delays(self, receiver: Ints, time_ns: Ints, delay_s: Floats) -> None:
        first = np.flatnonzero(run_starts(receiver))
        heard = receiver[first]
        self.worst_delay_s[:] = 0.0
        self.worst_delay_s[heard] = np.maximum.reduceat(delay_s, first)
        self._least_delay_s[heard] = np.minimum(self._least_delay_s[heard], np.minimum.reduceat(delay_s, first))
        self.newest_ns[heard] = np.maximum.reduceat(time_ns, first)
        for found in self._unplaced.keys() & set(heard.tolist()) if self._unplaced else ():
            del self._unplaced[found]
            self.searching_since_s[found] = np.inf

    def _search(self, frames: Frames, timely: Bools) -> list[Jump]:
        """Seek the clock of each receiver that has sent nothing believable."""
        jumps = []
        for receiver in np.setdiff1d(frames.feed[~timely], frames.feed[timely]).tolist():
            start, stop = np.searchsorted(frames.feed, [receiver, receiver + 1])
            unplaced = frames.take(np.arange(start, stop, 1 + (stop - start) // SEARCH_FRAMES_A_READ))
            if receiver in self._unplaced:
                unplaced = Frames.join([self._unplaced[receiver], unplaced])
            unplaced = unplaced.take(unplaced.arrival_s > unplaced.arrival_s[-1] - SEARCH_SPAN_S)
            self._unplaced[receiver] = unplaced
            self.searching_since_s[receiver] = min(self.searching_since_s[receiver], unplaced.arrival_s[0])
            if found := ticks.detect(unplaced.ticks, unplaced.arrival_s, self._roster.sites[receiver].clock):
                jumps.append(self._pin(receiver, *found))
        return jumps

    def _pin(self, receiver: int, clock: int, local_ns: int, arrival_s: float) -> Jump:
        size_s = 0.0
        if clock == self.clock[receiver]:
            size_s = self._timebase.to_network(np.array([receiver]), np.array([local_ns]))[0] / NS_PER_S - arrival_s
        self._timebase.pin(receiver, local_ns, round(arrival_s * NS_PER_S), same_clock=clock == self.clock[receiver])
        self.clock[receiver], self.searching_since_s[receiver] = clock, np.inf
        del self._unplaced[receiver]
        return Jump(receiver, float(size_s))
