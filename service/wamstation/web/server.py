"""The HTTP server. It only reads the picture, and a client that stalls is cut off."""

import asyncio
import gzip
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import cast

import structlog
from aiohttp import web
from prometheus_client import generate_latest
from pydantic_core import to_json

from wamstation.config.outputs import Web
from wamstation.messages import Update
from wamstation.publish.picture import Picture
from wamstation.web.aircraft_json import aircraft_json
from wamstation.web.metrics import registry_for
from wamstation.web.trails import Trails

log = structlog.get_logger()

MAX_CONNECTIONS = 200
CLIENT_TIMEOUT_S = 20.0  # to ask for something, and to take the answer
STALLED_AFTER_S = 20.0  # health is worked out every 5 s
CACHE_S = 1.0  # however many clients ask, a document is built once for each update, or this often

STATIC = Path(__file__).with_name("static")
_JSON = "application/json"
_TEXT = "text/plain; version=0.0.4"
_FILE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".json": _JSON}
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "default-src 'self'; img-src data:",
    "Vary": "Accept-Encoding",
    "X-Content-Type-Options": "nosniff",
}


@dataclass
class _Document:
    body: bytes
    content_type: str
    built_s: float = 0.0

    @cached_property
    def packed(self) -> bytes:
        return gzip.compress(self.body, compresslevel=1)


class _Refusal(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        cast(asyncio.Transport, transport).write(b"HTTP/1.1 503 Too many connections\r\nContent-Length: 0\r\n\r\n")
        transport.close()


def _json(value: object) -> bytes:
    return to_json(value, exclude_none=True, inf_nan_mode="null")


class WebServer:
    name = "web"
    trouble = None  # once it listens, only a client can fail

    def __init__(self, settings: Web, station: str, losses: Counter[str]) -> None:
        self._settings, self._station, self._losses = settings, station, losses
        self._picture, self._trails = Picture(), Trails()
        self._health_at_s = time.monotonic()
        self._cache: dict[str, _Document] = {}
        self._runner = web.AppRunner(
            self._application(), access_log=None, keepalive_timeout=CLIENT_TIMEOUT_S, shutdown_timeout=0.5
        )
        self._listener: asyncio.Server | None = None
        losses["web"] = 0

    async def start(self) -> None:
        listen = self._settings.listen
        await self._runner.setup()
        self._listener = await asyncio.get_running_loop().create_server(self._admit, listen.host, listen.port)
        self._health_at_s = time.monotonic()
        log.info("display ready", url=f"http://{listen}/")

    def offer(self, update: Update) -> None:
        self._picture.offer(update)
        if update.health:
            self._health_at_s = time.monotonic()
        if update.tracks or update.health:
            self._trails.follow(self._picture.tracks)
        if update != Update():
            self._cache.clear()

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
        await self._runner.cleanup()

    def _application(self) -> web.Application:
        picture, registry = self._picture, registry_for(self._picture, self._losses)
        live: dict[str, tuple[str, Callable[[], bytes]]] = {
            "/metrics": (_TEXT, lambda: generate_latest(registry)),
            "/data/aircraft.json": (_JSON, lambda: _json(aircraft_json(picture, time.time()))),
            "/data/tracks.json": (_JSON, lambda: _json({"tracks": list(picture.tracks.values())})),
            "/data/trails.json": (_JSON, lambda: _json(self._trails.document())),
            "/data/station.json": (_JSON, lambda: _json(self._station_document())),
        }
        application = web.Application()
        application.router.add_get("/healthz", self._healthz)
        for path, (content_type, build) in live.items():
            application.router.add_get(path, partial(self._live, content_type, build))
        for file in STATIC.iterdir():
            if file.suffix in _FILE_TYPES:
                document = _Document(file.read_bytes(), _FILE_TYPES[file.suffix])
                path = "/" if file.name == "index.html" else f"/{file.name}"
                application.router.add_get(path, partial(self._answer, document, 200))
        return application

    def _admit(self) -> asyncio.BaseProtocol:
        server = self._runner.server
        if server and len(server.connections) < MAX_CONNECTIONS:
            return server()
        self._losses["web"] += 1
        return _Refusal()

    @property
    def _stalled(self) -> bool:
        return time.monotonic() - self._health_at_s > STALLED_AFTER_S

    def _station_document(self) -> dict[str, object]:
        picture = self._picture
        return {
            "station": self._station,
            "stalled": self._stalled,
            "health": picture.health,
            "receivers": [picture.receivers[name] for name in sorted(picture.receivers)],
            "unlocated": picture.unlocated,
            "events": list(picture.events),
        }

    async def _healthz(self, request: web.Request) -> web.StreamResponse:
        """200 while the daemon does its work. A faulty receiver is no reason to restart it, so `degraded` passes."""
        health = self._picture.health
        if self._stalled:
            reason = f"No health has been worked out for over {STALLED_AFTER_S:g} s."
            health = health.model_copy(update={"status": "offline", "reasons": [reason]})
        return await self._answer(_Document(_json(health), _JSON), 503 if health.status == "offline" else 200, request)

    async def _live(self, content_type: str, build: Callable[[], bytes], request: web.Request) -> web.StreamResponse:
        document, now_s = self._cache.get(request.path), time.monotonic()
        if not document or now_s - document.built_s > CACHE_S:
            document = self._cache[request.path] = _Document(build(), content_type, now_s)
        return await self._answer(document, 200, request)

    async def _answer(self, document: _Document, status: int, request: web.Request) -> web.StreamResponse:
        headers = {**_HEADERS, "Content-Type": f"{document.content_type}; charset=utf-8"}
        if packed := "gzip" in request.headers.get("Accept-Encoding", ""):
            headers["Content-Encoding"] = "gzip"
        response = web.Response(body=document.packed if packed else document.body, status=status, headers=headers)
        try:
            async with asyncio.timeout(CLIENT_TIMEOUT_S):
                await response.prepare(request)
                await response.write_eof()
        except (TimeoutError, ConnectionError) as error:
            self._losses["web"] += isinstance(error, TimeoutError)
            if request.transport:
                request.transport.abort()
        return response
