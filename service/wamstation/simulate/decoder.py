"""A simulated receiver's decoder: from what reaches the antenna to stamped Beast records, faults included."""

import math
from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Octets, Table
from wamstation.ingest.beast import LONG, MODE_AC, NO_ID, SHORT, STATUS
from wamstation.simulate import encoding
from wamstation.simulate.clock import SHORT_FRAME_S, Clock
from wamstation.simulate.faults import (
    CoarseStamps,
    Damaged,
    Duplicates,
    LongFramesLate,
    LoopedResults,
    LosesLock,
    LostSamples,
    Mistimed,
    Outage,
    Restart,
    SecondClock,
)
from wamstation.simulate.replies import REPLY_S, Replies
from wamstation.simulate.scenario import Receiver

_RESULT_TICKS = 0xFF004D4C4154
_RESULT_FIRST_BYTE = 0x92  # DF18, CF 2
_RESULT_TYPE = 18
_GPS_SETTINGS, _GPS_SYNCHRONISED = 0x31, 0x10


@dataclass
class Records(Table):
    time_s: Floats
    kind: Ints
    ticks: Ints
    body: Octets
    beast_id: Ints


class Decoder:
    def __init__(self, receiver: Receiver, epoch_s: float, rng: np.random.Generator) -> None:
        self._receiver = receiver
        self._clock = Clock(receiver, epoch_s)
        self._rng = rng

    def decode(
        self, start_s: float, end_s: float, time_s: Floats, frame: Octets, replies: Replies | None = None
    ) -> Records:
        """The records of one slice of time, in order."""
        self._clock.run(start_s, end_s, self._rng)
        error_s = self._rng.normal(0, self._receiver.noise_ns * 1e-9, len(time_s))
        for fault in self._receiver.faults_of(Mistimed):
            error_s += self._struck(fault, time_s) * self._rng.uniform(fault.least_s, fault.most_s, len(time_s))
        for other in self._receiver.faults_of(SecondClock):
            error_s += self._struck(other, time_s) * (other.ahead_s + other.rate_ppm * 1e-6 * time_s)
        for relay in self._receiver.faults_of(LongFramesLate):
            error_s += (relay.covers(time_s) & encoding.is_long(frame)) * relay.size_s
        for damage in self._receiver.faults_of(Damaged):
            rows = np.flatnonzero(self._struck(damage, time_s))
            bit = self._rng.integers(5, np.where(encoding.is_long(frame[rows]), 112, 56))  # past the format field
            frame[rows, bit // 8] ^= (0x80 >> bit % 8).astype(np.uint8)
        parts = [self._records(time_s, frame, error_s)]
        for twice in self._receiver.faults_of(Duplicates):
            again = self._struck(twice, time_s)
            parts.append(self._records(time_s[again], frame[again], error_s[again] + twice.delay_s))
        parts += [self._results(time_s[self._struck(loop, time_s)]) for loop in self._receiver.faults_of(LoopedResults)]
        if self._receiver.status_frames:
            parts.append(self._status(np.arange(math.ceil(start_s), end_s, dtype=np.float64)))
        if replies:
            parts.append(self._replies(replies))
        records = Records.join(parts)
        order = np.argsort(records.time_s, kind="stable")
        return records.take(order[self._running(records.time_s[order])])

    def _struck(self, fault: Mistimed | SecondClock | Damaged | Duplicates | LoopedResults, time_s: Floats) -> Bools:
        return fault.covers(time_s) & (self._rng.random(len(time_s)) < fault.share)

    def _running(self, time_s: Floats) -> Bools:
        running = np.ones(len(time_s), bool)
        restarts = [Outage(at_s=each.at_s, duration_s=each.silence_s) for each in self._receiver.faults_of(Restart)]
        for outage in [*self._receiver.faults_of(Outage), *self._receiver.faults_of(LostSamples), *restarts]:
            running &= ~outage.covers(time_s)
        return running

    def _records(self, time_s: Floats, frame: Octets, error_s: Floats) -> Records:
        long = encoding.is_long(frame)
        beast_id = np.full(len(time_s), self._receiver.beast_id or NO_ID, np.uint64).view(np.int64)
        ticks = self._clock.stamp(time_s, long, error_s)
        for coarse in self._receiver.faults_of(CoarseStamps):
            ticks -= ticks % coarse.ticks
        return Records(time_s, np.where(long, LONG, SHORT), ticks, frame, beast_id)

    def _replies(self, replies: Replies) -> Records:
        """Stamped at the last framing pulse, where a short frame would be at its end."""
        records = self._records(replies.time_s, replies.frame, replies.error_s + REPLY_S - SHORT_FRAME_S)
        records.kind[:] = MODE_AC
        return records

    def _results(self, time_s: Floats) -> Records:
        count = len(time_s)
        header = _RESULT_FIRST_BYTE << 24 | self._rng.integers(1, 1 << 24, count)
        message = _RESULT_TYPE << 51 | self._rng.integers(0, 1 << 35, count)
        records = self._records(time_s, encoding.assemble(header, message, 0 * header), 0 * time_s)
        records.ticks[:] = _RESULT_TICKS
        return records

    def _status(self, time_s: Floats) -> Records:
        body = np.zeros((len(time_s), encoding.LONG_BYTES), np.uint8)
        body[:, 0], body[:, 2] = _GPS_SETTINGS, self._receiver.status_flags
        for loss in self._receiver.faults_of(LosesLock):
            body[loss.covers(time_s), 2] = self._receiver.status_flags & ~_GPS_SYNCHRONISED
        records = self._records(time_s, body, 0 * time_s)
        records.kind[:] = STATUS
        return records
