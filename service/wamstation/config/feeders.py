"""The sections for feeders that connect in."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, Field, model_validator

from wamstation.config.fields import Endpoint, Name, Section, StatedPosition
from wamstation.config.sites import SiteEntry
from wamstation.settings import MAX_RECEIVERS, ClockFormat

_UUID = re.compile(r"[0-9a-f]{32}")


def plain_uuid(text: str) -> str | None:
    """The 32 lower-case digits of a UUID, or None if the text is not one."""
    digits = text.strip().replace("-", "").lower()
    return digits if _UUID.fullmatch(digits) else None


def _check_uuid(text: str) -> str:
    if (uuid := plain_uuid(text)) is None:  # not repeated in the message: it is what admits a feeder
        raise ValueError("is not a UUID, which has 32 hexadecimal digits.")
    return uuid


class ListenerSection(Section):
    listen: Endpoint
    """Where feeders connect."""
    max_connections: int = Field(MAX_RECEIVERS, ge=1, le=MAX_RECEIVERS)
    """Further feeders are refused."""


class MlatClients(ListenerSection):
    """A server for stock mlat-client feeders."""

    allow: list[Annotated[str, Field(min_length=1)]] = Field(default_factory=list, repr=False)
    """The user names and UUIDs that are admitted."""
    allow_anyone: bool = False
    """Admit every feeder that can reach the port."""
    motd: str | None = Field(None, max_length=500)
    """Shown in each feeder's log when it connects."""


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
