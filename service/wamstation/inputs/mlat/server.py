"""Admits mlat-clients, and keeps each supplied with requests, results and statistics."""

import math
import time
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import structlog

from wamstation.checkpoint import RESUMED_WITHIN_S, KeptFeeder
from wamstation.config.feeders import MlatClients
from wamstation.config.fields import check_name
from wamstation.inputs.limits import RETRY_SOON_S, Limits, Refusal
from wamstation.inputs.listener import Listener
from wamstation.inputs.mlat import replies
from wamstation.inputs.mlat.admission import Admission
from wamstation.inputs.mlat.client import Client
from wamstation.inputs.mlat.frames import Translator
from wamstation.inputs.mlat.handshake import Hello
from wamstation.inputs.mlat.names import Holder, Names
from wamstation.inputs.mlat.selection import choose
from wamstation.inputs.mlat.traffic import MAX_HEARD, Requests, Wishes
from wamstation.messages import Update
from wamstation.ports import FeedSink

log = structlog.get_logger()

ABSENCE_S = 3600.0  # a feeder that has left shows as disconnected for this long, and is then forgotten
PRESUMED_FOR_S = 30.0  # a client says what it hears within 20 s, unless that is nothing
# The pipeline has something to say every second. After the first of these without, its tracks are not lost: it is held
# up. Within the second, health says whether that is overload.
HELD_UP_S, HEALTH_WITHIN_S = 2.0, 10.0


