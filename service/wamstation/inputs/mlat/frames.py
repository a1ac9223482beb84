"""From the frames that a client reports to the Beast bytes that its receiver would have sent."""

from collections import OrderedDict
from typing import Any

import numpy as np

from wamstation.ingest.beast import encode
from wamstation.inputs.mlat.reports import LONG_FRAME_NS, SHORT_FRAME_NS, read_reports

_NS_PER_S = 1_000_000_000
_DAY_S = 86_400
_COUNTER_TICKS = 1 << 48
_BEAST_COUNTERS_HZ = (12_000_000, 20_000_000)
_FRAME_NS = {7: SHORT_FRAME_NS, 14: LONG_FRAME_NS}
_REMEMBERED_PAIRS = 2048  # five seconds of pairs from a busy site; the client pairs nothing older


class Translator:
    """Its methods raise ValueError, TypeError or KeyError on a malformed report."""

    def __init__(self, frequency_hz: float, epoch: str | None) -> None:
        self._hz = round(frequency_hz) or _BEAST_COUNTERS_HZ[0]
        # The client drops the epoch of a current Radarcape, whose flags it misreads. The stamps are the same.
        self._time_of_day = epoch == "utc_midnight" or self._hz == _NS_PER_S
        self._sent: OrderedDict[tuple[int, bytes], None] = OrderedDict()

    def reports(self, text: bytes, start: int) -> tuple[bytes, int]:
        """The frames of as many lines from `start` on as can be read in bulk, and where the next line begins."""
        if self._hz not in ((_NS_PER_S,) if self._time_of_day else _BEAST_COUNTERS_HZ):
            return b"", start
        out = np.empty(len(text), np.uint8)
        stop, size = read_reports(np.frombuffer(text, np.uint8), start, self._time_of_day, out)
        return out[:size].tobytes(), stop

    def single(self, report: dict[str, Any]) -> bytes:
        """An `mlat` or `ssync` report."""
        return self._encode(*_checked(report["t"], report["m"]))

    def pair(self, report: dict[str, Any]) -> bytes:
        """A `sync` report. Only its newer frame is news: the other came in an earlier pair, or is seconds old."""
        newer = max(_checked(report["et"], report["em"]), _checked(report["ot"], report["om"]))
        if newer in self._sent:
            return b""
        self._sent[newer] = None
        if len(self._sent) > _REMEMBERED_PAIRS:
            self._sent.popitem(last=False)
        return self._encode(*newer)

    def _encode(self, ticks: int, frame: bytes) -> bytes:
        if self._time_of_day:
            seconds, ns = divmod(ticks * _NS_PER_S // self._hz + _FRAME_NS[len(frame)], _NS_PER_S)
            return encode(seconds % _DAY_S << 30 | ns, frame)
        if self._hz not in _BEAST_COUNTERS_HZ:
            ticks = (ticks * max(_BEAST_COUNTERS_HZ) + self._hz // 2) // self._hz
        return encode(ticks % _COUNTER_TICKS, frame)


def _checked(ticks: object, digits: str) -> tuple[int, bytes]:
    frame = bytes.fromhex(digits)
    if type(ticks) is not int or not 0 <= ticks < 1 << 64 or len(frame) not in _FRAME_NS:
        raise ValueError("not a timed Mode S frame")
    return ticks, frame
