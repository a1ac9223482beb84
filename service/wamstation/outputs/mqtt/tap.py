"""Takes the messages out of paho's stream before it reads them.

paho and aiomqtt spend four system calls, a task and a turn of the event loop on each message, which is several times
what a merge does with it. paho is still given every other packet, so it keeps the connection as before.
"""

import asyncio
from collections.abc import Callable
from typing import Any

from wamstation.outputs.mqtt.packets import Incoming, Splitter

READ_BYTES = 1 << 18  # some 500 reports, which hold the event loop for a few milliseconds


class Tap:
    def __init__(self, paho: Any, take: Callable[[list[Incoming]], None]) -> None:
        """Fit it while nothing is on its way: after connecting, and before subscribing."""
        self._take, self._splitter, self._for_paho = take, Splitter(), bytearray()
        self._receive: Callable[[int], bytes] = paho._sock_recv
        self._read_packet: Callable[[], int] = paho.loop_read
        paho._sock_recv, paho.loop_read = self._receive_others, self._read_all
        self.failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        """What `take` raised. aiomqtt would report it as a lost connection."""

    def _read_all(self) -> int:
        """The socket will not wake paho for packets that have already left it."""
        while not (error := self._read_packet()) and self._for_paho:
            pass
        return error

    def _receive_others(self, count: int) -> bytes:
        if not self._for_paho:
            if not (data := self._receive(READ_BYTES)):
                return b""
            self._part(data)
            if not self._for_paho:
                raise BlockingIOError
        data = bytes(self._for_paho[:count])
        del self._for_paho[:count]
        return data

    def _part(self, data: bytes) -> None:
        messages, others = self._splitter.split(data)
        self._for_paho += others
        if messages and not self.failure.done():
            try:
                self._take(messages)
            except Exception as error:
                self.failure.set_exception(error)