class MlatServer(Listener[Client]):
    protocol = "mlat-client"

    def __init__(
        self,
        section: MlatClients,
        sink: FeedSink,
        limits: Limits | None = None,
        reserved: Iterable[str] = (),
        kept: Iterable[KeptFeeder] = (),
    ) -> None:
        """`reserved` are the names of other receivers, which no client may take. The `kept` fed an earlier run."""
        super().__init__(section, limits or Limits())
        self.sink = sink
        self._requests = Requests()
        warm_up()
        self._names, self._kept = Names(), list(kept)
        self._overloaded, self._offered_s, self._held_up_s = False, math.inf, -math.inf
        self.reload(section, reserved)

    def reload(self, section: MlatClients | None, reserved: Iterable[str] = ()) -> None:
        self._section = section
        self._admission = Admission(section, reserved)
        self._requests.send_everything = bool(section and section.send_everything)
        self.follow(section)
        if section and not section.allow and not section.allow_anyone:
            log.warning("no mlat-client is admitted: list them in mlat_clients.allow, or set allow_anyone = true")
        for holder in self._names:
            try:
                self._admission.check(holder.hello, holder.peer, holder.name)
            except Refusal as refusal:
                if holder.client:
                    holder.client.refuse(refusal)
                self._forget(holder)
            else:
                with suppress(ValueError):  # a dialled receiver has just taken its name
                    self.sink.add_receiver(self._admission.site_of(holder.hello, holder.name))

    async def start(self) -> None:
        """The feeders of an earlier run are absent, as if they had only hung up."""
        for kept in self._kept[: self.max_connections]:
            with suppress(ValueError, Refusal):
                hello = Hello.model_validate(kept.hello)
                self._admission.check(hello, kept.peer, check_name(kept.name))
                self.sink.add_receiver(self._admission.site_of(hello, kept.name))
                self.sink.set_connected(kept.name, False)
                left_s, sending = time.monotonic() - kept.absent_s, kept.sending[:MAX_HEARD]
                self._names.recall(Holder(kept.name, hello, kept.peer, None, left_s, sending))
        self._kept = []
        await super().start()

    def kept(self) -> list[KeptFeeder]:
        return [
            KeptFeeder(
                name=holder.name,
                hello=holder.hello.identity(),
                peer=holder.peer,
                absent_s=0.0 if holder.client else time.monotonic() - holder.left_s,
                sending=list(self._sending(holder)),
            )
            for holder in self._names
        ]

    def connect(self) -> Client:
        return Client(self, self.sink, self.identify, self._prompt)

    def identify(self, client: Client) -> dict[str, Any]:
        """Admit a client that has said hello and return its welcome, or raise Refusal."""
        hello, admission = client.hello, self._admission
        admission.check(hello, client.peer, hello.site.name)  # first, so that a stranger learns nothing of the names
        name = self._names.choose(client, admission.is_open, admission.reserved, time.monotonic())
        admission.check(hello, client.peer, name)
        self._make_way(client, name)
        site = admission.site_of(hello, name)
        try:
            self.sink.add_receiver(site)
        except ValueError as error:
            raise Refusal(f"The station cannot take it: {error}") from None
        if last := self._names.holder(name):
            client.presumed = set(self._sending(last))
        self._names.give(name, client)
        self.admit(client, name)
        self.sink.set_connected(name, True)
        self._requests.join(site)
        self._requests.resume(name, client.presumed)
        renamed = f"The name {hello.site.name!r} is in use, so this feeder is {name!r}." * (name != hello.site.name)
        motd = self._section.motd if self._section else None
        return hello.welcome(f"{motd or ''} {renamed}".strip())

    def departed(self, feeder: Client, name: str) -> None:
        self._names.leave(name, self._requests.sending(name), time.monotonic())
        self._requests.leave(name)
        self.sink.set_connected(name, False)

    def offer(self, update: Update) -> None:
        """A result goes to the clients whose frames it came from, or could have."""
        self._offered_s = time.monotonic()
        if update.health:
            self._overloaded = update.health.overloaded
        for status in update.receivers:
            if status.name in self.feeders:
                self.feeders[status.name].status = status
                self._requests.note_status(status)
        if not update.tracks:
            return
        wanting = {name for name, client in self.feeders.items() if client.takes_results}
        results = defaultdict(list)
        for track in update.tracks:
            audience = self._requests.note_track(track)
            if wanting and (line := replies.result(track)):
                for name in wanting.intersection([*track.receivers, *audience]):
                    results[name].append(line)
        for name, lines in results.items():
            self.feeders[name].send(lines)

    def tick(self, now_s: float) -> None:
        super().tick(now_s)
        for holder in self._names:
            if not holder.client and now_s - holder.left_s > ABSENCE_S:
                self._forget(holder)
        for name, client in self.feeders.items():
            if client.presumed and now_s - client.opened_s > PRESUMED_FOR_S:
                client.has_news, client.presumed = True, set()
            if client.has_news:
                client.has_news = False
                self._requests.hears(name, client.heard | client.presumed)
        if now_s - self._offered_s > HELD_UP_S:
            self._held_up_s = now_s
        self._requests.busy = self._overloaded or now_s < self._held_up_s + HEALTH_WITHIN_S
        listening = {name for name, client in self.feeders.items() if client.listening}
        for name, wishes in self._requests.wishes(listening, now_s).items():
            self.feeders[name].send_soon(_lines(wishes))
        for client in self.feeders.values():
            client.tick(now_s)

    def _prompt(self, client: Client) -> None:
        if client.name:
            client.send(_lines(self._requests.take_wishes(client.name)))

    def _sending(self, holder: Holder) -> Collection[int]:
        if holder.client:
            return self._requests.sending(holder.name)
        return holder.sending if time.monotonic() - holder.left_s < RESUMED_WITHIN_S else ()

    def _make_way(self, client: Client, name: str) -> None:
        """Free this name and a place for it, or raise Refusal with nothing changed."""
        surplus, holder = self._names.surplus(client, name), self._names.holder(name)
        self.check_room(holder.name if holder else name)
        if surplus:
            self._forget(surplus)
        if holder:
            if holder.client:
                holder.client.refuse(Refusal("A newer connection of the same feeder has its name.", RETRY_SOON_S))
            # Whether a receiver carries on would tell a stranger that it has guessed a private position.
            guessing = holder.hello.privacy and not holder.hello.owner and holder.peer != client.peer
            if holder.name != name or guessing:
                self._forget(holder)
        elif len(self._names) >= self.max_connections and (absent := self._names.least_missed()):
            self._forget(absent)

    def _forget(self, holder: Holder) -> None:
        self._names.forget(holder.name)
        self.sink.remove_receiver(holder.name)


def _lines(wishes: Wishes) -> list[bytes]:
    return replies.selection("start_sending", wishes.start) + replies.selection("stop_sending", wishes.stop)


def warm_up() -> None:
    """Compile the kernels before any client has to wait for that."""
    Translator(0.0, None).reports(b"\n", 0)
    choose(np.zeros((0, 3)), 0.0, np.zeros(0), np.zeros(0, np.int64), np.zeros(0, bool), np.zeros(0, bool), 0)
