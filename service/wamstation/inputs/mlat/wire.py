"""The protocol's framing: JSON lines, plain or in packets cut from one zlib stream a direction."""

import json
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, Literal

from wamstation.inputs.limits import RETRY_SOON_S, Refusal

Compression = Literal["zlib2", "zlib", "none"]

MAX_LINE_BYTES = 1 << 16  # a rate report for 2,000 aircraft takes half of it
MAX_INFLATED_BYTES = 1 << 19  # of one packet; a stock client's largest is a quarter of it
_FLUSH_MARK = b"\x00\x00\xff\xff"  # ends each packet, and is not sent
_LENGTH_BYTES = 2
_WINDOW_BITS, _MEMORY_LEVEL = 12, 4  # 24 kB for each client, where the usual 256 kB would add up
_PACKET_TEXT_BYTES = 1 << 15  # so that a packet's length fits its two bytes however badly it compresses


def to_line(message: dict[str, Any]) -> bytes:
    return json.dumps(message, separators=(",", ":")).encode("ascii") + b"\n"


def from_line(line: bytes) -> dict[str, Any]:
    """Raises ValueError unless the line is a JSON object."""
    try:
        message = json.loads(line.decode())
    except RecursionError:
        raise ValueError("nested too deeply") from None
    if not isinstance(message, dict):
        raise ValueError("not an object")
    return message


def check_length(count: int) -> None:
    if count > MAX_LINE_BYTES:
        raise Refusal(f"It sent a line of more than {MAX_LINE_BYTES:,} bytes.")


class Reader:
    """From a client's bytes to its lines."""

    def __init__(self, compression: Compression) -> None:
        self._inflater = None if compression == "none" else zlib.decompressobj()
        self._packets = bytearray()
        self._unfinished = bytearray()

    def read(self, data: bytes) -> Iterator[bytes]:
        """The whole lines of each packet in turn, so that the caller can stop paying for them."""
        for text in self._inflate(data) if self._inflater else [data]:
            if end := text.rfind(b"\n") + 1:
                lines, self._unfinished = b"".join((self._unfinished, text[:end])), bytearray(text[end:])
            else:
                lines = b""
                self._unfinished += text
            longest = max(map(len, lines.split(b"\n"))) if len(lines) > MAX_LINE_BYTES else 0
            check_length(max(len(self._unfinished), longest))
            yield lines

    def _inflate(self, data: bytes) -> Iterator[bytes]:
        assert self._inflater
        packets = self._packets
        packets += data
        while len(packets) >= (end := _LENGTH_BYTES + int.from_bytes(packets[:_LENGTH_BYTES])):
            packet = bytes(packets[_LENGTH_BYTES:end]) + _FLUSH_MARK
            del packets[:end]
            try:
                text = self._inflater.decompress(packet, MAX_INFLATED_BYTES + 1)
            except zlib.error:
                raise Refusal("Its compressed stream is damaged.", RETRY_SOON_S) from None
            if len(text) > MAX_INFLATED_BYTES:
                raise Refusal(f"It sent a packet that inflates to more than {MAX_INFLATED_BYTES:,} bytes.")
            if self._inflater.eof:  # zlib would keep all that follows
                raise Refusal("It ended its compressed stream.", RETRY_SOON_S)
            yield text


class Writer:
    """From lines to the bytes for a client."""

    def __init__(self, compression: Compression) -> None:
        self._deflater = (
            zlib.compressobj(1, wbits=_WINDOW_BITS, memLevel=_MEMORY_LEVEL) if compression == "zlib2" else None
        )

    def write(self, lines: Sequence[bytes]) -> bytes:
        text = b"".join(lines)
        if not self._deflater:
            return text
        data, start = b"", 0
        while start < len(text):
            end = text.rfind(b"\n", start, start + _PACKET_TEXT_BYTES) + 1 or text.index(b"\n", start) + 1
            packet = self._deflater.compress(text[start:end]) + self._deflater.flush(zlib.Z_SYNC_FLUSH)
            packet = packet.removesuffix(_FLUSH_MARK)
            data, start = data + len(packet).to_bytes(_LENGTH_BYTES) + packet, end
        return data
