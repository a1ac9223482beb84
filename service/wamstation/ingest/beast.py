"""Beast framing: from byte streams to frames, across any chunk boundary and past garbage."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import accumulate, chain

import numpy as np

from wamstation.base.arrays import Floats, Ints, Octets, Table, inner_kernel, kernel
from wamstation.base.columns import Columns, column
from wamstation.ingest.text_feeds import TextFeeds

ESCAPE = 0x1A
MODE_AC, SHORT, LONG, STATUS, RECEIVER_ID = 0x31, 0x32, 0x33, 0x34, 0xE3
_POSITION, _UUID, _WALL_CLOCK, _ASK, _PING = 0x35, 0xE4, 0xE8, 0x57, 0x50
NO_ID = 0
REPLY = -2  # the `tail` of a Mode A/C reply

_BODY_BYTES = np.zeros(256, np.int64)
_BODY_BYTES[[MODE_AC, SHORT, LONG, STATUS, RECEIVER_ID]] = 9, 14, 21, 21, 8
_BODY_BYTES[[_POSITION, _UUID, _WALL_CLOCK, _ASK, _PING]] = 21, 36, 8, 1, 3
_REPLY_BYTES, _SHORT_FRAME_BYTES, _LONG_FRAME_BYTES = 11, 16, 23
_KIND_BY_LENGTH = {2: MODE_AC, 7: SHORT, 14: LONG}
_EACH_BYTE = 0x01_0101_0101_0101


class Tally(IntEnum):
    """What a stream held. The columns of `BeastReader.tally`."""

    SHORT = 0
    LONG = 1
    MODE_AC = 2
    HEARTBEATS = 3
    STATUS = 4
    GARBAGE_BYTES = 5


@dataclass
class Frames(Table):
    """Mode S frames. The bytes of each are two big-endian halves of seven; `tail` is -1 for a short frame.

    A Mode A/C reply has its code in `head`, one octal digit to a nibble, and REPLY for a `tail`.
    """

    feed: Ints
    arrival_s: Floats
    ticks: Ints
    head: Ints
    tail: Ints
    beast_id: Ints


@inner_kernel
def _seven(octets: Octets, start: int) -> int:
    value = 0
    for i in range(7):
        value = value << 8 | int(octets[np.uint64(start + i)])  # an unsigned index needs no test for wrapping
    return value


@inner_kernel
def _has_escape(value: int) -> bool:
    """Whether any of the seven bytes of a number is ESCAPE."""
    rest = value ^ ESCAPE * _EACH_BYTE
    return bool((rest - _EACH_BYTE) & ~rest & 0x80 * _EACH_BYTE)


@inner_kernel
def _unescape(data: Octets, at: int, end: int, kind: int, body: Octets) -> tuple[int, bool]:
    """Copy one frame's body. Returns where reading stopped, and whether the body is whole."""
    for i in range(_BODY_BYTES[kind]):
        if at >= end:
            return end, False
        if data[at] == ESCAPE and kind != _WALL_CLOCK:
            if at + 1 >= end:
                return end, False
            if data[at + 1] != ESCAPE:
                return at, kind == _UUID  # readsb accepts a short UUID
            at += 1
        body[i] = data[at]
        at += 1
    return at, True


@inner_kernel
def _put(out: Ints, row: int, feed: int, stop: int, stamp: int, head: int, tail: int, beast_id: int) -> int:
    """`stamp` ends in the signal's strength, which is not used."""
    out[0, row], out[1, row], out[2, row] = feed, stop, stamp >> 8
    out[3, row], out[4, row], out[5, row] = head, tail, beast_id
    return row + 1


@kernel
def _scan(
    data: Octets, feeds: Ints, ends: Ints, state: Ints, tally: Ints, out: Ints, unread: Ints, replies: bool
) -> int:
    """Read the joined bytes of several feeds. `state` holds each feed's receiver id and GPS status."""
    body = np.zeros(36, np.uint8)
    count = at = first = len(body) * 0  # not literals, each of which would have its own `_seven` compiled
    for part in range(len(feeds)):
        feed, end = feeds[part], ends[part]
        while at < end:
            # Nine frames in ten hold no escaped byte, and are read in place.
            long = int(data[at + 1]) - SHORT if at + _LONG_FRAME_BYTES <= end and data[at] == ESCAPE else -1
            if long >> 1 == 0:
                stamp, head, tail = _seven(data, at + 2), _seven(data, at + 9), _seven(data, at + 16) | long - 1
                if not (_has_escape(stamp) | _has_escape(head) | _has_escape(tail)):
                    at, tally[feed, long] = at + _SHORT_FRAME_BYTES + 7 * long, tally[feed, long] + 1
                    count = _put(out, count, feed, at, stamp, head, tail, state[feed, 0])
                    continue
            if data[at] == ESCAPE and at + 1 == end:
                break
            if data[at] != ESCAPE or _BODY_BYTES[data[at + 1]] == 0:
                tally[feed, 5] += 1
                at += 1
                continue
            kind = int(data[at + 1])
            stop, whole = _unescape(data, at + 2, end, kind, body)
            if not whole and stop == end:
                break
            if not whole:
                tally[feed, 5] += stop - at
            elif kind == SHORT or kind == LONG:  # noqa: SIM109 (a tuple compiles to slower code)
                tally[feed, kind - SHORT] += 1
                tail = _seven(body, first + 14) if kind == LONG else -1
                count = _put(out, count, feed, stop, _seven(body, first), _seven(body, first + 7), tail, state[feed, 0])
            elif kind == MODE_AC:
                stamp, code = _seven(body, first), int(body[7]) << 8 | int(body[8])
                tally[feed, 2 if stamp or code else 3] += 1
                if replies and (stamp or code):
                    count = _put(out, count, feed, stop, stamp, code, first + REPLY, state[feed, 0])
            elif kind == STATUS:
                tally[feed, 4] += 1
                state[feed, 1] = body[9]
            elif kind == RECEIVER_ID:
                state[feed, 0] = _seven(body, first) << 8 | body[7]
            at = stop
        unread[part], at = end - at, end
    return count


