"""One mlat-client's connection."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import structlog
from pydantic import BaseModel

from wamstation.inputs.limits import Refusal
from wamstation.inputs.listener import Connection, Listener
from wamstation.inputs.mlat import replies, wire
from wamstation.inputs.mlat.frames import Translator
from wamstation.inputs.mlat.handshake import Frequency, Hello
from wamstation.inputs.mlat.traffic import MAX_HEARD
from wamstation.messages import ReceiverStatus
from wamstation.ports import FeedSink

log = structlog.get_logger()

_LEAST_LINE_BYTES = 40  # what a line or a packet counts for against the rate limit, since each costs time however short
_REMINDER_S = 15.0  # the client hangs up after 60 s of silence, and its status files expect statistics this often
_BEHIND_BYTES = 1 << 16  # a client with more than this unread misses results until it catches up


class _ClockReset(BaseModel):
    frequency: Frequency | None = None
    epoch: str | None = None


class Client(Connection):
    round_s = 0.17  # it sends two packets a second
    hello: Hello  # once it has a name

    def __init__(
        self,
        server: Listener[Any],
        sink: FeedSink,
        identify: Callable[["Client"], dict[str, Any]],
        prompt: Callable[["Client"], None],
    ) -> None:
        """`identify` gives its welcome, and `prompt` is called as soon as it can be asked for aircraft."""
        super().__init__(server)
        self.heard: set[int] = set()
        self.presumed: set[int] = set()  # what it was sending when it left, until it has said what it hears
        self.status: ReceiverStatus | None = None
        self.listening = self.has_news = False  # news is a change in `heard`
        self._sink, self._identify, self._prompt = sink, identify, prompt
        self._opening = bytearray()
        self._held: list[bytes] = []
        self._complained = self._in_talk = False  # the second: it has been sent something since the last tick
        self._reminded_s = -math.inf

    def receive(self, data: bytes) -> None:
        if self.name is None:
            data = self._shake_hands(data)
        if self.name is None or not data:
            return
        for lines in self._reader.read(data):
            if not self.listening:
                self._begin_to_speak()
            inflated_bytes = len(lines) if self.hello.compression != "none" else 0
            self.spend(max(inflated_bytes, _LEAST_LINE_BYTES * (lines.count(b"\n") + 1)))
            if beast := b"".join(self._frames(self.name, lines)):
                self._sink.feed(self.name, beast)

    @property
    def takes_results(self) -> bool:
        return self.hello.return_results and self.unsent_bytes < _BEHIND_BYTES

    def send(self, lines: Sequence[bytes]) -> None:
        if lines and self.listening:
            self.write(self._writer.write([*self._held, *lines]))
            self._held, self._in_talk = [], True

    def send_soon(self, lines: Sequence[bytes]) -> None:
        """A packet costs more than its lines, so these go with the next results, or else at a tick."""
        self._held += lines

    def tick(self, now_s: float) -> None:
        """The empty request makes the client filter afresh, and so send replies of aircraft that have lost ADS-B."""
        if self.listening and now_s - self._reminded_s >= _REMINDER_S:
            self._reminded_s = now_s
            statistics = [replies.statistics(self.status)] if self.hello.return_stats else []
            self.send_soon([replies.heartbeat(), wire.to_line({"start_sending": []}), *statistics])
        if not self._in_talk:
            held, self._held = self._held, []
            self.send(held)
        self._in_talk = False

    def explain(self, refusal: Refusal) -> None:
        """After the handshake the client has no use for a denial, but it does log it."""
        line = wire.to_line({"deny": [str(refusal)], "reconnect_in": refusal.retry_s})
        self.write(line if self.name is None else self._writer.write([line]))

    def _shake_hands(self, data: bytes) -> bytes:
        """Returns what follows the handshake."""
        line, ended, rest = data.partition(b"\n")
        self._opening += line
        wire.check_length(len(self._opening))
        if not ended:
            return b""
        line, self._opening = bytes(self._opening), bytearray()
        self.hello = hello = Hello.parse(line)
        self._reader, self._writer = wire.Reader(hello.compression), wire.Writer(hello.compression)
        self._translator = Translator(*hello.clock)
        self.write(wire.to_line(self._identify(self)))
        # A packet that reached a zlib2 client together with the welcome would be read as text.
        if hello.compression != "zlib2":
            self._begin_to_speak()
        return rest

    def _begin_to_speak(self) -> None:
        self.listening = True
        self._prompt(self)

    def _frames(self, name: str, lines: bytes) -> Iterator[bytes]:
        at = 0
        while at < len(lines):
            beast, at = self._translator.reports(lines, at)
            yield beast
            if at < len(lines):
                start, at = at, lines.index(b"\n", at) + 1
                yield self._act_on(name, lines[start:at])

    def _act_on(self, name: str, line: bytes) -> bytes:
        """A malformed line costs only itself."""
        try:
            return b"".join([self._obey(name, key, value) for key, value in wire.from_line(line).items()])
        except (ValueError, TypeError, KeyError):
            if line.strip() and not self._complained:
                self._complained = True
                log.warning("feeder sends malformed lines, which are skipped", receiver=name)
            return b""

    def _obey(self, name: str, key: str, value: Any) -> bytes:
        """Returns Beast bytes. Jumps and resets of the clock need no word: the timestamps show them."""
        match key:
            case "mlat" | "ssync":
                return self._translator.single(value)
            case "sync":
                return self._translator.pair(value)
            case "seen":
                self.has_news, self.presumed = True, set()
                self.heard.update(islice(_addresses(value) - self.heard, MAX_HEARD - len(self.heard)))
            case "lost":
                self.has_news = True
                self.heard -= _addresses(value)
            case "input_connected" | "input_disconnected":
                self._sink.set_connected(name, key == "input_connected")
            case "clock_reset" if isinstance(value, dict):
                reset = _ClockReset.model_validate(value)
                if reset.frequency is not None:
                    self._translator = Translator(reset.frequency, reset.epoch)
        return b""


def _addresses(listed: Iterable[str]) -> set[int]:
    if isinstance(listed, str):
        raise TypeError("not a list")
    return {address for digits in listed if 0 <= (address := int(digits, 16)) < 1 << 24}
