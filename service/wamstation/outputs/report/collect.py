"""Gathers what the report shows, in memory that does not grow with the recording."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from wamstation.messages import ClockStep, Health, ReceiverStatus, TrackReport, Update
from wamstation.outputs.picture import readsb_address

MAX_TRACKS = 5000  # later aircraft count in the totals, and are not listed or drawn
MAX_MAP_POINTS = 120_000
MAX_CLOCK_POINTS = 400  # for each receiver: about one a pixel of its plots
MAX_STEPS = 100
BINS_PER_DECADE = 200  # quantiles are good to 0.6 %
_SMALLEST_M = 0.1
_SAME_FOR_S = 0.5  # reports come about once a second, not exactly


class Distances:
    """The count, RMS and quantiles of any number of distances."""

    def __init__(self) -> None:
        self.count = 0
        self._squares_m2 = 0.0
        self._bins: Counter[int] = Counter()

    def add(self, distance_m: float) -> None:
        self.count += 1
        self._squares_m2 += distance_m**2
        self._bins[round(BINS_PER_DECADE * math.log10(max(distance_m, _SMALLEST_M)))] += 1

    @property
    def rms_m(self) -> float | None:
        return math.sqrt(self._squares_m2 / self.count) if self.count else None

    def quantile_m(self, share: float) -> float | None:
        seen = 0
        for number, count in sorted(self._bins.items()):
            seen += count
            if seen >= share * self.count:
                return float(10 ** (number / BINS_PER_DECADE))
        return None


class Point(NamedTuple):
    time: float
    lat: float
    lon: float
    adsb_lat: float | None
    adsb_lon: float | None
    disagrees: bool


@dataclass
class Track:
    icao: str
    """With `~` before one that is not ICAO's."""
    mode_ac: bool = False
    callsign: str | None = None
    squawk: str | None = None
    reports: int = 0
    claims: int = 0
    agreements: int = 0
    disagreements: int = 0
    squares_m2: float = 0.0
    worst_m: float = 0.0
    radii_m: float = 0.0
    points: list[Point] = field(default_factory=list)

    @property
    def rms_m(self) -> float | None:
        """Against every claim, true or false."""
        return math.sqrt(self.squares_m2 / self.claims) if self.claims else None


class ClockPoint(NamedTuple):
    time: float
    offset_s: float | None
    rate_ppm: float | None
    uncertainty_ns: float | None


@dataclass
class Receiver:
    latest: ReceiverStatus
    statuses: int = 0
    synchronised: int = 0
    points: list[ClockPoint] = field(default_factory=list)
    stride: int = 1
    steps: list[ClockStep] = field(default_factory=list)
    faults: dict[str, float] = field(default_factory=dict)
    """When each was first named."""
    advice: dict[str, str] = field(default_factory=dict)
    """The last word on each fault."""

    def add(self, status: ReceiverStatus) -> None:
        self.latest = status
        if self.statuses % self.stride == 0:
            clock = status.clock_offset_s, status.rate_error_ppm, status.clock_uncertainty_ns
            self.points.append(ClockPoint(status.time, *clock))
        if len(self.points) > MAX_CLOCK_POINTS:
            self.points, self.stride = self.points[::2], 2 * self.stride
        self.statuses += 1
        self.synchronised += status.state == "synchronised"
        known_s = self.steps[-1].time if self.steps else -math.inf
        self.steps += [step for step in status.recent_steps if step.time > known_s][: MAX_STEPS - len(self.steps)]
        for fault in status.faults:
            self.faults.setdefault(fault, status.time)
        if status.faults and status.advice:
            self.advice[status.faults[0]] = status.advice


class Findings:
    def __init__(self) -> None:
        self.tracks: dict[tuple[str, int], Track] = {}
        self.receivers: dict[str, Receiver] = {}
        self.health: Health | None = None
        self.agreeing = Distances()
        self.reports = self.disagreements = self.unlisted_reports = self.inside_r95 = 0
        self.adsb_calibrated = False
        self.start_s, self.end_s = math.inf, -math.inf
        self.step_s = 1.0
        """Between the points of a track on the map. It doubles whenever they grow too many."""
        self._points = 0

    def offer(self, update: Update) -> None:
        for report in update.tracks:
            if report.status == "tracking":
                self._count(report)
        for status in update.receivers:
            self.receivers.setdefault(status.name, Receiver(status)).add(status)
            self._extend(status.time)
        self.health = update.health or self.health
        if update.health and update.health.accuracy:
            self.adsb_calibrated |= update.health.accuracy.adsb_calibrates
        if self._points > MAX_MAP_POINTS:
            self._thin()

    def _extend(self, time_s: float) -> None:
        self.start_s, self.end_s = min(self.start_s, time_s), max(self.end_s, time_s)

    def _count(self, report: TrackReport) -> None:
        self._extend(report.time)
        self.reports += 1
        if report.adsb_check == "disagrees":
            self.disagreements += 1
        elif report.adsb_check == "agrees" and report.adsb_distance_m is not None:
            self.agreeing.add(report.adsb_distance_m)
            self.inside_r95 += report.adsb_distance_m <= report.r95_m
        # An aircraft's tracks count as one, where its address shows them to be one aircraft's.
        key = readsb_address(report), report.track_id if report.duplicate_address or report.mode_ac else 0
        if key not in self.tracks and len(self.tracks) < MAX_TRACKS:
            self.tracks[key] = Track(key[0], bool(report.mode_ac))
        if key in self.tracks:
            self._follow(self.tracks[key], report)
        else:
            self.unlisted_reports += 1

    def _follow(self, track: Track, report: TrackReport) -> None:
        disagrees = report.adsb_check == "disagrees"
        track.callsign = report.callsign or track.callsign
        track.squawk = report.squawk or track.squawk
        track.reports += 1
        track.agreements += report.adsb_check == "agrees"
        track.disagreements += disagrees
        track.radii_m += report.r95_m
        if report.adsb_distance_m is not None:
            track.claims += 1
            track.squares_m2 += report.adsb_distance_m**2
            track.worst_m = max(track.worst_m, report.adsb_distance_m)
        if not track.points or report.time > track.points[-1].time + self.step_s - _SAME_FOR_S:
            track.points.append(Point(report.time, report.lat, report.lon, report.adsb_lat, report.adsb_lon, disagrees))
            self._points += 1

    def _thin(self) -> None:
        self.step_s *= 2
        for track in self.tracks.values():
            track.points = track.points[::2]
        self._points = sum(len(track.points) for track in self.tracks.values())
