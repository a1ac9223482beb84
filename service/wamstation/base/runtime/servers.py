"""Listening on several addresses as one."""

import asyncio
import os
from collections.abc import Callable, Iterable
from typing import Protocol

from wamstation.base.runtime.errors import cause_of

# Connections that may wait to be accepted, and so the most that one pass of the loop takes.
_BACKLOG = 256


class Address(Protocol):
    @property
    def host(self) -> str: ...

    @property
    def port(self) -> int: ...


class Servers:
    def __init__(self, addresses: Iterable[Address], callers: str) -> None:
        """`callers` says who is listened for, in the error."""
        self._addresses, self._callers = addresses, callers
        self._open: list[asyncio.Server] = []

    async def open(self, connect: Callable[[], asyncio.Protocol]) -> None:
        """Take every address, or else none and raise OSError with the one that failed."""
        for address in self._addresses:
            try:
                self._open.append(
                    await asyncio.get_running_loop().create_server(
                        connect, address.host, address.port, backlog=_BACKLOG
                    )
                )
            except OSError as error:
                self.close()
                # asyncio's own words repeat the address. A failed look-up has a negative number.
                cause = os.strerror(error.errno).lower() if error.errno and error.errno > 0 else cause_of(error)
                raise OSError(error.errno, f"cannot listen for {self._callers} on {address}: {cause}") from None

    def close(self) -> None:
        while self._open:
            self._open.pop().close()
