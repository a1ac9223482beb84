"""Messages to offer to outputs."""

from collections import Counter
from contextlib import asynccontextmanager

import aiohttp
from wamstation.base.modes import registers
from wamstation.base.runtime.tasks import running
from wamstation.config.outputs import Web
from wamstation.messages import Health, ReceiverStatus, Register, TrackReport, Transponder
from wamstation.outputs.web.server import WebServer

from tests.support import free_port

NOON_S = 1_750_075_200.0  # 2025-06-16 12:00:00 UTC


def track(**changes):
    """A report with every common field."""
    usual = {
        "icao": "3c6444",
        "time": NOON_S + 0.5,
        "lat": 50.03,
        "lon": 8.57,
        "r95_m": 60.0,
        "status": "tracking",
        "adsb_check": "none",
        "track_id": 1,
        "pressure_altitude_ft": 35_000,
        "geometric_height_m": 10_972.8,
        "ground_speed_kt": 450.0,
        "track_deg": 300.0,
        "vertical_rate_fpm": -1280,
        "covariance_m2": (400.0, -100.0, 900.0),
        "callsign": "DLH4AB",
        "squawk": "7421",
        "receivers": ["a", "b", "c", "d"],
    }
    return TrackReport(**usual | changes)


def bare_track(**changes):
    """A report with only the fields that every one has."""
    required = {name for name, field in TrackReport.model_fields.items() if field.is_required()}
    return TrackReport(**track().model_dump(include=required) | changes)


def mode_ac_track(**changes):
    """A light aircraft that has only Mode A/C."""
    marks = {"icao": "a1b2c3", "track_id": 2_000_001, "mode_ac": True, "non_icao": True, "callsign": None}
    flight = {"squawk": "7000", "pressure_altitude_ft": 3500, "ground_speed_kt": 100.0, "vertical_rate_fpm": 0}
    return track(**marks | flight | {"geometric_height_m": 1100.0, "r95_m": 150.0, "fix_age_s": 2.0} | changes)


def downlinking_track(**changes):
    """With every register, and an advisory to descend."""
    parts = {
        "selected": registers.selected(0x85E42F31300000),
        "track_and_turn": registers.track_and_turn(0x81951536E024D4),
        "heading_and_speed": registers.heading_and_speed(0x8F39F91A7E27C4),
        "advisory": registers.advisory(0x30E20005328488),
        "transponder": Transponder(altitude_step_ft=25, data_link=Register(bits="10010080f50000", age_s=100)),
    }
    return track(**parts | changes)


def receiver(name, **changes):
    usual = {"time": NOON_S, "state": "synchronised", "lat": 50.0, "lon": 8.5, "height_m": 150.0, "noise_ns": 80.0}
    return ReceiverStatus(name=name, **usual | changes)


def private(name, **changes):
    return receiver(name, lat=None, lon=None, height_m=None, **changes)


def health(status="ok", **changes):
    return Health(status=status, **{"reasons": [], "time": NOON_S} | changes)


@asynccontextmanager
async def web_server(**settings):
    """A running server, with its address as `url` and its counter as `losses`."""
    port, losses = free_port(), Counter()
    server = WebServer(Web(listen=port, **settings), "main", losses)
    server.port, server.url, server.losses = port, f"http://127.0.0.1:{port}", losses
    async with running([server]):
        yield server


async def get(server, path, status=200):
    async with aiohttp.request("GET", server.url + path) as response:
        assert response.status == status
        return await (response.json() if response.content_type == "application/json" else response.text())
