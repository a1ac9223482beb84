import asyncio
import re
import socket
import time
from pathlib import Path

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families
from wamstation.messages import SiteError, Update
from wamstation.web import server as module

from tests.support import until
from tests.support.outputs import NOON_S, bare_track, health, receiver, track, web_server

ALERTS = Path(__file__).parents[2] / "deploy" / "alerts.yml"


@pytest.fixture
async def server():
    async with web_server() as started:
        yield started


async def get(server, path, status=200):
    async with aiohttp.request("GET", server.url + path) as response:
        assert response.status == status
        return await (response.json() if response.content_type == "application/json" else response.text())


async def test_aircraft_json_has_the_form_of_readsb(server):
    reports = [track(time=time.time() - 2), track(track_id=2), bare_track(icao="000001", non_icao=True, on_ground=True)]
    server.offer(Update(tracks=reports))
    document = await get(server, "/data/aircraft.json")
    full, bare = document["aircraft"]
    assert document["now"] - full.pop("seen_pos") == pytest.approx(reports[0].time, abs=0.1)
    assert {"lat", "lon", "gs", "track"} < set(full["mlat"])
    expected = {"hex": "3c6444", "type": "mlat", "flight": "DLH4AB  ", "squawk": "7421", "lat": 50.03, "lon": 8.57}
    assert full.items() > (expected | {"alt_baro": 35_000, "alt_geom": 36_000, "gs": 450, "track": 300}).items()
    assert (bare["hex"], bare["alt_baro"], "flight" in bare) == ("~000001", "ground", False)

    server.offer(Update(tracks=[report.model_copy(update={"status": "ended"}) for report in reports]))
    assert (await get(server, "/data/aircraft.json"))["aircraft"] == []


async def test_metrics_follow_the_station_and_serve_every_alert_rule(server):
    name, moved = 'odd "name"\n', SiteError(distance_m=890, bearing_deg=10, lat=50.01, lon=8.5)
    receivers = [receiver(name, faults=["misplaced"], steps=3, site_error=moved), receiver("gone")]
    degraded = health("degraded", outputs={"mqtt": "failing", "web": "ok"})
    server.offer(Update(tracks=[track(adsb_check="disagrees")], receivers=receivers, health=degraded))
    server.offer(Update(removed_receivers=["gone"]))
    text = await get(server, "/metrics")
    families = text_string_to_metric_families(text)
    samples = {(s.name, *sorted(s.labels.values())): s.value for family in families for s in family.samples}
    assert samples["wamstation_status", "degraded"] == 1
    assert samples["wamstation_status", "ok"] == 0
    assert (samples["wamstation_output_up", "mqtt"], samples["wamstation_output_up", "web"]) == (0, 1)
    assert samples["wamstation_aircraft_located", "disagrees"] == 1
    assert samples["wamstation_receiver_fault", "misplaced", name] == 1
    assert samples["wamstation_receiver_clock_steps_total", name] == 3
    assert samples["wamstation_receiver_noise_seconds", name] == pytest.approx(80e-9)
    assert samples["wamstation_receiver_site_error_meters", name] == 890
    assert "gone" not in text
    assert set(re.findall(r"wamstation_\w+", ALERTS.read_text())) <= {key[0] for key in samples}


async def test_healthz_fails_only_when_the_work_has_stopped(server, monkeypatch):
    assert (await get(server, "/healthz"))["status"] == "starting"
    server.offer(Update(health=health("degraded", reasons=["A receiver is away."])))
    assert (await get(server, "/healthz"))["reasons"] == ["A receiver is away."]
    monkeypatch.setattr(module, "STALLED_AFTER_S", 0.0)
    assert (await get(server, "/healthz", status=503))["status"] == "offline"
    assert (await get(server, "/data/station.json"))["stalled"]


async def test_trails_are_bounded_and_end_with_their_track(server):
    for second in range(400):
        server.offer(Update(tracks=[track(time=NOON_S + second)]))
    trail = (await get(server, "/data/trails.json"))["trails"]["3c6444/1"]
    assert [time_s - NOON_S for time_s, _, _ in trail] == list(range(220, 400, 4))
    server.offer(Update(tracks=[track(status="ended")]))
    assert (await get(server, "/data/trails.json"))["trails"] == {}


async def test_a_client_that_does_not_read_is_cut_off_and_others_are_served(server, monkeypatch):
    server.offer(Update(tracks=[track(callsign="X" * 20_000_000)]))
    with socket.create_connection(("127.0.0.1", server.port)) as stuck, monkeypatch.context() as patch:
        patch.setattr(module, "CLIENT_TIMEOUT_S", 0.1)
        stuck.sendall(b"GET /data/tracks.json HTTP/1.1\r\nHost: here\r\n\r\n")
        await until(lambda: server.losses["web"] == 1)
    assert "<canvas" in await get(server, "/")


async def test_one_connection_too_many_is_told_so(server, monkeypatch):
    monkeypatch.setattr(module, "MAX_CONNECTIONS", 0)
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    assert b"503 Too many connections" in await reader.read()
    writer.close()
