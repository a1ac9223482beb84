"""The kinds of value that every section of the configuration shares."""

import ipaddress
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import CoreSchema, core_schema

from wamstation.config.geoid import geoid_height_m
from wamstation.config.quantities import degrees, metres

LOOPBACK = "127.0.0.1"
MAX_NAME_LENGTH = 48  # four bytes a letter and a suffix still fit the 255 bytes of a file name
LOWEST_SITE_M = -500.0  # the Dead Sea shore
HIGHEST_SITE_M = 6000.0  # above every inhabited place
SURVEYED_M = 1.0  # a survey of the antenna, not of the house
WORST_ACCURACY_M = 10_000.0
HEIGHT_KEYS = "height_m", "height_msl_m"
_SAME_HEIGHT_M = 5.0  # two models of sea level differ by less
_NULL_ISLAND_DEG = 0.01

_NAME = re.compile(r"\w([\w .-]*[\w-])?")
_HOST = re.compile(r"(\w[\w-]{0,62}\.)*\w[\w-]{0,62}\.?")
_ENDPOINT = re.compile(r"(?:(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[^:]*)):)?(?P<port>[0-9]{1,9})")


class Section(BaseModel):
    """A table of the configuration. It refuses unknown keys; a docstring under a field is its description."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


def check_name(name: str) -> str:
    """A name that is safe as a file name and as one level of a topic. Raises ValueError otherwise."""
    name = unicodedata.normalize("NFC", name)
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"is {len(name)} characters long; a name has at most {MAX_NAME_LENGTH}.")
    # To `re` the vowel signs of Indic scripts are not letters.
    if not _NAME.fullmatch("".join(c for c in name if unicodedata.category(c) not in ("Mc", "Mn"))):
        raise ValueError(
            f"is {name!r}, which is not safe in a path or a topic. "
            "Use letters, digits and '_', with '-', '.' or spaces between them."
        )
    return name


def check_host(host: str) -> str:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        if "@" in host:  # not repeated in the message: it may hold a password
            raise ValueError("takes only a host name or an IP address, with no user.") from None
        if not _HOST.fullmatch(host):
            raise ValueError(f"is {host!r}, which is not a host name or an IP address.") from None
    return host


def check_lat(lat: float) -> float:
    if abs(lat) > 90:
        hint = " Are lat and lon swapped?" if abs(lat) <= 180 else " Give decimal degrees."
        raise ValueError(f"is {lat:.10g}, outside -90..90.{hint}")
    return lat


def check_lon(lon: float) -> float:
    if abs(lon) > 180:
        hint = f" Did you mean {lon - 360:.10g}?" if 180 < lon < 360 else " Give decimal degrees."
        raise ValueError(f"is {lon:.10g}, outside -180..180.{hint}")
    return lon


def check_height(height_m: float) -> float:
    if not LOWEST_SITE_M <= height_m <= HIGHEST_SITE_M:
        hint = " Is it in feet?" if height_m > 0 else ""
        raise ValueError(f"is {height_m:.10g}, outside {LOWEST_SITE_M:g}..{HIGHEST_SITE_M:g} m.{hint}")
    return height_m


def _not_a_flag(value: object) -> object:
    """pydantic would take `true` for the number 1."""
    if isinstance(value, bool):
        raise ValueError(f"is {str(value).lower()}, where a number is needed.")
    return value


def _or_text(read: Callable[[str], float], number: Any = float) -> BeforeValidator:
    """For a number that may also be typed as text."""
    return BeforeValidator(
        lambda value: read(value) if isinstance(value, str) else _not_a_flag(value), json_schema_input_type=number | str
    )


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if "\0" in str(path):
        raise ValueError("holds a NUL character, which no path can.")
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError(
            f"starts with {path.parts[0]!r}, a home folder that does not exist here. Write the whole path."
        ) from None


Name = Annotated[str, AfterValidator(check_name)]
Host = Annotated[str, AfterValidator(check_host)]
Port = Annotated[int, Field(ge=1, le=65535), BeforeValidator(_not_a_flag)]
Latitude = Annotated[float, _or_text(partial(degrees, axis="lat")), AfterValidator(check_lat)]
Longitude = Annotated[float, _or_text(partial(degrees, axis="lon")), AfterValidator(check_lon)]
Height = Annotated[float, _or_text(metres), AfterValidator(check_height)]
HeightAboveSea = Annotated[float, _or_text(partial(metres, above_sea=True)), AfterValidator(check_height)]
_AccuracyInMetres = Annotated[float, Field(ge=0.01, le=WORST_ACCURACY_M)]
Accuracy = Annotated[_AccuracyInMetres, _or_text(metres, _AccuracyInMetres)]
ConfigPath = Annotated[Path, AfterValidator(_beside_the_file)]
"""A relative path starts at the configuration file's folder."""


