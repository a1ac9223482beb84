"""Where each aircraft has been, so that the display has trails as soon as it is opened."""

from collections import deque
from collections.abc import Container, Iterator

from wamstation.messages import TrackReport
from wamstation.outputs.picture import TrackKey, key_of
from wamstation.outputs.web.documents import json_parts, slices

STEP_S = 4.0
POINTS = 45  # three minutes


class Trails:
    def __init__(self) -> None:
        self._points: dict[TrackKey, deque[tuple[float, float, float]]] = {}

    def follow(self, reports: list[TrackReport]) -> None:
        for report in reports:
            key = key_of(report)
            if report.status == "ended":
                self._points.pop(key, None)
                continue
            points = self._points.get(key) or self._points.setdefault(key, deque(maxlen=POINTS))
            if not points or abs(report.time - points[-1][0]) >= STEP_S:
                points.append((round(report.time, 1), round(report.lat, 5), round(report.lon, 5)))

    def keep_only(self, live: Container[TrackKey]) -> None:
        self._points = {key: points for key, points in self._points.items() if key in live}

    def parts(self) -> Iterator[bytes]:
        groups = (
            {f"{icao}/{track_id}": list(points) for (icao, track_id), points in trails}
            for trails in slices(list(self._points.items()))
        )
        return json_parts({"step_s": STEP_S, "points": POINTS}, "trails", groups, b"{}")
