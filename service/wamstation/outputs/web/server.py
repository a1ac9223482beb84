"""The HTTP server. It only reads the picture, and a client that stalls is cut off."""

import asyncio
import time
from collections import Counter
from functools import partial
from pathlib import Path
from typing import cast

import structlog
from aiohttp import web

from wamstation.config.outputs import Web
from wamstation.config.overlay import read_overlay
from wamstation.messages import Update
from wamstation.outputs.picture import Picture
from wamstation.outputs.web import page_data
from wamstation.outputs.web.aircraft_json import Fixes, aircraft_parts, receiver_json
from wamstation.outputs.web.connections import Connections, server_log
from wamstation.outputs.web.documents import JSON, Document, Live, as_json
from wamstation.outputs.web.history import History
from wamstation.outputs.web.metrics import SELECTIONS, Metrics
from wamstation.outputs.web.trails import Trails

log = structlog.get_logger()

CLIENT_TIMEOUT_S = 20.0  # to ask for something, and to take the answer
STALLED_AFTER_S = 20.0  # health is worked out every 5 s
# How long a large document is served before it is built again: a little under the time between its changes.
TRACKS_REST_S, STATUS_REST_S = 0.5, 4.0

STATIC = Path(__file__).with_name("static")
_METRICS = "text/plain; version=0.0.4"
_FILE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".json": JSON}
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "default-src 'self'; img-src data:",
    "Vary": "Accept-Encoding",
    "X-Content-Type-Options": "nosniff",
}


