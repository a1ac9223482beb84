"""A simulated network link: from Beast records to chunks of bytes and the times at which they arrive."""

import math

import numpy as np

from wamstation.base.arrays import Floats, Ints, Octets
from wamstation.ingest.beast import ESCAPE, MODE_AC, NO_ID, RECEIVER_ID, SHORT, STATUS
from wamstation.simulate import encoding
from wamstation.simulate.decoder import Records
from wamstation.simulate.faults import CorruptBytes, Stall
from wamstation.simulate.scenario import Receiver

_SIGNAL = 0x80
_ID_BYTES = 10  # a record is laid out after room for the receiver id that may precede it
_BODY_START = _ID_BYTES + 9
_SHORTER_BODY_BYTES = {MODE_AC: encoding.REPLY_BYTES, SHORT: encoding.SHORT_BYTES}


class Link:
    def __init__(self, receiver: Receiver, rng: np.random.Generator) -> None:
        self._receiver = receiver
        self._rng = rng
        self._phase_s = rng.uniform(0, receiver.burst_s)
        self._last_arrival_s = -math.inf
        self._last_id = NO_ID

    def send(self, records: Records) -> list[tuple[float, bytes]]:
        """Records in order of time, as pairs of arrival time and bytes."""
        if not len(records):
            return []
        data, ends = self._serialise(records) if self._receiver.output == "beast" else self._as_text(records)
        for fault in self._receiver.faults_of(CorruptBytes):
            exposed = np.repeat(fault.covers(records.time_s), np.diff(ends, prepend=0))
            struck = exposed & (self._rng.random(len(data)) < fault.share)
            data[struck] = self._rng.integers(0, 256, struck.sum(), np.uint8)
        burst = np.ceil((records.time_s - self._phase_s) / self._receiver.burst_s)
        last = np.flatnonzero(np.diff(burst, append=np.inf))
        arrival_s = self._arrivals_s(burst[last] * self._receiver.burst_s + self._phase_s)
        stream, stops = data.tobytes(), ends[last].tolist()
        return [(at_s, stream[a:b]) for at_s, a, b in zip(arrival_s.tolist(), [0, *stops], stops, strict=False)]

    def _arrivals_s(self, sent_s: Floats) -> Floats:
        arrival_s = sent_s + self._receiver.delay_s + self._rng.exponential(self._receiver.jitter_s, len(sent_s))
        for stall in self._receiver.faults_of(Stall):
            arrival_s[stall.covers(arrival_s)] = stall.at_s + stall.duration_s
        arrival_s = np.maximum.accumulate(np.maximum(arrival_s, self._last_arrival_s))
        self._last_arrival_s = arrival_s[-1]
        return arrival_s

    def _as_text(self, records: Records) -> tuple[Octets, Ints]:
        """The same as AVR lines, which carry neither status nor receiver ids."""
        lines = []
        for kind, ticks, body in zip(records.kind.tolist(), records.ticks.tolist(), records.body, strict=True):
            start = f"@{ticks:012X}" if self._receiver.output == "avr" else "*"
            frame = body[: _SHORTER_BODY_BYTES.get(kind)].tobytes()
            lines.append("" if kind == STATUS else f"{start}{frame.hex().upper()};\n")
        return np.frombuffer("".join(lines).encode(), np.uint8).copy(), np.cumsum([len(line) for line in lines])

    def _serialise(self, records: Records) -> tuple[Octets, Ints]:
        """The escaped bytes, and where each record ends in them."""
        table = np.empty((len(records), _BODY_START + encoding.LONG_BYTES), np.uint8)
        label, record = table[:, :_ID_BYTES], table[:, _ID_BYTES:]
        label[:, :2], label[:, 2:] = (ESCAPE, RECEIVER_ID), encoding.big_endian(records.beast_id, 8)
        record[:, 0], record[:, 1], record[:, 2:8] = ESCAPE, records.kind, encoding.big_endian(records.ticks, 6)
        record[:, 8], record[:, 9:] = _SIGNAL, records.body
        copies = (table == ESCAPE) + np.uint8(1)
        copies[:, [0, _ID_BYTES]] = 1
        for kind, size in _SHORTER_BODY_BYTES.items():
            copies[records.kind == kind, _BODY_START + size :] = 0
        copies[records.beast_id == np.append(self._last_id, records.beast_id[:-1]), :_ID_BYTES] = 0
        self._last_id = records.beast_id[-1]
        return np.repeat(table.ravel(), copies.ravel()), np.cumsum(copies.sum(axis=1, dtype=np.int64))
