"""Fuzzes the listeners' parsers, the mlat-client protocol above all. It opens no socket."""

import asyncio
import json
import logging
import math
import random
import time
import zlib
from typing import Any

import structlog
from fuzzing import cut, fuzz, mutate
from wamstation.config.feeders import MlatClients, PushedBeast
from wamstation.config.fields import check_name
from wamstation.ingest.beast import BeastReader, Tally
from wamstation.inputs.mlat.server import MlatServer
from wamstation.inputs.pushed import PushedServer
from wamstation.messages import TrackReport, Update
from wamstation.settings import Site

UUID = "0123abcd-4567-89ab-cdef-0123456789ab"
SHORT, LONG = "5d1a1a23000000", "8d40621d58c382d690c8ac2863a7"
HELLO = {"version": 3, "user": "a", "uuid": UUID, "lat": 50.0, "lon": 8.0, "alt": 100, "privacy": False}
HELLO |= {"clock_type": "dump1090", "clock_frequency": 12e6, "clock_epoch": None}
HELLO |= {"return_results": True, "return_stats": True}
MESSAGES = [
    {"mlat": {"t": 123_456_789, "m": SHORT}},
    {"ssync": {"t": 86_399_999_999_999, "m": LONG}},
    {"sync": {"et": 5, "em": LONG, "ot": 9, "om": LONG}},
    {"seen": ["abc123", "40621d"]},
    {"lost": ["abc123"]},
    {"rate_report": {"ABC123": 1.9}},
    {"input_connected": "connected"},
    {"input_disconnected": "disconnected"},
    {"clock_reset": {"reason": "mode", "frequency": 10**9, "epoch": "utc_midnight", "mode": "RADARCAPE"}},
    {"clock_jump": True},
    {"heartbeat": {"client_time": 1.5e9}},
]
ODD_VALUES = [None, True, 0, -1, 0.4, 1, 90, -180, 1e10, 2**48, 2**64 - 1, 10**400, 1e308, math.nan, math.inf]
ODD_VALUES += ["", " ", "A", "..", "a/#", "\0", "\ud800", "é" * 48, "e\u0301\u0344" * 30, "ß", "-1", "ff" * 14, "1e3"]
ODD_VALUES += [[], {}, [[]], [None], {"t": {}}, ["f" * 5000], "utc_midnight"]
TOKENS = [b"\n", b'"', b"\\u", b"{", b"[" * 3000, b"9" * 5000, b"\xff\xff", b"\0\0", b"PROXY ", b"\x1a\xe4", b"\x1a"]
TRACK = TrackReport(
    icao="abc123", time=0, lat=0, lon=0, r95_m=9, status="tracking", adsb_check="none", geometric_height_m=0
)


class Wire(asyncio.Transport):
    closed = False

    def write(self, data: Any) -> None:
        assert not self.closed

    def close(self) -> None:
        self.closed = True

    def is_closing(self) -> bool:
        return self.closed

    def get_write_buffer_size(self) -> int:
        return 0


class Sink:
    """Holds a listener to its side of the bargain."""

    def __init__(self) -> None:
        self.names: set[str] = set()
        self.reader = BeastReader()

    def add_receiver(self, site: Site) -> None:
        assert check_name(site.name) == site.name
        assert abs(site.lat) <= 90 and abs(site.lon) <= 180 and abs(site.height_m) < 1e4
        self.names.add(site.name)

    def remove_receiver(self, name: str) -> None:
        self.names.remove(name)

    def set_connected(self, name: str, connected: bool) -> None:
        assert name in self.names

    def feed(self, name: str, data: bytes) -> None:
        assert name in self.names
        self.reader.push(0, data, 0.0)


def bend(rng: random.Random, value: Any, chance: float) -> Any:
    """Still JSON, but with values missing or of the wrong kind."""
    if rng.random() < chance:
        return rng.choice(ODD_VALUES)
    if isinstance(value, dict):
        return {key: bend(rng, item, chance) for key, item in value.items() if rng.random() > chance / 3}
    return [bend(rng, item, chance) for item in value] if isinstance(value, list) else value


def perhaps_mutated(rng: random.Random, data: bytes) -> bytes:
    return mutate(rng, data, TOKENS) if rng.random() < 0.12 else data


def conversation(rng: random.Random) -> bytes:
    compression, deflater = rng.choice(["none", "zlib", "zlib2"]), zlib.compressobj(1)
    hello = bend(rng, HELLO | {"compress": [compression], "user": rng.choice("aAbc")}, 0.04)
    data = perhaps_mutated(rng, json.dumps(hello).encode() + b"\n")
    for _ in range(rng.randrange(6)):
        spelling = rng.choice([(",", ":"), (", ", ": ")])  # only the first, the stock client's, is read in bulk
        messages = [bend(rng, message, 0.1) for message in rng.choices(MESSAGES, k=8)]
        lines = [json.dumps(message, separators=spelling).encode() + b"\n" for message in messages]
        text = perhaps_mutated(rng, b"".join(lines))
        if compression != "none":
            packet = (deflater.compress(text) + deflater.flush(zlib.Z_SYNC_FLUSH))[:-4][:65_535]
            text = len(packet).to_bytes(2) + packet
        data += perhaps_mutated(rng, text)
    return data


def talk(rng: random.Random, server: MlatServer | PushedServer, data: bytes) -> None:
    connection, wire = server.connect(), Wire()
    connection.connection_made(wire)
    for chunk in cut(rng, data):
        if not wire.closed:
            connection.data_received(chunk)
    server.offer(Update(tracks=[TRACK.model_copy(update={"receivers": list(server.feeders)})]))
    server.tick(time.monotonic() + rng.choice([0, 0, 0, 20, 4000]))
    if rng.random() < 0.5:
        connection.connection_lost(None)


async def case(rng: random.Random) -> None:
    """A listener needs a running loop to admit anyone."""
    sink = Sink()
    server = MlatServer(MlatClients(listen=31090, allow_anyone=True, max_connections=2), sink)
    for _ in range(4):
        talk(rng, server, conversation(rng))
    sink.reader.read()
    assert sink.reader.tally[0, Tally.GARBAGE_BYTES] == 0 and len(sink.names) <= 2

    section = PushedBeast(listen=30004, receivers=[{"name": "p", "uuid": UUID, "lat": 1, "lon": 1, "height_m": 1}])
    pushed = PushedServer(section, Sink())
    pushed.reload(section)
    talk(rng, pushed, mutate(rng, b"\x1a\xe4" + UUID.encode() + b"\x1a1" + bytes(9), TOKENS))


if __name__ == "__main__":
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
    with asyncio.Runner() as runner:
        fuzz(lambda rng: runner.run(case(rng)), __doc__)
