"""Everything that the service says. Outputs know these and nothing else.

`time` is always Unix seconds. A field that is None is left out of the JSON.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from wamstation.settings import ClockFormat

TrackStatus = Literal["tracking", "coasting", "ended"]
AdsbCheck = Literal["agrees", "disagrees", "none", "unverified"]
Emergency = Literal["general", "medical", "minimum_fuel", "no_communications", "unlawful_interference", "downed"]
ReceiverState = Literal["disconnected", "silent", "detecting", "waiting", "synchronised"]
HealthStatus = Literal["starting", "ok", "degraded", "offline"]
CalibrationState = Literal["tested", "untested", "contested"]
OutputState = Literal["ok", "failing"]
Fault = Literal[
    "clock_steps",
    "restarted",
    "outage",
    "stalled",
    "late",
    "moving",
    "unplaced",
    "misplaced",
    "wrong_height",
    "duplicates",
    "mistimed",
    "looped_results",
    "corrupt_stream",
    "two_clocks",
    "several_ids",
    "no_timestamps",
    "unknown_clock",
    "gps_unlocked",
    "noisy",
    "flooding",
    "contradicts",
    "copy",
    "wrong_format",
    "reflection",
    "long_frames_offset",
    "coarse_stamps",
    "crystal_off",
    "timing_misfit",
]
AdvisoryAction = Literal[
    "climb",
    "descend",
    "level_off",
    "maintain_vertical_speed",
    "monitor_vertical_speed",
    "several_threats",
    "clear_of_conflict",
]
UnlocatedCause = Literal[
    "too_few_receivers", "clocks_not_ready", "ambiguous", "poor_geometry", "inconsistent", "starting", "set_aside"
]


class Part(BaseModel):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True, use_attribute_docstrings=True)


class Message(Part):
    schema_version: Literal[1] = Field(default=1, alias="schema")

    def to_json(self) -> str:
        return self.__pydantic_serializer__.to_json(self, exclude_none=True).decode()

    @classmethod
    def in_bulk(cls, columns: Mapping[str, Sequence[Any]]) -> list[Self]:
        """A message for each row of values that are known to be valid, at a third of the cost of checking them.

        A field that is left out must have a plain default.
        """
        fields, given, count = cls.model_fields, set(columns), len(next(iter(columns.values())))
        every = [columns[name] if name in given else [each.default] * count for name, each in fields.items()]
        messages = list(map(cls.__new__, repeat(cls, count)))
        state: dict[str, Iterator[object]] = {
            "__dict__": map(dict, map(zip, repeat(tuple(fields)), zip(*every, strict=True))),
            "__pydantic_fields_set__": repeat(given),
            "__pydantic_extra__": repeat(None),
            "__pydantic_private__": repeat(None),
        }
        for name, values in state.items():
            list(map(object.__setattr__, messages, repeat(name), values))
        return messages


class Register(Part):
    """One of a transponder's registers, as it was last downlinked."""

    bits: str = Field(pattern="^[0-9a-f]{14}$")
    """All 56, in hex."""
    age_s: float = 0.0
    """How long before the report's `time` it was heard, to within a bin."""


class Selected(Register):
    """Register 4,0: what the pilot has set."""

    altitude_ft: int | None = None
    fms_altitude_ft: int | None = None
    pressure_hpa: float | None = None
    modes: list[str] | None = None
    """Of the autopilot: `vnav`, `altitude_hold` and `approach`."""


class TrackAndTurn(Register):
    """Register 5,0."""

    track_deg: float
    ground_speed_kt: int
    roll_deg: float | None = None
    """Positive to the right, as is the turn."""
    turn_deg_per_s: float | None = None
    true_airspeed_kt: int | None = None


class HeadingAndSpeed(Register):
    """Register 6,0."""

    magnetic_heading_deg: float
    indicated_airspeed_kt: int
    mach: float | None = None
    barometric_rate_fpm: int | None = None
    inertial_rate_fpm: int | None = None


class Advisory(Register):
    """Register 3,0: what the collision avoidance system tells the pilot."""

    action: AdvisoryAction
    threat_icao: str | None = None


class Transponder(Part):
    altitude_step_ft: int | None = None
    """25 or 100."""
    data_link: Register | None = None
    """Register 1,0: what else it can do."""


