"""Documents that follow the station, at a cost to the event loop that no number of clients or receivers can raise."""

import asyncio
import gzip
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

from pydantic_core import to_json

SLICE = 100  # receivers or aircraft written before the loop may turn to the feeds: a millisecond or two
LARGE_BYTES = 100_000  # a smaller document costs too little to be worth serving out of date
FRESH_FOR_S = 1.0  # ages and the process's own metrics change without any update

JSON = "application/json"
_FASTEST, _GZIP_WBITS = 1, 31
_Item = TypeVar("_Item")


def slices(items: Sequence[_Item]) -> Iterator[Sequence[_Item]]:
    return (items[start : start + SLICE] for start in range(0, len(items), SLICE))


def as_json(value: object) -> bytes:
    return to_json(value, exclude_none=True, inf_nan_mode="null")


def json_parts(head: dict[str, object], key: str, groups: Iterable[object], brackets: bytes = b"[]") -> Iterator[bytes]:
    """An object of `head` and one long member, whose content comes in groups that are not empty."""
    yield as_json(head)[:-1] + b"," * bool(head) + as_json(key) + b":" + brackets[:1]
    for number, group in enumerate(groups):
        yield b"," * bool(number) + as_json(group)[1:-1]
    yield brackets[1:] + b"}"


@dataclass(frozen=True)
class Document:
    content_type: str
    body: bytes
    packed: bytes

    @classmethod
    def of(cls, content_type: str, body: bytes) -> Self:
        return cls(content_type, body, gzip.compress(body, _FASTEST))


class Live:
    """Built only when asked for, a part at a time, and once for all who ask. A large one then rests for `rest_s`."""

    def __init__(self, content_type: str, rest_s: float, parts: Callable[[], Iterable[bytes]]) -> None:
        self._content_type, self._rest_s, self._parts = content_type, rest_s, parts
        self._document: Document | None = None
        self._built_s = 0.0
        self._building = asyncio.Lock()
        self.outdated = False

    async def document(self) -> Document:
        async with self._building:
            if self._document is None or self._is_due(self._document):
                self.outdated = False
                self._document = await self._build()
                self._built_s = time.monotonic()
            return self._document

    def _is_due(self, last: Document) -> bool:
        age_s = time.monotonic() - self._built_s
        resting = len(last.body) > LARGE_BYTES and age_s < self._rest_s
        return not resting and (self.outdated or age_s > FRESH_FOR_S)

    async def _build(self) -> Document:
        packer, plain, packed = zlib.compressobj(_FASTEST, wbits=_GZIP_WBITS), [], []
        for part in self._parts():
            plain.append(part)
            packed.append(packer.compress(part))
            await asyncio.sleep(0)
        return Document(self._content_type, b"".join(plain), b"".join([*packed, packer.flush()]))
