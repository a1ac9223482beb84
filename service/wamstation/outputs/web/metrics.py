"""The picture as Prometheus metrics, worked out when they are asked for."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache, partial
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from wamstation.messages import (
    AdsbCheck,
    CalibrationState,
    Fault,
    HealthStatus,
    ReceiverState,
    ReceiverStatus,
    UnlocatedCause,
)
from wamstation.outputs.picture import Picture
from wamstation.outputs.triage import is_troubled
from wamstation.outputs.web.documents import slices

# The values of `/metrics?receivers=`: which receivers get series of their own.
SELECTIONS: dict[str, Callable[[ReceiverStatus], bool]] = {
    "all": lambda _: True,
    "faulty": is_troubled,
    "none": lambda _: False,
}


def _seconds(nanoseconds: float | None) -> float | None:
    return None if nanoseconds is None else nanoseconds * 1e-9


def _site_error_m(status: ReceiverStatus) -> float | None:
    return status.site_error.distance_m if status.site_error else None


_RECEIVER_VALUES: dict[str, tuple[str, Callable[[ReceiverStatus], float | None]]] = {
    "clock_steps_total": ("Clock steps seen", lambda r: r.steps),
    "frames_per_second": ("Mode S frames read", lambda r: r.frames_per_s),
    "rate_error_ppm": ("Clock rate error, positive when fast", lambda r: r.rate_error_ppm),
    "clock_uncertainty_seconds": ("Uncertainty of the clock's offset", lambda r: _seconds(r.clock_uncertainty_ns)),
    "noise_seconds": ("Timing noise of one reception", lambda r: _seconds(r.noise_ns)),
    "outlier_ratio": ("Share of receptions rejected", lambda r: r.outlier_share),
    "delay_seconds": ("Delay of the slower frames", lambda r: r.delay_s),
    "peers": ("Receivers that share located aircraft with this one", lambda r: len(r.peers)),
    "site_error_meters": ("Distance from the configured site", _site_error_m),
    "site_sigma_meters": ("How well the survey knows the site", lambda r: r.site_sigma_m),
}

_Samples = Iterable[tuple[list[str], float | None]]


def _family(name: str, text: str, labels: list[str], samples: _Samples) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"wamstation_{name}", text, labels=labels)
    for label_values, value in samples:
        if value is not None:
            family.add_metric(label_values, value)
    return family


def _single(name: str, text: str, value: float | None) -> Metric:
    return _family(name, text, [], [([], value)])


def _by(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    return _family(name, text, [label], (([key], value) for key, value in values.items()))


def _tally(kinds: object, found: Iterable[str]) -> dict[str, int]:
    """How many of each member of a Literal type, those with none included."""
    counts = Counter(found)
    return {kind: counts[kind] for kind in get_args(kinds)}


class _Station(Collector):
    def __init__(self, picture: Picture, losses: Counter[str]) -> None:
        self._picture, self._losses = picture, losses

    def collect(self) -> Iterator[Metric]:
        yield from self._health()
        yield from self._aircraft()
        yield from self._receivers()
        yield _by("output_losses_total", "What an output gave up to stay bounded", "output", dict(self._losses))

    def _health(self) -> Iterator[Metric]:
        health = self._picture.health
        yield _by("status", "1 for the station's present status", "status", _tally(HealthStatus, [health.status]))
        calibration = _tally(CalibrationState, filter(None, [health.calibration]))
        yield _by("calibration", "1 for how far the calibration is known to be right", "state", calibration)
        yield _single("health_timestamp_seconds", "When health was last worked out", health.time)
        yield _single("receivers", "Receivers known", health.receivers)
        yield _single("receivers_synchronised", "Receivers that can contribute", health.receivers_synchronised)
        yield _single("networks", "Groups of receivers synchronised with each other", health.networks)
        yield _single("receptions_per_second", "Frames read from all receivers", health.receptions_per_s)
        yield _single("latency_seconds", "From the end of a bin to the start of its processing", health.latency_s)
        yield _single("overloaded", "1 while receptions are shed", int(health.overloaded))
        yield _single("interference_regions", "Regions of GNSS interference", len(health.interference))
        yield _single("ground_transmitters", "Spots that send several false addresses", len(health.transmitters))
        if accuracy := health.accuracy:
            distances_m = {"0.5": accuracy.median_m, "0.95": accuracy.p95_m}
            yield _by("adsb_distance_meters", "Recent distance to honest ADS-B", "quantile", distances_m)
            yield _single("adsb_inside_r95_ratio", "Share of those distances within r95_m", accuracy.inside_r95)
            yield _single(
                "adsb_calibrates", "1 when that ADS-B also helped to calibrate", int(accuracy.adsb_calibrates)
            )
        working = {name: int(state == "ok") for name, state in (health.outputs or {}).items()}
        yield _by("output_up", "1 while an output works; mqtt is the connection to the broker", "output", working)
        yield _by("counts_total", "The totals in health", "kind", health.counts)

    def _aircraft(self) -> Iterator[Metric]:
        picture = self._picture
        checks = _tally(AdsbCheck, (report.adsb_check for report in picture.tracks.values()))
        causes = _tally(UnlocatedCause, (aircraft.cause for aircraft in picture.unlocated))
        mode_ac = sum(bool(report.mode_ac) for report in picture.tracks.values())
        radii_m = sorted(report.r95_m for report in picture.tracks.values())
        yield _single("aircraft_heard", "Aircraft heard", picture.health.aircraft_heard)
        yield _by("aircraft_located", "Aircraft with a track", "adsb_check", checks)
        yield _single("aircraft_mode_ac", "Those of the located that have only Mode A/C", mode_ac)
        yield _by("aircraft_unlocated", "Aircraft heard and not located", "cause", causes)
        yield _single("median_r95_meters", "Median 95 % radius", radii_m[len(radii_m) // 2] if radii_m else None)
        yield _single("track_reports_total", "Track reports published", picture.reports)

    def _receivers(self) -> Iterator[Metric]:
        receivers = self._picture.receivers.values()
        states = _tally(ReceiverState, (status.state for status in receivers))
        faults = _tally(Fault, (fault for status in receivers for fault in status.faults))
        yield _by("receivers_in_state", "Receivers in each state", "state", states)
        yield _by("receivers_with_fault", "Receivers with each fault in the last ten minutes", "fault", faults)


def _label(name: str, value: str) -> str:
    escaped = value.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
    return f'{name}="{escaped}"'


# A receiver has some 30 series, and prometheus_client takes ten times as long over each as these do. Each is given the
# receiver's own label, and gives its lines from the labels onwards.
_Lines = Callable[[ReceiverStatus, str], list[str]]
_STATES = get_args(ReceiverState)
_kind_label = lru_cache(maxsize=256)(partial(_label, "kind"))


def _state_lines(status: ReceiverStatus, own: str) -> list[str]:
    return [f'{{{own},state="{state}"}} {"1.0" if state == status.state else "0.0"}\n' for state in _STATES]


def _fault_lines(status: ReceiverStatus, own: str) -> list[str]:
    return [f'{{fault="{fault}",{own}}} 1.0\n' for fault in status.faults]


def _count_lines(status: ReceiverStatus, own: str) -> list[str]:
    return [f"{{{_kind_label(kind)},{own}}} {count}.0\n" for kind, count in status.counts.items()]


def _value_lines(read: Callable[[ReceiverStatus], float | None], status: ReceiverStatus, own: str) -> list[str]:
    value = read(status)
    return [] if value is None else [f"{{{own}}} {float(value)}\n"]


_RECEIVER_FAMILIES: dict[str, tuple[str, _Lines]] = {
    "state": ("1 for the receiver's present state", _state_lines),
    "fault": ("1 for each fault of the last ten minutes", _fault_lines),
    "counts_total": ("Frames read, and dropped by cause", _count_lines),
    **{name: (text, partial(_value_lines, read)) for name, (text, read) in _RECEIVER_VALUES.items()},
}


def _receiver_parts(receivers: list[ReceiverStatus]) -> Iterator[bytes]:
    labelled = [(status, _label("receiver", status.name)) for status in receivers]
    for ending, (text, lines) in _RECEIVER_FAMILIES.items():
        name, kind = f"wamstation_receiver_{ending}", "counter" if ending.endswith("_total") else "gauge"
        yield f"# HELP {name} {text}\n# TYPE {name} {kind}\n".encode()
        for group in slices(labelled):
            yield "".join([name + line for status, own in group for line in lines(status, own)]).encode()


class Metrics:
    def __init__(self, picture: Picture, losses: Counter[str]) -> None:
        self._picture, self._registry = picture, CollectorRegistry()
        self._registry.register(_Station(picture, losses))
        ProcessCollector(registry=self._registry)

    def parts(self, selection: str) -> Iterator[bytes]:
        receivers = list(filter(SELECTIONS[selection], self._picture.receivers.values()))
        yield generate_latest(self._registry)
        yield from _receiver_parts(receivers)