class Position(Section):
    """Where an antenna is."""

    lat: Latitude
    """WGS-84 degrees north."""
    lon: Longitude
    """WGS-84 degrees east."""
    height_m: Height
    """The antenna, above the WGS-84 ellipsoid."""

    @model_validator(mode="after")
    def _is_filled_in(self) -> Self:
        if max(abs(self.lat), abs(self.lon)) < _NULL_ISLAND_DEG:
            raise ValueError("is at 0/0, in the open sea. Fill in the antenna's lat and lon.")
        return self


_ABOVE_SEA = TypeAdapter(tuple[Latitude, Longitude, HeightAboveSea], config=ConfigDict(allow_inf_nan=False))


def _above_ellipsoid_m(lat: float, lon: float, height_msl_m: float) -> float:
    return round(height_msl_m + geoid_height_m(lat, lon), 2)


def _require_either_height(schema: dict[str, Any]) -> None:
    schema["required"].remove("height_m")
    schema.update({"if": {"not": {"required": ["height_msl_m"]}}, "then": {"required": ["height_m"]}})


class StatedPosition(Position):
    """Where the operator says an antenna is, and how surely."""

    model_config = ConfigDict(json_schema_extra=_require_either_height)

    height_msl_m: HeightAboveSea | None = None
    """The antenna, above mean sea level, in place of `height_m`."""
    surveyed: bool = False
    """The position and height are good to a metre, and anchor the survey of the others."""
    site_accuracy_m: Accuracy | None = None
    """How well this position is known (1 sigma). It anchors the survey that far."""
    height_accuracy_m: Accuracy | None = None
    """The same for the height, if that differs."""

    @model_validator(mode="before")
    @classmethod
    def _convert_height(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "height_m" in given or given.get("height_msl_m") is None:
            return given
        try:
            place = _ABOVE_SEA.validate_python([given.get(key) for key in ("lat", "lon", "height_msl_m")])
        except ValidationError:
            return given | {"height_m": 0.0}  # never used: one of those keys is about to be refused
        return given | {"height_m": _above_ellipsoid_m(*place)}

    @model_validator(mode="after")
    def _heights_agree(self) -> Self:
        if self.height_msl_m is not None:
            apart_m = abs(self.height_m - _above_ellipsoid_m(self.lat, self.lon, self.height_msl_m))
            if apart_m > _SAME_HEIGHT_M:
                raise ValueError(f"has a height_m and a height_msl_m that disagree by {apart_m:.0f} m. Keep one.")
        return self

    @property
    def accuracy_m(self) -> float | None:
        return self.site_accuracy_m or (SURVEYED_M if self.surveyed else None)


def split_host(text: str) -> tuple[str, int | None]:
    """The host, and the port if one is written after it."""
    match = _ENDPOINT.fullmatch(text.strip())
    if match and (host := match["ipv6"] or match["host"]):
        return host, int(match["port"])
    return text[1:-1] if text.startswith("[") and text.endswith("]") else text, None


@dataclass(frozen=True)
class Endpoint:
    """Written "HOST:PORT" or "[IPV6]:PORT". A port alone means the loopback address."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @classmethod
    def parse(cls, value: object) -> "Endpoint":
        if isinstance(value, Endpoint):
            return value
        match = _ENDPOINT.fullmatch(str(value).strip())
        if not match:
            raise ValueError(f'is {value!r}, not an address such as "{LOOPBACK}:8080".')
        if not 0 < (port := int(match["port"])) <= 65535:
            raise ValueError(f"has port {port}, outside 1..65535.")
        return cls(check_host(match["ipv6"] or match["host"] or LOOPBACK), port)

    @classmethod
    def __get_pydantic_core_schema__(cls, _source: Any, _handler: Any) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(
            cls.parse,
            json_schema_input_schema=core_schema.union_schema([core_schema.str_schema(), core_schema.int_schema()]),
            serialization=core_schema.to_string_ser_schema(when_used="always"),
        )
