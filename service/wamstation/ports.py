"""How inputs and outputs plug into the daemon. Every call is made on the event loop and returns at once."""

from typing import Protocol, runtime_checkable

from wamstation.messages import Update
from wamstation.settings import Site


class FeedSink(Protocol):
    """Takes Beast bytes from receivers. The daemon is one, and so is the recorder."""

    def add_receiver(self, site: Site) -> None:
        """Add a receiver, or change one of this name. Raises ValueError, with the cause, to refuse it."""

    def remove_receiver(self, name: str) -> None: ...

    def set_connected(self, name: str, connected: bool) -> None: ...

    def feed(self, name: str, data: bytes) -> None:
        """These bytes have just arrived."""


class Service(Protocol):
    """An output or a listener that lives as long as the daemon."""

    async def start(self) -> None:
        """Bind sockets and open files. Raises OSError when that cannot be done."""

    def offer(self, update: Update) -> None:
        """Take what is new. Never blocks, and keeps a bounded backlog."""

    async def stop(self) -> None: ...


@runtime_checkable
class Draining(Protocol):
    """A service that has something to do between the order to stop and the last step."""

    async def drain(self) -> None: ...


@runtime_checkable
class Output(Protocol):
    """A service whose state reaches health, and from there a metric."""

    name: str
    """Its section in the configuration."""

    @property
    def trouble(self) -> str | None:
        """One sentence while it cannot do its work."""