class WebServer:
    name = "web"
    trouble = None  # once it listens, only a client can fail

    def __init__(self, settings: Web, station: str, losses: Counter[str]) -> None:
        self._settings, self._station, self._losses = settings, station, losses
        self._picture, self._trails, self._fixes, self._history = Picture(), Trails(), Fixes(), History()
        self._health_at_s = time.monotonic()
        self._files = {
            file.name: Document.of(_FILE_TYPES[file.suffix], file.read_bytes())
            for file in STATIC.iterdir()
            if file.suffix in _FILE_TYPES
        }
        shapes = read_overlay(settings.map_file, warn=lambda _: None) if settings.map_file else []
        self._files["data/map.json"] = Document.of(JSON, as_json(shapes))
        self._data = self._data_documents()
        metrics = Metrics(self._picture, losses)
        self._metrics = {which: Live(_METRICS, STATUS_REST_S, partial(metrics.parts, which)) for which in SELECTIONS}
        self._runner = web.AppRunner(
            self._application(),
            logger=server_log(),
            access_log=None,
            keepalive_timeout=CLIENT_TIMEOUT_S,
            shutdown_timeout=0.5,
        )
        self._listener: asyncio.Server | None = None
        self._connections, self._started, self._draining = Connections(), False, False
        losses["web"] = 0

    async def start(self) -> None:
        listen = self._settings.listen
        await self._runner.setup()
        self._listener = await asyncio.get_running_loop().create_server(self._admit, listen.host, listen.port)
        self._health_at_s = time.monotonic()
        log.info("display ready", url=f"http://{listen}/")

    def offer(self, update: Update) -> None:
        self._picture.offer(update)
        self._history.follow(update.receivers, update.removed_receivers)
        for follower in self._trails, self._fixes:
            follower.follow(update.tracks)
            if update.health:  # the picture may have forgotten tracks whose end was lost
                follower.keep_only(self._picture.tracks)
        if update.health:
            self._health_at_s, self._started = time.monotonic(), True
        if update != Update():
            for live in *self._data.values(), *self._metrics.values():
                live.outdated = True

    async def drain(self) -> None:
        self._draining = True

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
        await self._runner.cleanup()

    def _data_documents(self) -> dict[str, Live]:
        picture = self._picture
        return {
            "aircraft": Live(JSON, TRACKS_REST_S, lambda: aircraft_parts(picture, self._fixes, time.time())),
            "receiver": Live(JSON, STATUS_REST_S, lambda: [as_json(receiver_json(picture))]),
            "tracks": Live(JSON, TRACKS_REST_S, lambda: page_data.tracks_parts(picture)),
            "trails": Live(JSON, STATUS_REST_S, self._trails.parts),
            "station": Live(JSON, STATUS_REST_S, lambda: page_data.station_parts(picture, self._head)),
            "overview": Live(JSON, STATUS_REST_S, lambda: page_data.overview_parts(picture, self._head)),
        }

    def _application(self) -> web.Application:
        application = web.Application()
        add = application.router.add_get
        add("/healthz", self._healthz)
        add("/readyz", self._readyz)
        add("/metrics", self._scrape)
        add("/receivers/{name}", self._receiver_page)
        add("/data/receivers/{name}.json", self._receiver_data)
        for name, live in self._data.items():
            add(f"/data/{name}.json", partial(self._live, live))
        for name, document in self._files.items():
            if name != "receiver.html":
                add("/" if name == "index.html" else f"/{name}", partial(self._answer, document, 200))
        return application

    def _admit(self) -> asyncio.BaseProtocol:
        connection, displaced = self._connections.admit(cast(web.Server, self._runner.server))
        self._losses["web"] += displaced
        return connection

    @property
    def _stalled(self) -> bool:
        return time.monotonic() - self._health_at_s > STALLED_AFTER_S

    @property
    def _head(self) -> dict[str, object]:
        return {"station": self._station, "stalled": self._stalled}

    async def _healthz(self, request: web.Request) -> web.StreamResponse:
        """200 while the daemon does its work. A faulty receiver is no reason to restart it, so `degraded` passes."""
        health = self._picture.health
        if self._stalled:
            reason = f"No health has been worked out for over {STALLED_AFTER_S:g} s."
            health = health.model_copy(update={"status": "offline", "reasons": [reason]})
        status = 503 if health.status == "offline" else 200
        return await self._answer(Document.of(JSON, as_json(health)), status, request)

    async def _readyz(self, request: web.Request) -> web.StreamResponse:
        """200 while feeders may be sent here. A standby has none yet, so that asks nothing of them."""
        faults = {"draining": self._draining, "stalled": self._stalled, "starting": not self._started}
        state = next((name for name, applies in faults.items() if applies), "ready")
        return await self._answer(
            Document.of("text/plain", f"{state}\n".encode()), 200 if state == "ready" else 503, request
        )

    async def _scrape(self, request: web.Request) -> web.StreamResponse:
        if live := self._metrics.get(request.query.get("receivers", "all")):
            return await self._live(live, request)
        mistake = f"The parameter receivers takes one of: {', '.join(SELECTIONS)}.\n"
        return await self._answer(Document.of("text/plain", mistake.encode()), 400, request)

    async def _receiver_page(self, request: web.Request) -> web.StreamResponse:
        """The page also serves a name that is not known: it says so, and waits for that receiver."""
        status = 200 if request.match_info["name"] in self._picture.receivers else 404
        return await self._answer(self._files["receiver.html"], status, request)

    async def _receiver_data(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"]
        known = name in self._picture.receivers
        found = page_data.receiver_document(self._picture, self._history, name) if known else {"error": "unknown name"}
        return await self._answer(Document.of(JSON, as_json(self._head | found)), 200 if known else 404, request)

    async def _live(self, live: Live, request: web.Request) -> web.StreamResponse:
        return await self._answer(await live.document(), 200, request)

    async def _answer(self, document: Document, status: int, request: web.Request) -> web.StreamResponse:
        headers = {**_HEADERS, "Content-Type": f"{document.content_type}; charset=utf-8"}
        if packed := "gzip" in request.headers.get("Accept-Encoding", ""):
            headers["Content-Encoding"] = "gzip"
        response = web.Response(body=document.packed if packed else document.body, status=status, headers=headers)
        try:
            with self._connections.serving(request):
                async with asyncio.timeout(CLIENT_TIMEOUT_S):
                    await response.prepare(request)
                    await response.write_eof()
        except (TimeoutError, ConnectionError) as error:
            self._losses["web"] += isinstance(error, TimeoutError)
            if request.transport:
                request.transport.abort()
        return response
