"""Reads a packet's frame reports at once, where they are spelt exactly as the stock client spells them.

That is nearly every line. Any other is left to the JSON parser, so the two give the same frames.
"""

import numpy as np

from wamstation.base.arrays import Octets, kernel
from wamstation.ingest.beast import ESCAPE, LONG, SHORT

_MLAT, _SSYNC, _FRAME, _END = (
    np.frombuffer(text, np.uint8) for text in (b'{"mlat":{"t":', b'{"ssync":{"t":', b',"m":"', b'"}}\n')
)
_DIGITS = np.full(256, -1)
_DIGITS[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]
_MOST_DIGITS = 18  # of a stamp, so that it fits
_NS_PER_S, _DAY_S = 1_000_000_000, 86_400
# The client stamps the start of a frame, and the GPS format its end.
SHORT_FRAME_NS, LONG_FRAME_NS = 64_000, 120_000


@kernel
def _skip(text: Octets, at: int, word: Octets) -> int:
    """Where this word ends, if it stands here, or else -1."""
    if at < 0 or at + len(word) > len(text):
        return -1
    for i in range(len(word)):
        if text[at + i] != word[i]:
            return -1
    return at + len(word)


@kernel
def _put(out: Octets, size: int, value: int) -> int:
    out[size] = out[size + 1] = value
    return size + 1 + (value == ESCAPE)


@kernel
def read_reports(text: Octets, start: int, time_of_day: bool, out: Octets) -> tuple[int, int]:
    """Write Beast frames for the lines from `start` on. Returns where it stopped, and how much it wrote.

    `out` must be as long as `text`. The stamps are a 48-bit counter, or else nanoseconds since midnight.
    """
    size = 0
    while True:
        first = at = max(_skip(text, start, _MLAT), _skip(text, start, _SSYNC))
        ticks = 0
        while 0 <= at < min(len(text), first + _MOST_DIGITS) and 0 <= _DIGITS[text[at]] < 10:
            ticks, at = 10 * ticks + _DIGITS[text[at]], at + 1
        if at == first or (text[first] == ord("0") and at > first + 1):
            return start, size
        first = at = _skip(text, at, _FRAME)
        while 0 <= at < len(text) and _DIGITS[text[at]] >= 0:
            at += 1
        end, long = _skip(text, at, _END), at - first == 28
        if end < 0 or not (long or at - first == 14):
            return start, size
        if time_of_day:
            ticks += LONG_FRAME_NS if long else SHORT_FRAME_NS
            ticks = ticks // _NS_PER_S % _DAY_S << 30 | ticks % _NS_PER_S
        out[size], out[size + 1], size, start = ESCAPE, LONG if long else SHORT, size + 2, end
        for shift in range(40, -1, -8):
            size = _put(out, size, ticks >> shift & 0xFF)
        size = _put(out, size, 0)  # the signal's strength is not reported
        for i in range(first, at, 2):
            size = _put(out, size, _DIGITS[text[i]] << 4 | _DIGITS[text[i + 1]])
