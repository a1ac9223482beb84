"""The description of a simulated network and its traffic. Times count from the scenario's start."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from wamstation.base.arrays import Floats
from wamstation.base.geodesy import local_axes, to_ecef, to_geodetic
from wamstation.settings import ClockFormat, Site
from wamstation.simulate.faults import FalseVelocity, Lie, Misplaced, ReceiverFault, Spell

_Fault = TypeVar("_Fault")


def moved(lat: ArrayLike, lon: ArrayLike, east_m: ArrayLike, north_m: ArrayLike) -> tuple[Floats, Floats]:
    """The latitude and longitude that lie this far east and north of a place."""
    axes = local_axes(lat, lon)
    offset_m = np.asarray(east_m)[..., None] * axes[..., 0, :] + np.asarray(north_m)[..., None] * axes[..., 1, :]
    return to_geodetic(to_ecef(lat, lon, 0.0) + offset_m)[:2]


@dataclass(frozen=True)
class Receiver:
    """An antenna at its true position, a clock, and a network link."""

    name: str
    lat: float
    lon: float
    height_m: float = 100.0
    clock: ClockFormat = "12mhz"
    origin_s: float = 1000.0  # the counter's reading at the start. GPS format reads the time of day instead
    rate_ppm: float = 0.0  # a GPS clock has neither rate error nor wander
    wander_ppb_per_root_s: float = 0.0
    noise_ns: float = 60.0
    bias_ns: float = 0.0  # cable and filter delay
    detection: float = 0.8  # the chance of decoding a frame that is in range and above the horizon
    range_m: float = 350_000.0
    delay_s: float = 0.03
    jitter_s: float = 0.01  # the mean of a further, exponential delay
    burst_s: float = 0.05  # the decoder sends what it has this often
    status_frames: bool = False  # Radarcape status once a second, for a GPS clock
    beast_id: int | None = None  # label the frames with this receiver id
    stream: str | None = None  # send the frames in the stream of the receiver with this name
    faults: tuple[ReceiverFault, ...] = ()
    pattern_m: float = 0.0  # RMS of a delay that depends on the bearing
    scatter_m: float = 0.0  # RMS of one that changes as an aircraft moves some kilometres
    weak_delay_m: float = 0.0  # of a signal from the limit of its range
    accuracy_m: float | None = None  # what its owner says that its site is good to
    status_flags: int = 0xFF  # when locked. Firmware from before 2024 sends 0x9F
    emulated_gps: bool = False  # a relay makes the GPS format out of the free counter
    output: Literal["beast", "avr", "untimed_avr"] = "beast"
    reply_noise_ratio: float = 2.0  # of Mode A/C stamps to Mode S ones: a reply has few pulses to be timed by
    reply_offset_ns: float = 0.0  # how much later it stamps Mode A/C replies than it should by its Mode S stamps
    garbled_share: float = 0.03  # of replies that gain or lose a pulse. Those that overlap always do
    false_replies_per_s: float = 0.0  # found in noise, with or without radars

    def faults_of(self, kind: type[_Fault]) -> list[_Fault]:
        return [fault for fault in self.faults if isinstance(fault, kind)]

    def site(self) -> Site:
        """What the station is told, which leaves the clock format to be detected."""
        lat, lon, height_m = self.lat, self.lon, self.height_m
        for error in self.faults_of(Misplaced):
            lat, lon = (round(float(each), 7) for each in moved(lat, lon, error.east_m, error.north_m))
            height_m += error.up_m
        return Site(self.name, lat, lon, height_m, beast_id=self.beast_id, accuracy_m=self.accuracy_m)


@dataclass(frozen=True)
class Leg:
    """A stretch of steady turn and climb."""

    duration_s: float
    turn_deg_per_s: float = 0.0  # positive to the right
    climb_m_per_s: float = 0.0


@dataclass(frozen=True)
class Downlink:
    """A radar asks for registers 4,0, 5,0 and 6,0 every 4 s, until it loses the aircraft."""

    selected_ft: float = 35_000.0
    pressure_hpa: float = 1013.2
    latency_s: float = 0.5
    until_s: float = math.inf
    false_velocity: FalseVelocity | None = None
    told_to_climb: Spell | None = None


@dataclass(frozen=True)
class Flight:
    """An aircraft as it is at `start_s`. After its legs it flies straight and level."""

    icao: str
    lat: float
    lon: float
    height_m: float = 10_000.0  # above the ellipsoid
    speed_m_per_s: float = 220.0
    track_deg: float = 90.0
    legs: tuple[Leg, ...] = ()
    start_s: float = 0.0
    end_s: float = math.inf
    callsign: str = "SIM"
    squawk: str = "1000"
    adsb: bool = False
    latency_s: float = 0.0  # the age of the positions that it claims
    lie: Lie | None = None
    df18_cf: int | None = None  # no transponder: it sends only ADS-B, as DF18 with this control field
    reports_altitude: bool = True
    altimeter_error_m: float = 0.0
    on_ground: bool = False
    reply_rate: float = 1.0  # scales all but ADS-B; 1 is about four frames a second
    mode_ac: bool = False  # it has only Mode A/C. `icao` is then a label, which it never sends
    squawk_changes: tuple[tuple[float, str], ...] = ()  # each a time and the squawk from then on
    downlink: Downlink | None = None


@dataclass(frozen=True)
class Radar:
    """A Mode A/C interrogator. Every airborne transponder in its beam answers, Mode S ones too."""

    lat: float
    lon: float
    height_m: float = 150.0
    turn_s: float = 4.8  # clockwise
    beam_deg: float = 3.0
    interval_s: float = 0.003  # between interrogations
    interlace: str = "AC"  # the modes that it asks in turn, such as "AAC"
    azimuth_deg: float = 0.0  # of the beam at the start
    range_m: float = 370_000.0

    def __post_init__(self) -> None:
        if not self.interlace or set(self.interlace) - {"A", "C"}:
            raise ValueError(f"An interlace is made of A and C, not {self.interlace!r}.")


class FlightSource(Protocol):
    """Flights without end, made as they are needed."""

    def between(self, start_s: float, end_s: float) -> list[Flight]: ...


@dataclass(frozen=True)
class Scenario:
    receivers: tuple[Receiver, ...]
    flights: tuple[Flight, ...] = ()
    duration_s: float = 60.0  # may be infinite
    traffic: FlightSource | None = None
    seed: int = 1
    epoch_s: float = 1_750_000_000.0  # Unix time at the start
    ground_m: float = 0.0  # the terrain, for the radio horizon
    refractivity_ppm: float = 315.0  # at sea level; 0 for a vacuum
    # True height = pressure altitude * (1 + pressure_scale) + pressure_offset_m.
    pressure_scale: float = 0.02
    pressure_offset_m: float = 60.0
    radars: tuple[Radar, ...] = ()
    pressure_scale_per_deg: float = 0.0  # its rise for each degree north of the first receiver. A jet stream has 0.005

    def sites(self) -> list[Site]:
        """The receivers that a station can know of: one hidden in another's stream, with no id, is not among them."""
        return [each.site() for each in self.receivers if each.stream is None or each.beast_id is not None]

    def flights_between(self, start_s: float, end_s: float) -> list[Flight]:
        listed = [flight for flight in self.flights if flight.start_s < end_s and flight.end_s > start_s]
        return listed + (self.traffic.between(start_s, end_s) if self.traffic else [])

    def with_receiver(self, index: int, **changes: Any) -> Self:
        receivers = list(self.receivers)
        receivers[index] = replace(receivers[index], **changes)
        return replace(self, receivers=tuple(receivers))

    def with_flight(self, index: int, **changes: Any) -> Self:
        flights = list(self.flights)
        flights[index] = replace(flights[index], **changes)
        return replace(self, flights=tuple(flights))