class TrackReport(Message):
    """Where one aircraft is."""

    icao: str
    """Six lower-case hex digits."""
    time: float
    """When the aircraft was at this position."""
    lat: float
    lon: float
    r95_m: float
    """Holds the true horizontal position 95 % of the time, clock uncertainty included."""
    status: TrackStatus
    adsb_check: AdsbCheck
    """`unverified` while arrival times have neither borne out the claim nor refuted it."""
    track_id: int = 0
    """Counts up from 1 at each station. Tells apart two aircraft that use one address."""
    pressure_altitude_ft: int | None = None
    """As the aircraft reports it."""
    geometric_height_m: float | None = None
    """Estimated, above the WGS-84 ellipsoid."""
    ground_speed_kt: float | None = None
    track_deg: float | None = None
    vertical_rate_fpm: int | None = None
    covariance_m2: tuple[float, float, float] | None = None
    """Horizontal: east-east, east-north, north-north."""
    callsign: str | None = None
    squawk: str | None = None
    squawk_age_s: float | None = None
    """How long before `time` the squawk was last heard, to within a bin."""
    emergency: Emergency | None = None
    """From the squawk, or from the aircraft's ADS-B status."""
    spi: bool | None = None
    """Present and true while the pilot's ident is on."""
    altitude_refuted: bool | None = None
    """Present and true while arrival times rule out the pressure altitude. `geometric_height_m` then ignores it."""
    on_ground: bool | None = None
    """Present and true when the aircraft says so, unless it is too high or too fast for that."""
    non_icao: bool | None = None
    """Present and true when the address is not an ICAO one: it is from DF18 with CF 1, or of the station's choosing."""
    mode_ac: bool | None = None
    """Present and true for an aircraft that has only Mode A/C. It has no address, so the station chooses `icao`."""
    duplicate_address: bool | None = None
    """Present and true while another track has the same address."""
    adsb_distance_m: float | None = None
    """From this position to the one that the aircraft claims."""
    adsb_unproven: bool | None = None
    """Present and true while the claim is far from this position, and an error of the station's might explain it."""
    adsb_lat: float | None = None
    """The claimed position, moved on to `time`."""
    adsb_lon: float | None = None
    receivers: list[str] = Field(default_factory=list)
    """Those that contributed in the last few seconds."""
    frame_age_s: float | None = None
    """How long before `time` a frame with this address was last heard, to within a bin."""
    fix_age_s: float | None = None
    """How long before `time` the position was last measured from three sites, to within a bin."""
    aided: bool | None = None
    """Present and true while only two sites hear it, and the velocity that it downlinks carries the position."""
    qnh_altitude_ft: int | None = None
    """On `qnh_hpa`, at or below the station's transition altitude."""
    qnh_hpa: float | None = None
    qnh_source: Literal["configuration", "aircraft"] | None = None
    selected: Selected | None = None
    track_and_turn: TrackAndTurn | None = None
    heading_and_speed: HeadingAndSpeed | None = None
    advisory: Advisory | None = None
    transponder: Transponder | None = None
    """Present while any register is."""


class SiteError(Part):
    """Where arrival times put an antenna, against where it is said to be."""

    distance_m: float
    bearing_deg: float
    lat: float | None = None
    """Absent for a private receiver."""
    lon: float | None = None
    sigma_m: float | None = None
    """How well this place is known, along the worst bearing."""
    up_m: float | None = None
    """Positive when the antenna is higher than it is said to be."""
    up_sigma_m: float | None = None


class ClockStep(Part):
    time: float
    size_s: float
    """Negative when the clock went back, as it does when samples are lost."""


class ReceiverStatus(Message):
    """How one receiver is doing."""

    name: str
    time: float
    state: ReceiverState
    lat: float | None = None
    """As configured. Absent for a private receiver."""
    lon: float | None = None
    height_m: float | None = None
    clock_format: ClockFormat | None = None
    network: int | None = None
    """Receivers with the same number are synchronised with each other."""
    rate_error_ppm: float | None = None
    """Positive when the clock runs fast, against GPS or else the network's median crystal at its start."""
    clock_offset_s: float | None = None
    """What the clock has gained on that reference since it was first synchronised, steps included."""
    clock_uncertainty_ns: float | None = None
    noise_ns: float | None = None
    wander_ppb_per_root_s: float | None = None
    """Random walk of the clock's rate."""
    outlier_share: float | None = None
    steps: int = 0
    recent_steps: list[ClockStep] = Field(default_factory=list)
    delay_s: float | None = None
    """How long after reception its slower frames get here."""
    frames_per_s: float = 0.0
    heard_share: float | None = None
    """Of the frames that two others heard of the aircraft that it helps to locate."""
    peers: list[str] = Field(default_factory=list)
    """Receivers with which it shares located aircraft: at most the 64 that share the most."""
    shared_receptions: list[int] = Field(default_factory=list)
    """For each of `peers`, the transmissions of those aircraft that both have heard in the last 15 to 30 s."""
    site_error: SiteError | None = None
    """Present once the stated position or height is surely wrong, and the correction has settled."""
    site_sigma_m: float | None = None
    """How well the survey knows where the antenna is, along the worst bearing."""
    counts: dict[str, int] = Field(default_factory=dict)
    """Totals since the start: frames read, and frames dropped by cause."""
    faults: list[Fault] = Field(default_factory=list)
    """What was wrong in the last ten minutes, the most serious first."""
    evidence: dict[str, float] | None = None
    """While its timing is at fault: for each explanation, -ln of its likelihood over that of the best."""
    advice: str | None = None
    """One sentence on the first fault, or on a state that needs attention."""


