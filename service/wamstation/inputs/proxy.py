"""HAProxy's PROXY line, version 1, which tells whose connection a proxy is passing on."""

from collections.abc import Iterable
from contextlib import suppress
from ipaddress import ip_address

from wamstation.config.feeders import address_range
from wamstation.inputs.limits import Refusal

_WORD, _BINARY = b"PROXY ", b"\r\n\r\n\x00\r\nQUIT\n"
_LONGEST_BYTES = 107  # by the specification, with its line end


def split_line(opening: bytes) -> tuple[bytes, bytes] | None:
    """The PROXY line, which is empty if there is none, and what follows. None until that can be told."""
    if opening.startswith(_BINARY):
        raise Refusal("It comes through a proxy that speaks PROXY version 2. Use version 1: send-proxy.")
    if not opening.startswith(_WORD):
        return None if _WORD.startswith(opening) or _BINARY.startswith(opening) else (b"", opening)
    line, ended, rest = opening.partition(b"\n")
    if len(line) >= _LONGEST_BYTES:
        raise Refusal("Its PROXY line is too long.")
    return (line, rest) if ended else None


def is_listed(peer: str, proxies: Iterable[str]) -> bool:
    try:
        address = _plain(peer)
    except ValueError:  # it hung up before its address could be read
        return False
    return any(ip_address(address) in (address_range(entry) or ()) for entry in proxies)


def source_of(line: bytes) -> tuple[str, int] | None:
    """None if the proxy does not know it."""
    match line.decode("ascii", "replace").split():
        case [_, "UNKNOWN", *_]:
            return None
        case [_, "TCP4" | "TCP6", host, _, port, _] if port.isdecimal() and int(port) < 1 << 16:
            with suppress(ValueError):
                return _plain(host), int(port)
    raise Refusal("Its PROXY line is malformed.")


def _plain(host: str) -> str:
    """A proxy that listens on both families shows an IPv4 address inside an IPv6 one."""
    address = ip_address(host)
    return str(getattr(address, "ipv4_mapped", None) or address)
