"""Stands between a client's socket and the embedded broker, which would wait for ever and read any size."""

import asyncio
from collections.abc import Awaitable, Callable

import structlog

MAX_PACKET_BYTES = 1 << 20  # several times the station's largest message. The broker holds some eight copies
CONNECT_WITHIN_S = 10.0  # a client sends its first packet at once
MAX_SILENCE_S = 450.0  # one and a half keep-alives of five minutes; the usual one is a minute
_MOST_HEADER_BYTES = 5  # MQTT 3.1.1, section 2.2: the type, and a length in up to four groups of seven bits

log = structlog.get_logger()


class PacketGauge:
    """Follows the packets' boundaries in a stream, and keeps none of their content."""

    def __init__(self) -> None:
        self._header = bytearray()
        self._left_bytes = 0

    def ends_a_packet(self, data: bytes) -> bool:
        """Raises ValueError at the header of a packet that is too large."""
        at, ended = 0, False
        while at < len(data):
            if self._left_bytes:
                taken = min(self._left_bytes, len(data) - at)
                at, self._left_bytes = at + taken, self._left_bytes - taken
            else:
                self._read_header(data[at])
                at += 1
            ended |= not (self._left_bytes or self._header)
        return ended

    def _read_header(self, byte: int) -> None:
        self._header.append(byte)
        size = sum((group & 0x7F) << 7 * i for i, group in enumerate(self._header[1:]))
        complete = len(self._header) > 1 and byte < 0x80
        if size > MAX_PACKET_BYTES or (len(self._header) == _MOST_HEADER_BYTES and not complete):
            raise ValueError(f"it sent a packet of more than {MAX_PACKET_BYTES:,} bytes")
        if complete:
            self._header.clear()
            self._left_bytes = size


class Gate(asyncio.StreamReaderProtocol):
    """Only a whole packet counts as a sign of life, so a trickle of bytes holds no place either."""

    def __init__(self, serve: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]) -> None:
        super().__init__(asyncio.StreamReader(), serve)
        self._gauge = PacketGauge()
        self._deadline: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._client = transport
        self._allow(CONNECT_WITHIN_S)
        super().connection_made(transport)

    def data_received(self, data: bytes) -> None:
        try:
            if self._gauge.ends_a_packet(data):
                self._allow(MAX_SILENCE_S)
        except ValueError as error:
            self._drop(str(error))
        else:
            super().data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._deadline:
            self._deadline.cancel()
        super().connection_lost(exc)

    def _allow(self, silence_s: float) -> None:
        if self._deadline:
            self._deadline.cancel()
        cause = f"it sent no packet for {silence_s:g} s"
        self._deadline = asyncio.get_running_loop().call_later(silence_s, self._drop, cause)

    def _drop(self, cause: str) -> None:
        log.warning("broker client dropped", cause=cause)
        self._client.abort()
