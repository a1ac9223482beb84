"""Dials one receiver's Beast output, again and again."""

import asyncio
import re
import time

import structlog

from wamstation.base.runtime.errors import cause_of
from wamstation.base.runtime.rounds import read_in_rounds
from wamstation.base.runtime.tasks import Backoff
from wamstation.config.fields import Endpoint
from wamstation.ports import FeedSink

CONNECT_TIMEOUT_S = 10.0
SILENCE_S = 90.0  # decoders send a heartbeat after 60 s with no traffic
LONGEST_WAIT_S = 15.0
# A link that has delivered frames is called again at once, though no more often than this.
CALLS_APART_S = 1.0
# A whole Mode S frame, in Beast or in AVR with a timestamp. A heartbeat is none.
_FRAME = re.compile(rb"\x1a(2(?:[^\x1a]|\x1a\x1a){14}|3(?:[^\x1a]|\x1a\x1a){21})(?:\x1a|\Z)|[@<%][0-9A-Fa-f]{26,42};")
# Binary format, every downlink format, CRC checked, no Mode A/C.
BEAST_SETTINGS = b"".join(b"\x1a1" + bytes([letter]) for letter in b"Cdfj")
MODE_AC_SETTINGS = BEAST_SETTINGS.replace(b"j", b"J")  # decoding replies costs the receiver CPU
_BUFFER = memoryview(bytearray(1 << 18))  # each read is copied out before the next, so all feeds share it

log = structlog.get_logger()


class _Connection(asyncio.BufferedProtocol):
    """A protocol and not a stream: a chunk then costs one call, and wakes no task."""

    def __init__(self, name: str, sink: FeedSink) -> None:
        self._name, self._sink = name, sink
        self.heard_s, self.delivered = time.monotonic(), False
        self.lost: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    def get_buffer(self, sizehint: int) -> memoryview:
        return _BUFFER

    def buffer_updated(self, nbytes: int) -> None:
        self.heard_s = time.monotonic()
        self._sink.feed(self._name, data := _BUFFER[:nbytes].tobytes())
        self.delivered = self.delivered or bool(_FRAME.search(data))

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost.set_result(cause_of(exc) if exc else "the receiver closed the connection")

    async def ended(self, silence_s: float) -> str:
        """Wait for the connection to end or fall silent, and say which."""
        while (left_s := self.heard_s + silence_s - time.monotonic()) > 0:
            await asyncio.wait([self.lost], timeout=left_s)
            if self.lost.done():
                return self.lost.result()
        return f"nothing arrived for {silence_s:g} s"


async def follow_feed(
    name: str, endpoint: Endpoint, sink: FeedSink, silence_s: float = SILENCE_S, mode_ac: bool = False
) -> None:
    """Hand the receiver's bytes to the sink until cancelled."""
    loop, backoff, last_cause = asyncio.get_running_loop(), Backoff(LONGEST_WAIT_S), None
    feed_log = log.bind(receiver=name, address=str(endpoint))
    while True:
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                transport, connection = await loop.create_connection(
                    lambda: _Connection(name, sink), endpoint.host, endpoint.port
                )
        except (OSError, UnicodeError) as error:
            if cause_of(error) != last_cause:
                last_cause = cause_of(error)
                feed_log.warning("feed not reached", cause=last_cause)
            await asyncio.sleep(backoff.after(0.0))
            continue
        connected_s, last_cause = time.monotonic(), None
        feed_log.info("feed connected")
        sink.set_connected(name, True)
        try:
            read_in_rounds(transport)
            transport.write(MODE_AC_SETTINGS if mode_ac else BEAST_SETTINGS)
            feed_log.warning("feed lost", cause=await connection.ended(silence_s))
        finally:
            transport.abort()
        sink.set_connected(name, False)
        lasted_s = time.monotonic() - connected_s
        if connection.delivered:
            await asyncio.sleep(max(backoff.after(Backoff.SETTLED_S), CALLS_APART_S - lasted_s))
        else:
            await asyncio.sleep(backoff.after(lasted_s))
