"""Sends ASTERIX over UDP, and gives tracks and receivers the small numbers that it knows them by."""

import asyncio
import socket
import time
from collections import Counter, deque
from collections.abc import Container, Hashable, Iterable
from itertools import repeat
from typing import Generic, TypeVar

import structlog

from wamstation.base.runtime.errors import cause_of
from wamstation.base.runtime.tasks import cancel, keep_running
from wamstation.config.outputs import MAX_ASTERIX_RECEIVERS, Asterix
from wamstation.messages import Health, TrackReport, Update
from wamstation.outputs.asterix import categories
from wamstation.outputs.asterix.plane import Placed, place
from wamstation.outputs.picture import Picture, TrackKey, key_of

log = structlog.get_logger()

MAX_TRACK_NUMBER = 4095  # I020/161 has twelve bits
RESTING_NUMBERS = 256  # a display must have dropped a track before another has its number
SEND_BUFFER_BYTES = 1 << 20  # all of a second's reports leave in one burst
MAX_WAITING = 50_000  # tracks, for the next cycle: as many as a merge can have
EARLY_S = 0.05  # a sleep may end this long before the wall clock has reached the cycle's start

_Key = TypeVar("_Key", bound=Hashable)


class Numbers(Generic[_Key]):
    """Hands out 1 to `highest`. A number that has just come back is the last to go to another key."""

    def __init__(self, highest: int) -> None:
        self._free = dict.fromkeys(range(1, highest + 1))  # an ordered set
        self._resting: deque[tuple[int, _Key]] = deque(maxlen=RESTING_NUMBERS)
        self.given: dict[_Key, int] = {}

    def of(self, key: _Key, wanted: int = 0) -> int | None:
        if key not in self.given and self._free:
            if wanted not in self._free or any(number == wanted and had != key for number, had in self._resting):
                wanted = next(iter(self._free))
            del self._free[wanted]
            self.given[key] = wanted
        return self.given.get(key)

    def keep_only(self, keys: Container[_Key]) -> None:
        for key in [key for key in self.given if key not in keys]:
            self._free[number := self.given.pop(key)] = None
            self._resting.append((number, key))


class AsterixSender:
    name = "asterix"

    def __init__(self, settings: Asterix, losses: Counter[str]) -> None:
        self._settings, self._losses = settings, losses
        self._waiting: dict[TrackKey, TrackReport] = {}
        self._cycles: asyncio.Task[None] | None = None
        self._picture = Picture()
        self._tracks = Numbers[TrackKey](MAX_TRACK_NUMBER)
        self._receivers = Numbers[str](MAX_ASTERIX_RECEIVERS)
        for name in settings.receivers:
            self._receivers.of(name)
        self._socket: socket.socket | None = None
        self.trouble: str | None = None
        losses["asterix"] = 0

    async def start(self) -> None:
        settings, loop = self._settings, asyncio.get_running_loop()
        found = await loop.getaddrinfo(settings.destination.host, settings.destination.port, type=socket.SOCK_DGRAM)
        family, self._address = found[0][0], found[0][4]
        self._socket = sender = socket.socket(family, socket.SOCK_DGRAM)
        sender.setblocking(False)
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        if family == socket.AF_INET:
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, settings.multicast_ttl)
            try:
                sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, settings.multicast_interface.packed)
            except OSError as error:
                sender.close()
                cause = f"asterix.multicast_interface is {settings.multicast_interface}, not an address of this machine"
                raise OSError(cause) from error
        if period_s := settings.period_s:
            self._cycles = keep_running(self.name, lambda: self._keep_cycling(period_s))

    def offer(self, update: Update) -> None:
        status_before = self._picture.health.status
        self._picture.offer(update)
        for name in sorted(status.name for status in update.receivers if status.name not in self._receivers.given):
            if number := self._receivers.of(name):
                log.info("receiver numbered for ASTERIX", receiver=name, number=number)
        if self._settings.period_s:
            self._hold(update.tracks)
        else:
            self._send_targets(update.tracks)
        if update.removed_receivers:
            self._receivers.keep_only({*self._picture.receivers, *self._settings.receivers})
        if update.health:
            kind = categories.PERIODIC if update.health.status == status_before else categories.EVENT
            self._send_status(kind, update.health)

    async def stop(self) -> None:
        await cancel(self._cycles)
        if self._socket:
            if self._waiting:
                self._send_cycle()
            self._send_status(categories.EVENT, Health(status="offline", reasons=[]))
            self._socket.close()
            self._socket = None

    def _hold(self, reports: list[TrackReport]) -> None:
        for report in reports:
            if key_of(report) in self._waiting or len(self._waiting) < MAX_WAITING:
                self._waiting[key_of(report)] = report
            else:
                self._losses["asterix"] += 1

    async def _keep_cycling(self, period_s: float) -> None:
        """On whole multiples of the period. A second's reports come in the middle of the next, clear of the edges."""
        while True:
            await asyncio.sleep(period_s + EARLY_S - (time.time() + EARLY_S) % period_s)
            self._send_cycle()

    def _send_cycle(self) -> None:
        """Each track's newest report, under its own time. None is sent twice, or moved on by prediction."""
        reports, self._waiting = list(self._waiting.values()), {}
        start = categories.status_record(
            self._settings, categories.START_OF_CYCLE, time.time(), self._picture.health, {}
        )
        self._send(categories.STATUS, [start])
        self._send_targets(reports)

    def _send_targets(self, reports: list[TrackReport]) -> None:
        origin = self._settings.reference_point
        self._send(categories.TARGETS, map(self._target, reports, place(reports, origin) if origin else repeat(None)))
        self._tracks.keep_only(self._picture.tracks)

    def _target(self, report: TrackReport, placed: Placed | None) -> bytes:
        wanted = (report.track_id - 1) % MAX_TRACK_NUMBER + 1  # so that a restart keeps the numbers with the ids
        numbers = self._receivers.given
        contributors = {numbers[name] for name in report.receivers if name in numbers}
        return categories.target_record(
            self._settings, report, placed, self._tracks.of(key_of(report), wanted), contributors
        )

    def _send_status(self, kind: int, health: Health) -> None:
        numbers = self._receivers.given
        receivers = {numbers[name]: status for name, status in self._picture.receivers.items() if name in numbers}
        time_s = time.time() if health.time is None else health.time
        self._send(categories.STATUS, [categories.status_record(self._settings, kind, time_s, health, receivers)])

    def _send(self, category: int, records: Iterable[bytes]) -> None:
        if not self._socket:
            return
        for datagram in categories.datagrams(category, records):
            try:
                self._socket.sendto(datagram, self._address)
            except OSError as error:
                self._losses["asterix"] += 1
                if not self.trouble:
                    log.warning("cannot send ASTERIX", to=str(self._settings.destination), cause=cause_of(error))
                self.trouble = f"ASTERIX cannot be sent: {cause_of(error)}."
            else:
                self.trouble = None