class Unlocated(Part):
    """An aircraft that is heard and has no position."""

    icao: str
    cause: UnlocatedCause
    reason: str
    receivers: int


class UnlocatedAircraft(Message):
    time: float
    aircraft: list[Unlocated]


class Interference(Part):
    """A region in which many aircraft claim false positions, or have stopped claiming any."""

    lat: float
    lon: float
    radius_m: float
    aircraft: int


class GroundTransmitter(Part):
    """One spot from which several addresses are sent that say they are elsewhere."""

    lat: float
    lon: float
    r95_m: float
    addresses: list[str]


class Accuracy(Part):
    """The last five minutes' distances to verified ADS-B, held out if it can be. Its own errors are included."""

    median_m: float
    p95_m: float
    inside_r95: float
    """The share of those distances within the report's `r95_m`."""
    aircraft: int
    adsb_calibrates: bool
    """True when this ADS-B also helped to survey the antennas or set the clocks, which flatters the figures."""

    def in_words(self) -> str:
        return (
            f"Against the ADS-B of {self.aircraft} aircraft: median {self.median_m:,.0f} m, 95 % within "
            f"{self.p95_m:,.0f} m, {100 * self.inside_r95:.0f} % inside r95."
        ) + " That ADS-B also helped to calibrate." * self.adsb_calibrates


class Health(Message):
    """How the station is doing."""

    status: HealthStatus
    reasons: list[str]
    time: float | None = None
    """Absent from the last will."""
    notes: list[str] = Field(default_factory=list)
    """Worth knowing and no fault: a quiet sky, for one."""
    receivers: int = 0
    receivers_synchronised: int = 0
    networks: int = 0
    calibration: CalibrationState | None = None
    """`untested` while a wrong site could not have shown, and `contested` while another calibration fits too."""
    sites_to_check: list[str] = Field(default_factory=list)
    """The receivers whose coordinates would settle that."""
    aircraft_heard: int = 0
    aircraft_located: int = 0
    receptions_per_s: float = 0.0
    latency_s: float = 0.0
    """From the end of the last bin to the start of its processing."""
    overloaded: bool = False
    interference: list[Interference] = Field(default_factory=list)
    transmitters: list[GroundTransmitter] = Field(default_factory=list)
    accuracy: Accuracy | None = None
    """Absent while too little ADS-B is heard."""
    outputs: dict[str, OutputState] | None = None
    """Each output by its section's name, with `mqtt` for the broker. `reasons` says why one fails."""
    counts: dict[str, int] = Field(default_factory=dict)
    """Totals since the start."""


class Event(Message):
    """Something that happened once."""

    time: float
    kind: Literal[
        "adsb_disagrees",
        "adsb_agrees_again",
        "duplicate_address",
        "clock_step",
        "site_corrected",
        "reset",
        "emergency",
        "ground_transmitter",
        "advisory",
    ]
    text: str
    icao: str | None = None
    receiver: str | None = None


class TrackIds(Message):
    """A merge's note to itself, from which it takes up its ids after a restart."""

    model_config = ConfigDict(allow_inf_nan=False)

    next_id: int = Field(ge=1, lt=1 << 62)
    tracks: list[tuple[str, int, float, float, float]]
    """Each one's `icao`, `track_id`, `time`, `lat` and `lon`."""


@dataclass(frozen=True)
class FeederLink:
    """How a feeder is connected. It is never published: the address locates its owner, and the UUID admits it."""

    protocol: str
    host: str
    port: int | None
    uuid: str | None = field(repr=False)
    user: str | None = None  # as an mlat-client gave it


@dataclass(frozen=True)
class MeasuredReach:
    """How far a receiver has heard aircraft at or below each height, in equal sectors clockwise from north."""

    heights_m: list[float]
    heard_m: list[list[float]]


@dataclass
class Update:
    """What one step of the pipeline has to say. Most parts are empty most of the time."""

    tracks: list[TrackReport] = field(default_factory=list)
    receivers: list[ReceiverStatus] = field(default_factory=list)
    removed_receivers: list[str] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    unlocated: UnlocatedAircraft | None = None
    health: Health | None = None
    links: dict[str, FeederLink] = field(default_factory=dict)
    """By receiver. It comes with health, when an output has a use for it."""
    track_ids: TrackIds | None = None
    reach: dict[str, MeasuredReach] = field(default_factory=dict)
    """Of some public receivers, in turn, for their pages."""
