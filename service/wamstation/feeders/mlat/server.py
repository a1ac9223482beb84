"""Admits mlat-clients, and keeps each supplied with requests, results and statistics."""

import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import structlog

from wamstation.config.feeders import MlatClients
from wamstation.feeders.limits import RETRY_SOON_S, Limits, Refusal
from wamstation.feeders.listener import Listener
from wamstation.feeders.mlat import replies
from wamstation.feeders.mlat.client import Client
from wamstation.feeders.mlat.handshake import Hello
from wamstation.feeders.mlat.traffic import Selection
from wamstation.messages import Update
from wamstation.ports import FeedSink

log = structlog.get_logger()

ABSENCE_S = 3600.0  # a feeder that has left shows as disconnected for this long, and is then forgotten


class MlatServer(Listener[Client]):
    protocol = "mlat-client"

    def __init__(
        self, section: MlatClients, sink: FeedSink, limits: Limits | None = None, reserved: Iterable[str] = ()
    ) -> None:
        """`reserved` are the names of other receivers, which no client may take."""
        super().__init__(section, limits or Limits())
        self.sink = sink
        self._selection = Selection()
        self._left_s: dict[str, float] = {}  # longest gone first
        self.reload(section, reserved)

    def reload(self, section: MlatClients | None, reserved: Iterable[str] = ()) -> None:
        self._section = section
        self._reserved = {name.casefold() for name in reserved}
        self.max_connections = section.max_connections if section else 0
        if section and not section.allow and not section.allow_anyone:
            log.warning("no mlat-client is admitted: list them in mlat_clients.allow, or set allow_anyone = true")
        for name, client in list(self.feeders.items()):
            try:
                self._check_admission(client.hello)
            except Refusal as refusal:
                client.refuse(refusal)
                self._forget(name)
        for name in [name for name in self._left_s if name.casefold() in self._reserved]:
            self._forget(name)

    def connect(self) -> Client:
        return Client(self, self.sink, self.identify)

    def identify(self, client: Client) -> dict[str, Any]:
        """Admit a client that has said hello and return its welcome, or raise Refusal."""
        site = client.hello.site
        self._check_admission(client.hello)
        self._free_name(site.name, client.hello.uuid)
        self.check_room(site.name)
        if site.name not in self._left_s and self._left_s and self._known >= self.max_connections:
            self._forget(next(iter(self._left_s)))
        try:
            self.sink.add_receiver(site)
        except ValueError as error:
            raise Refusal(f"The station cannot take it: {error}") from None
        self._left_s.pop(site.name, None)
        self.admit(client, site.name)
        self.sink.set_connected(site.name, True)
        self._selection.join(site)
        return client.hello.welcome(self._section.motd if self._section else None)

    def departed(self, feeder: Client, name: str) -> None:
        self._selection.leave(name)
        self._left_s[name] = time.monotonic()
        self.sink.set_connected(name, False)

    def offer(self, update: Update) -> None:
        """A result goes to the clients whose frames it came from."""
        for status in update.receivers:
            if status.name in self.feeders:
                self.feeders[status.name].status = status
        wanting = {name for name, client in self.feeders.items() if client.hello.return_results}
        results = defaultdict(list)
        for track in update.tracks if wanting else ():
            if (names := wanting.intersection(track.receivers)) and (line := replies.result(track)):
                for name in names:
                    results[name].append(line)
        for name, lines in results.items():
            self.feeders[name].send_results(lines)

    def tick(self, now_s: float) -> None:
        super().tick(now_s)
        for name in [name for name, left_s in self._left_s.items() if now_s - left_s > ABSENCE_S]:
            self._forget(name)
        for name, client in self.feeders.items():
            self._selection.hears(name, client.heard)
        for name, wishes in self._selection.wishes({n for n, c in self.feeders.items() if c.listening}).items():
            stop = replies.selection("stop_sending", wishes.stop)
            self.feeders[name].send(replies.selection("start_sending", wishes.start) + stop)
        for client in self.feeders.values():
            client.remind(now_s)

    @property
    def _known(self) -> int:
        return len(self.feeders) + len(self._left_s)

    def _check_admission(self, hello: Hello) -> None:
        if not self._section or not (self._section.allow_anyone or hello.is_on(self._section.allow)):
            raise Refusal(f"Neither the user {hello.user!r} nor its UUID is in the station's mlat_clients.allow.")
        if hello.site.name.casefold() in self._reserved:
            raise Refusal(f"Another receiver is named {hello.site.name!r}. Choose another --user.")

    def _free_name(self, name: str, uuid: str | None) -> None:
        """Names that differ only in case are one, as they are in some file systems."""
        folded = name.casefold()
        for holder in [client for held, client in self.feeders.items() if held.casefold() == folded]:
            if not uuid or holder.hello.uuid != uuid:
                raise Refusal(f"A feeder named {name!r} is already connected.", RETRY_SOON_S)
            holder.refuse(Refusal("A newer connection has the same name and UUID.", RETRY_SOON_S))
        for absent in [held for held in self._left_s if held != name and held.casefold() == folded]:
            self._forget(absent)

    def _forget(self, name: str) -> None:
        del self._left_s[name]
        self.sink.remove_receiver(name)
