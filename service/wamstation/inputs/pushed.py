"""The listener for Beast feeds that readsb pushes. A feed opens with its UUID, and the rest is passed on untouched."""

import re

import structlog

from wamstation.config.feeders import PushedBeast, PushedReceiver
from wamstation.inputs.limits import Limits, Refusal
from wamstation.inputs.listener import Connection, Listener
from wamstation.ports import FeedSink

log = structlog.get_logger()

# readsb pads to 36 characters with "f". A shorter one ends where the next frame begins.
_GREETING = re.compile(rb"\x1a\xe4([^\x1a]{36}|[^\x1a]{0,35}(?=\x1a))")
_GREETING_WITHIN_BYTES = 256  # room for the heartbeats that may come first
_UUID_DIGITS = 32
_LOGGED_DIGITS = 8  # enough to recognise a UUID, too few to use it


class PushedFeeder(Connection):
    uuid: str  # once it has a name

    def __init__(self, server: "PushedServer") -> None:
        super().__init__(server)
        self._server = server
        self._opening = b""

    def receive(self, data: bytes) -> None:
        if self.name is None:
            self._opening += data
            if not (greeting := _GREETING.search(self._opening, 0, _GREETING_WITHIN_BYTES)):
                if len(self._opening) >= _GREETING_WITHIN_BYTES:
                    raise Refusal("It sent no UUID. Give readsb the protocol beast_reduce_plus_out, and a UUID.")
                return
            self._server.identify(self, greeting[1].decode("ascii", "replace").replace("-", "").lower()[:_UUID_DIGITS])
            # The UUID is what admits a feeder, so it is kept out of recordings.
            data, self._opening = self._opening[greeting.end() :], b""
        if data and self.name is not None:
            self._server.sink.feed(self.name, data)


class PushedServer(Listener[PushedFeeder]):
    protocol = "pushed Beast"

    def __init__(self, section: PushedBeast, sink: FeedSink, limits: Limits | None = None) -> None:
        super().__init__(section, limits or Limits())
        self.sink = sink
        self._first_section = section
        self._receivers: dict[str, PushedReceiver] = {}

    async def start(self) -> None:
        await super().start()
        self.reload(self._first_section)

    def reload(self, section: PushedBeast | None) -> None:
        """Listed receivers are known from the start, so that one that never dials in shows as disconnected."""
        listed = {receiver.name: receiver for receiver in section.receivers} if section else {}
        self.follow(section)
        for name, old in list(self._receivers.items()):
            if name in self.feeders and (name not in listed or listed[name].uuid != old.uuid):
                self.feeders[name].refuse(Refusal("It is no longer listed."))
            if name not in listed:
                del self._receivers[name]
                self.sink.remove_receiver(name)
        for name, receiver in listed.items():
            if receiver != self._receivers.get(name):
                self._add(receiver)

    def _add(self, receiver: PushedReceiver) -> None:
        site = receiver.entry.site
        try:
            self.sink.add_receiver(site)
        except ValueError as error:
            log.error("pushed receiver left out", receiver=site.name, reason=str(error))
            return
        self._receivers[site.name] = receiver
        self.sink.set_connected(site.name, site.name in self.feeders)

    def connect(self) -> PushedFeeder:
        return PushedFeeder(self)

    def identify(self, feeder: PushedFeeder, uuid: str) -> None:
        name = next((name for name, receiver in self._receivers.items() if receiver.uuid == uuid), None)
        if name is None:
            raise Refusal(f"Its UUID, which begins {uuid[:_LOGGED_DIGITS]!r}, is not in pushed_beast.receivers.")
        self.check_room(name)
        if name in self.feeders:  # most likely a connection that died unnoticed
            self.feeders[name].refuse(Refusal("A newer connection has the same UUID."))
        feeder.uuid = uuid
        self.admit(feeder, name)
        self.sink.set_connected(name, True)

    def departed(self, feeder: PushedFeeder, name: str) -> None:
        self.sink.set_connected(name, False)