@kernel
def _arrivals(stop: Ints, chunk_ends: Ints, arrival_s: Floats) -> Floats:
    """When the chunk came in which each frame ends."""
    out, chunk = np.empty(len(stop)), 0
    for i in range(len(stop)):
        while chunk_ends[chunk] < stop[i]:
            chunk += 1
        out[i] = arrival_s[chunk]
    return out


class BeastReader(Columns):
    """Reads many feeds in one pass. Feeds are numbered from 0."""

    tally: Ints = column(0, len(Tally))
    _state: Ints = column(0, 2)

    def __init__(self, feeds: int = 1, mode_ac: bool = False) -> None:
        """Mode A/C replies are only counted, unless `mode_ac` asks for them among the frames."""
        super().__init__(feeds)
        self.mode_ac = mode_ac
        self.text = TextFeeds()
        self._unread: dict[int, bytes] = {}
        self._chunks: dict[int, tuple[list[bytes], list[int], list[float]]] = {}

    @property
    def gps_status(self) -> Ints:
        """The flags in each feed's last Radarcape status frame, 0 if it has sent none."""
        return self._state[:, 1]

    def push(self, feed: int, data: bytes, arrival_s: float) -> None:
        self.push_chunks(feed, data, (len(data),), (arrival_s,))

    def push_chunks(self, feed: int, data: bytes, sizes: Sequence[int], arrivals_s: Sequence[float]) -> None:
        """Several chunks joined, with the size and the arrival time of each."""
        if ESCAPE not in data or feed in self.text.forms:
            ends = accumulate(sizes)
            chunks = [self.text.translate(feed, data[end - size : end]) for end, size in zip(ends, sizes, strict=True)]
            data, sizes = b"".join(chunks), [len(chunk) for chunk in chunks]
        if (queued := self._chunks.get(feed)) is None:
            unread = self._unread.pop(feed, b"")
            self._chunks[feed] = [unread, data], [len(unread), *sizes], [0.0, *arrivals_s]
        else:
            queued[0].append(data)
            queued[1].extend(sizes)
            queued[2].extend(arrivals_s)

    def release(self, row: int) -> None:
        self.text.release(row)
        self._unread.pop(row, None)
        self._chunks.pop(row, None)

    def read(self) -> Frames:
        """The frames that have become whole since the last call, by feed and then in stream order."""
        feeds = sorted(self._chunks)
        queued = [self._chunks[feed] for feed in feeds]
        data = b"".join(chain.from_iterable(chunks for chunks, _, _ in queued))
        chunk_ends = np.fromiter(chain.from_iterable(sizes for _, sizes, _ in queued), np.int64).cumsum()
        arrival_s = np.fromiter(chain.from_iterable(arrivals_s for _, _, arrivals_s in queued), np.float64)
        feed_ends = chunk_ends[np.cumsum([len(sizes) for _, sizes, _ in queued], dtype=np.int64) - 1]
        self._chunks.clear()

        out = np.empty((6, len(data) // (_REPLY_BYTES if self.mode_ac else _SHORT_FRAME_BYTES) + 1), np.int64)
        unread = np.zeros(len(feeds), np.int64)
        count = _scan(
            np.frombuffer(data, np.uint8),
            np.array(feeds, np.int64),
            feed_ends,
            self._state,
            self.tally,
            out,
            unread,
            self.mode_ac,
        )
        for part in np.flatnonzero(unread):
            self._unread[feeds[part]] = data[feed_ends[part] - unread[part] : feed_ends[part]]
        feed, stop, ticks, head, tail, beast_id = out[:, :count]
        return Frames(feed, _arrivals(stop, chunk_ends, arrival_s), ticks, head, tail, beast_id)


def encode(ticks: int, frame: bytes, signal: int = 0) -> bytes:
    """One Mode S frame, or the two bytes of a Mode A/C reply, as Beast bytes."""
    body = ticks.to_bytes(6) + bytes([signal]) + frame
    return bytes([ESCAPE, _KIND_BY_LENGTH[len(frame)]]) + body.replace(b"\x1a", b"\x1a\x1a")
