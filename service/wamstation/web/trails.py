"""Where each aircraft has been, so that the display has trails as soon as it is opened."""

from collections import deque

from wamstation.messages import TrackReport
from wamstation.publish.picture import TrackKey

STEP_S = 4.0
POINTS = 45  # three minutes


class Trails:
    def __init__(self) -> None:
        self._points: dict[TrackKey, deque[tuple[float, float, float]]] = {}

    def follow(self, tracks: dict[TrackKey, TrackReport]) -> None:
        self._points = {key: self._points.get(key) or deque(maxlen=POINTS) for key in tracks}
        for key, report in tracks.items():
            points = self._points[key]
            if not points or abs(report.time - points[-1][0]) >= STEP_S:
                points.append((round(report.time, 1), round(report.lat, 5), round(report.lon, 5)))

    def document(self) -> dict[str, object]:
        trails = {f"{icao}/{track_id}": list(points) for (icao, track_id), points in self._points.items()}
        return {"step_s": STEP_S, "points": POINTS, "trails": trails}
