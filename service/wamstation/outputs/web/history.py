"""Each receiver's clock and feed over the last day, for its own page."""

import math
import struct

from wamstation.messages import ReceiverStatus

# Each span's seconds between points, and points kept: ten minutes closely, and a day. That is 11 kB a receiver.
SPANS = {"recent": (5.0, 120), "day": (300.0, 288)}
COLUMNS = ("time", "rate_error_ppm", "clock_uncertainty_ns", "noise_ns", "frames_per_s", "steps")
_POINT = struct.Struct("<d5f")
_TIME = struct.Struct("<d")
_LARGEST = 1e30  # a float holds no more than 3e38, and a merge passes on whatever a station says


def _point(status: ReceiverStatus) -> bytes:
    values = (getattr(status, column) for column in COLUMNS[1:])
    return _POINT.pack(status.time, *(math.nan if each is None or abs(each) > _LARGEST else each for each in values))


class History:
    """Packed, since 2,000 receivers have 800,000 points, and so many objects would stall the collector."""

    def __init__(self) -> None:
        self._points: dict[str, tuple[bytearray, ...]] = {}

    def follow(self, statuses: list[ReceiverStatus], removed: list[str]) -> None:
        for name in removed:
            self._points.pop(name, None)
        for status in statuses:
            spans = self._points.get(status.name) or tuple(bytearray() for _ in SPANS)
            self._points[status.name], point = spans, _point(status)
            for points, (step_s, most) in zip(spans, SPANS.values(), strict=True):
                last_s = _TIME.unpack_from(points, len(points) - _POINT.size)[0] if points else math.nan
                if status.time < last_s - step_s:  # the clock was set back: the old points would lie in the future
                    points.clear()
                if not points or status.time // step_s > last_s // step_s:
                    points += point
                    del points[: -most * _POINT.size]

    def of(self, name: str) -> dict[str, object]:
        """Rows of `COLUMNS`, with NaN for what was not known."""
        spans = {
            span: {"step_s": step_s, "points": list(_POINT.iter_unpack(points))}
            for points, (span, (step_s, _)) in zip(self._points[name], SPANS.items(), strict=True)
        }
        return {"columns": COLUMNS, **spans}
