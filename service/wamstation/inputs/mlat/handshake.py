"""A client's first line, and the answer to it."""

import re
import unicodedata
import zlib
from functools import cached_property
from typing import Annotated, Any, Literal, get_args

from pydantic import ConfigDict, Field, ValidationError, field_validator

from wamstation.config.feeders import plain_uuid
from wamstation.config.fields import MAX_NAME_LENGTH, Height, Position, check_name
from wamstation.inputs.limits import Refusal
from wamstation.inputs.mlat.wire import Compression, from_line
from wamstation.settings import Site

Frequency = Annotated[float, Field(ge=0, le=1e10)]
"""Of a client's clock. It is 0 until a client that detects its input's format has done so."""

_RECONNECT_S = 2  # the client's own least wait, so that a restart of the station costs it no more
_GPS_TYPES = ("radarcape_gps", "radarcape")
_HZ_BY_TYPE = {"sbs": 20e6} | dict.fromkeys(_GPS_TYPES, 1e9)
_USUAL_HZ = 12e6


class Hello(Position):
    model_config = ConfigDict(extra="ignore")

    version: Literal[2, 3]
    user: str = Field(min_length=1, max_length=200)
    uuid: str | None = Field(None, max_length=200, repr=False)
    privacy: bool = False
    height_m: Height = Field(alias="alt")
    compress: list[str] = Field(default_factory=lambda: ["none"])
    client_version: object = None  # only ever shown, so any value will do
    clock_type: str = "dump1090"
    clock_frequency: Frequency | None = None
    clock_epoch: str | None = None
    return_results: bool = False
    return_stats: bool = False

    @field_validator("uuid", mode="before")
    @classmethod
    def _out_of_a_list(cls, given: object) -> object:
        """Builds of 2023 and 2024, and adsb.lol's fork, send it as a list of one."""
        return next(iter(given), None) if isinstance(given, list) and len(given) < 2 else given

    @classmethod
    def parse(cls, line: bytes) -> "Hello":
        try:
            hello = cls.model_validate(from_line(line))
        except ValidationError as error:
            raise Refusal(_first_mistake(error)) from None
        except ValueError:
            raise Refusal("Its first line is not an mlat-client handshake. Is it a Beast feed?") from None
        if not set(hello.compress) & set(get_args(Compression)):
            raise Refusal("It offers none of the compression methods none, zlib and zlib2.")
        return hello

    @cached_property
    def compression(self) -> Compression:
        methods: tuple[Compression, ...] = get_args(Compression)
        return next(method for method in methods if method in self.compress)

    @property
    def clock(self) -> tuple[float, str | None]:
        """Frequency and epoch. Old clients give only a type."""
        if self.clock_frequency is not None:
            return self.clock_frequency, self.clock_epoch
        return _HZ_BY_TYPE.get(self.clock_type, _USUAL_HZ), "utc_midnight" if self.clock_type in _GPS_TYPES else None

    @cached_property
    def owner(self) -> str | None:
        """Its UUID, the same however it is spelt. The client sends any text that it is given."""
        return plain_uuid(self.uuid or "") or self.uuid or None

    @cached_property
    def site(self) -> Site:
        """The clock format is left to be detected: a wrong --input-type is a common mistake."""
        return Site(receiver_name(self.user), self.lat, self.lon, self.height_m, private=self.privacy)

    def identity(self) -> dict[str, Any]:
        """As much of it as says who and where the client is."""
        return self.model_dump(include={"version", "user", "uuid", "privacy", "lat", "lon", "height_m"}, by_alias=True)

    def is_on(self, allowed: list[str]) -> bool:
        """An entry in the form of a UUID matches only a UUID, and any other only a user name."""
        uuid = plain_uuid(self.uuid or "")
        return any((listed == uuid) if (listed := plain_uuid(entry)) else entry == self.user for entry in allowed)

    def welcome(self, motd: str | None) -> dict[str, Any]:
        """Split sync sends each position frame once and at once, where pairs send it twice."""
        return {
            "compress": self.compression,
            "reconnect_in": _RECONNECT_S,
            "split_sync": True,
            "selective_traffic": True,
            "heartbeat": True,
            "return_results": self.return_results,
            "return_stats": self.return_stats,
            "rate_reports": True,
        } | ({"motd": motd} if motd else {})


def receiver_name(user: str) -> str:
    """The user's name if it is safe in a path and a topic. Otherwise a likeness, with a checksum to keep it apart."""
    try:
        return check_name(user)
    except ValueError:
        checksum = f"-{zlib.crc32(user.encode(errors='backslashreplace')):08x}"
        return re.sub(r"\W", "_", unicodedata.normalize("NFC", user))[: MAX_NAME_LENGTH - len(checksum)] + checksum


def _first_mistake(error: ValidationError) -> str:
    """Without the value, which may be a private position and would reach the log."""
    mistake = error.errors()[0]
    if not mistake["loc"]:
        return "Its position is 0/0. Give it the antenna's --lat and --lon."
    key = mistake["loc"][0]
    if mistake["type"] == "missing":
        return f"Its handshake has no {key}."
    hints = {"lat": " Are --lat and --lon swapped?", "alt": " Give metres.", "version": " Versions 2 and 3 are spoken."}
    return f"Its handshake has an impossible {key}.{hints.get(str(key), '')}"
