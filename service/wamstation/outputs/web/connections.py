"""Keeps strangers from holding the web server: idle connections give way, and bad requests cost the log little."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import structlog
from aiohttp import web
from aiohttp.http import HttpProcessingError

log = structlog.get_logger()

MAX_CONNECTIONS = 200
_COMPLAINTS_APART_S = 60.0


class Connections:
    def __init__(self) -> None:
        self._used_s: dict[web.RequestHandler, float] = {}
        self._busy: set[web.RequestHandler] = set()

    def admit(self, server: web.Server) -> tuple[web.RequestHandler, bool]:
        """A new connection, and whether another had to go for it.

        That is one of the address that holds the most: an idle one if it has any, and the one longest unused.
        """
        now_s = time.monotonic()
        self._used_s = {each: self._used_s.get(each, now_s) for each in server.connections if each.transport}
        surplus = len(self._used_s) + 1 - MAX_CONNECTIONS
        if surplus > 0:
            host = {each: _host(each) for each in self._used_s}
            held = Counter(host.values())
            ranked = sorted(host, key=lambda each: (-held[host[each]], each in self._busy, self._used_s[each]))
            for each in ranked[:surplus]:
                cast(asyncio.Transport, each.transport).abort()
        return server(), surplus > 0

    @contextmanager
    def serving(self, request: web.Request) -> Iterator[None]:
        connection = request.protocol
        self._busy.add(connection)
        try:
            yield
        finally:
            self._busy.discard(connection)
            if connection in self._used_s:
                self._used_s[connection] = time.monotonic()


def _host(connection: web.RequestHandler) -> str:
    peer = cast(asyncio.Transport, connection.transport).get_extra_info("peername")
    return str(peer[0]) if peer else ""


class _BadRequests(logging.Filter):
    """aiohttp logs each with a traceback. A fault of our own still gets one."""

    def __init__(self) -> None:
        super().__init__()
        self._count, self._told_s = 0, -_COMPLAINTS_APART_S

    def filter(self, record: logging.LogRecord) -> bool:
        if not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)):
            return True
        self._count += 1
        if time.monotonic() - self._told_s >= _COMPLAINTS_APART_S:
            log.warning("malformed web requests", count=self._count)
            self._count, self._told_s = 0, time.monotonic()
        return False


def server_log() -> logging.Logger:
    logger = logging.getLogger("aiohttp.server")
    logger.filters = [_BadRequests()]
    return logger
