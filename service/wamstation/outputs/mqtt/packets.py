"""PUBLISH packets at QoS 0, written and read in bulk. MQTT 3.1.1, sections 2.2 and 3.3."""

from typing import NamedTuple

_PUBLISH, _RETAIN = 0x30, 0x01
_MOST_LENGTH_BYTES = 4

Incoming = tuple[str, bytes]
"""A topic and a payload."""


class Outgoing(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


def publish_packet(message: Outgoing) -> bytes:
    """The type and flags, the remaining length in groups of seven bits, the topic and the payload."""
    topic, payload = message.topic.encode(), message.payload.encode()
    header, remaining = bytearray([_PUBLISH | message.retain]), 2 + len(topic) + len(payload)
    while remaining > 0x7F:
        header.append(remaining & 0x7F | 0x80)
        remaining >>= 7
    header.append(remaining)
    return b"".join((header, len(topic).to_bytes(2), topic, payload))


class Splitter:
    """Parts a broker's stream into its messages and its other packets. It holds one unfinished packet."""

    def __init__(self) -> None:
        self._unread = bytearray()
        self._needed_bytes = 0

    def split(self, data: bytes) -> tuple[list[Incoming], bytes]:
        """Raises ValueError for a stream that is not MQTT."""
        self._unread += data
        if len(self._unread) < self._needed_bytes:
            return [], b""
        data, messages, others, start = bytes(self._unread), [], [], 0
        while True:
            body, end = _extent(data, start)
            if end > len(data):
                break
            if data[start] & ~_RETAIN == _PUBLISH:
                payload = body + 2 + int.from_bytes(data[body : body + 2])
                if payload > end:
                    raise ValueError("a topic is longer than its packet")
                messages.append((data[body + 2 : payload].decode(errors="replace"), data[payload:end]))
            else:
                others.append(data[start:end])
            start = end
        del self._unread[:start]
        self._needed_bytes = end - start
        return messages, b"".join(others)


def _extent(data: bytes, start: int) -> tuple[int, int]:
    """Where a packet's body starts and ends. The end is past the data while the header is unfinished."""
    size = 0
    for count, group in enumerate(data[start + 1 : start + 1 + _MOST_LENGTH_BYTES]):
        size |= (group & 0x7F) << 7 * count
        if group < 0x80:
            return start + count + 2, start + count + 2 + size
    if len(data) > start + _MOST_LENGTH_BYTES:
        raise ValueError("a packet's length has no end")
    return len(data), len(data) + 1
