"""Tells whoever watches the process how it is doing: systemd, and the reader of the log."""

import os
import socket
from contextlib import suppress

import structlog

from wamstation.messages import Health, Update

log = structlog.get_logger()


def notify(state: str) -> None:
    """systemd's readiness protocol: one datagram to the socket that it names. Does nothing elsewhere."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)


class Supervisor:
    """The last service to start. The watchdog is fed by health, so it also notices a pipeline that hangs."""

    def __init__(self) -> None:
        self._status: str | None = None
        self._faults: dict[str, frozenset[str]] = {}

    async def start(self) -> None:
        notify("READY=1")
        log.info("started")

    def offer(self, update: Update) -> None:
        for event in update.events:
            log.info(event.kind, **event.model_dump(include={"text", "icao", "receiver"}, exclude_none=True))
        for name in update.removed_receivers:
            self._faults.pop(name, None)
        for status in update.receivers:
            known, self._faults[status.name] = self._faults.get(status.name, frozenset()), frozenset(status.faults)
            if self._faults[status.name] - known:
                log.warning("receiver fault", receiver=status.name, faults=status.faults, advice=status.advice)
        if update.health:
            self._show(update.health)

    async def stop(self) -> None:
        notify("STOPPING=1")
        log.info("stopping")

    def _show(self, health: Health) -> None:
        summary = f"{health.receivers_synchronised} of {health.receivers} receivers, {health.aircraft_located} aircraft"
        notify(f"WATCHDOG=1\nSTATUS={health.status}: {summary}")
        if health.status != self._status:
            self._status = health.status
            say = log.warning if health.status == "degraded" else log.info
            say("health changed", status=health.status, reasons=health.reasons)
