"""The sections for feeders that connect in."""

import re
from collections.abc import Iterator
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, Field, model_validator

from wamstation.config.fields import Endpoint, Name, StatedPosition
from wamstation.config.listening import Listening
from wamstation.config.sites import SiteEntry
from wamstation.settings import MAX_RECEIVERS, ClockFormat

_UUID = re.compile(r"[0-9a-f]{32}")
# A UUID with a few characters lost, added or mistyped. No user name has so many hexadecimal digits and so little else.
_NEAR_UUID_DIGITS, _NEAR_UUID_OTHERS = 24, 6
_NEAR_ADDRESS = re.compile(r"\d+(\.[\d*]+){2,}(/\d*)?|[0-9a-f]*(:[0-9a-f]*){2,}(/\d*)?", re.IGNORECASE)


def plain_uuid(text: str) -> str | None:
    """The 32 lower-case digits of a UUID, or None if the text is not one."""
    digits = text.strip().replace("-", "").lower()
    return digits if _UUID.fullmatch(digits) else None


def address_range(text: str) -> IPv4Network | IPv6Network | None:
    """An address or a range such as 192.0.2.0/24, or None if the text is neither."""
    try:
        return ip_network(text.strip(), strict=False)
    except ValueError:
        return None


def _is_mistyped_uuid(text: str) -> bool:
    digits = len(re.findall("[0-9a-f]", text.lower()))
    others = len(text.replace("-", "")) - digits
    return digits >= _NEAR_UUID_DIGITS and others <= _NEAR_UUID_OTHERS and not (plain_uuid(text) or ":" in text)


def _check_uuid(text: str) -> str:
    if (uuid := plain_uuid(text)) is None:  # not repeated in the message: it is what admits a feeder
        raise ValueError("is not a UUID, which has 32 hexadecimal digits.")
    return uuid


def _check_range(text: str) -> str:
    if address_range(text) is None:
        raise ValueError(f"is {text!r}, not an address or a range such as 192.0.2.0/24.")
    return text


class ListenerSection(Listening):
    listen: Endpoint
    """Where feeders connect."""
    max_connections: int = Field(MAX_RECEIVERS, ge=1, le=MAX_RECEIVERS)
    """Further feeders are refused."""
    proxies: list[Annotated[str, AfterValidator(_check_range)]] = Field(default_factory=list)
    """The addresses and ranges of the proxies in front of the station. Only their PROXY lines are believed."""
    drain_s: float = Field(30.0, ge=0, le=80, allow_inf_nan=False)
    """Behind a proxy, how long a stopping station keeps half its feeders, while the standby starts on the rest."""


class MlatClients(ListenerSection):
    """A server for stock mlat-client feeders."""

    allow: list[Annotated[str, Field(min_length=1)]] = Field(default_factory=list, repr=False)
    """The user names and UUIDs that are admitted."""
    allow_anyone: bool = False
    """Admit every feeder that can reach the port."""
    deny: list[Annotated[str, Field(min_length=1)]] = Field(default_factory=list, repr=False)
    """The names, UUIDs, addresses and address ranges that are refused, whatever else admits them."""
    motd: str | None = Field(None, max_length=500)
    """Shown in each feeder's log when it connects."""
    send_everything: bool = False
    """Ask each feeder for every aircraft, and not only for those where it adds something."""

    def doubts(self) -> Iterator[str]:
        """Entries that will not match what was meant. They are not repeated, since a UUID admits a feeder."""
        for key, entries in ("allow", self.allow), ("deny", self.deny):
            for i, entry in enumerate(entries):
                if _is_mistyped_uuid(entry):
                    yield f"{key}[{i}] looks like a UUID but is not 32 hexadecimal digits, so it counts as a user name."
                elif key == "deny" and _NEAR_ADDRESS.fullmatch(entry) and not address_range(entry):
                    yield f"{key}[{i}] is not an address or a range such as 192.0.2.0/24, so it counts as a user name."


class PushedReceiver(StatedPosition):
    """A receiver whose readsb dials in."""

    name: Name
    """Names its topic and its files."""
    uuid: Annotated[str, AfterValidator(_check_uuid)] = Field(repr=False)
    """What readsb sends when it connects."""
    clock: ClockFormat | None = None
    """The timestamp format. Detected from the data when absent."""
    private: bool = False
    """Keep the position out of every output."""

    @property
    def entry(self) -> SiteEntry:
        return SiteEntry(**self.model_dump(exclude={"uuid"}))


class PushedBeast(ListenerSection):
    """A listener for Beast feeds that readsb pushes."""

    receivers: list[PushedReceiver] = Field(default_factory=list)
    """The only ones admitted: a Beast stream does not say where its antenna is."""

    @model_validator(mode="after")
    def _are_distinct(self) -> Self:
        for number, receiver in enumerate(self.receivers):
            for earlier in self.receivers[:number]:
                if earlier.name.casefold() == receiver.name.casefold():
                    raise ValueError(f"has two receivers named {receiver.name!r}.")
                if earlier.uuid == receiver.uuid:
                    raise ValueError(f"gives {earlier.name!r} and {receiver.name!r} the same uuid.")
        return self


class FeederSections(BaseModel):
    mlat_clients: MlatClients | None = None
    pushed_beast: PushedBeast | None = None
