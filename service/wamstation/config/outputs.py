"""The sections that turn outputs on. Each is off when absent."""

from ipaddress import IPv4Address
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from wamstation.config.fields import LOOPBACK, ConfigPath, Endpoint, Height, Name, Position, Section
from wamstation.config.listening import Endpoints, Listening

MAX_ASTERIX_RECEIVERS = 255  # I019/552 has one byte for their count, and one for each number


class ReferencePoint(Position):
    """The origin of ASTERIX's Cartesian coordinates."""

    height_m: Height
    """Above the WGS-84 ellipsoid."""
    undulation_m: float | None = Field(default=None, ge=-110, le=90)
    """Sea level there, above the ellipsoid. By default it is taken from the EGM96 geoid."""


class Asterix(Section):
    """CAT020 target reports and CAT019 status over UDP."""

    destination: Endpoint
    """A unicast address or an IPv4 multicast group."""
    sac: int = Field(default=0, ge=0, le=255)
    """System area code."""
    sic: int = Field(default=1, ge=0, le=255)
    """System identification code."""
    receivers: list[Name] = Field(default_factory=list, max_length=MAX_ASTERIX_RECEIVERS)
    """These are numbered 1, 2, 3... in the output. Others take the next free number."""
    multicast_interface: IPv4Address = IPv4Address(LOOPBACK)
    """The address of the interface that multicast leaves by."""
    multicast_ttl: int = Field(default=1, ge=0, le=255)
    """0 keeps multicast on this machine, 1 on the local network."""
    reference_point: ReferencePoint | None = None
    """Adds Cartesian positions about this point to CAT020, and the point itself to CAT019."""
    wgs84: bool = True
    """Send latitude and longitude. False leaves only the Cartesian position."""
    period_s: float | None = Field(default=None, ge=1, le=30)
    """Send the targets together this often, after a start-of-update-cycle message. By default each goes at once."""
    marks: bool = False
    """Mark an address that is duplicated or not ICAO's, and a squawk that was not heard in the last period."""

    @model_validator(mode="after")
    def _has_a_position(self) -> Self:
        if not self.wgs84 and not self.reference_point:
            raise ValueError("has wgs84 = false and no reference_point, so its reports would hold no position.")
        return self

    @field_validator("receivers")
    @classmethod
    def _each_once(cls, names: list[str]) -> list[str]:
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"names {repeated[0]!r} twice.")
        return names


class Results(Listening):
    """Positions over TCP, to consumers that connect in and to those that wait for a connection."""

    listen: Endpoint | None = None
    """Where consumers connect."""
    connect: Endpoints = Field(default_factory=list)
    """Consumers to connect to."""
    skip_good_adsb: bool = False
    """Leave out aircraft whose own ADS-B position agrees."""
    only_false_adsb: bool = False
    """Send only aircraft whose own ADS-B position disagrees."""

    @model_validator(mode="after")
    def _leads_somewhere(self) -> Self:
        if not self.listen and not self.connect:
            raise ValueError("needs listen or connect, or both.")
        return self


class TrackLog(Section):
    """Every track report, in a file that is rotated by size."""

    path: ConfigPath
    format: Literal["jsonl", "csv", "mlat-server"] | None = None
    """By default csv when the path ends in .csv, and jsonl otherwise. mlat-server is that program's --write-csv."""
    max_mb: float = Field(default=100.0, ge=0.001, le=100_000)
    """Size at which a new file is started."""
    keep: int = Field(default=5, ge=0, le=1000)
    """How many older files are kept."""


class WorkDir(Section):
    """sync.json, clients.json and aircraft.json, as mlat-server writes them."""

    path: ConfigPath
    """The folder."""
    identify_feeders: bool = False
    """Put each feeder's address and UUID in clients.json, which must then be kept from the public."""


class Web(Section):
    """The display at /, and /metrics, /healthz and /data/aircraft.json."""

    listen: Endpoint = Endpoint(LOOPBACK, 8080)
    map_file: ConfigPath | None = None
    """GeoJSON with your own runways and airspace, for the display."""


class OutputSections(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    asterix: Asterix | None = None
    beast_results: Results | None = None
    """Beast DF18 with the MLAT timestamp."""
    sbs_results: Results | None = None
    """SBS (BaseStation) lines."""
    track_log: TrackLog | None = None
    work_dir: WorkDir | None = None
    web: Web | None = None
