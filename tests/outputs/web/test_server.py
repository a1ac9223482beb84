import asyncio
import json
import re
import socket
import time
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families
from structlog.testing import capture_logs
from wamstation.messages import SiteError, Update
from wamstation.outputs.picture import FORGET_AFTER_HEALTHS
from wamstation.outputs.web import connections
from wamstation.outputs.web import server as module

from tests.support import until
from tests.support.outputs import NOON_S, bare_track, downlinking_track, get, health, mode_ac_track, receiver, track

ALERTS = Path(__file__).parents[3] / "deploy" / "alerts.yml"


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
    samples = samples_of(text)
    assert samples["wamstation_status", "degraded"] == 1
    assert samples["wamstation_status", "ok"] == 0
    assert (samples["wamstation_output_up", "mqtt"], samples["wamstation_output_up", "web"]) == (0, 1)
    assert samples["wamstation_aircraft_located", "disagrees"] == 1
    assert samples["wamstation_receiver_fault", "misplaced", name] == 1
    assert samples["wamstation_receiver_clock_steps_total", name] == 3
    assert samples["wamstation_receiver_noise_seconds", name] == pytest.approx(80e-9)
    assert samples["wamstation_receiver_site_error_meters", name] == 890
    assert "gone" not in text
    alerted_on = set(re.findall(r"wamstation_\w+", ALERTS.read_text()))
    assert alerted_on and alerted_on <= {key[0] for key in samples}


def samples_of(text):
    families = text_string_to_metric_families(text)
    return {(s.name, *sorted(s.labels.values())): s.value for family in families for s in family.samples}


async def test_metrics_of_a_large_network_can_be_cut_to_the_faulty_and_are_always_summed(server):
    receivers = [receiver(f"rx{number}", counts={"frames": 10**12, 'a"\\': 1}) for number in range(250)]
    server.offer(Update(receivers=[*receivers, receiver("x", faults=["noisy"]), receiver("y", state="disconnected")]))
    for query, listed in ("", 252), ("?receivers=faulty", 2), ("?receivers=none", 0):
        samples = samples_of(await get(server, f"/metrics{query}"))
        assert sum(key[0] == "wamstation_receiver_frames_per_second" for key in samples) == listed
        assert samples["wamstation_receivers_in_state", "synchronised"] == 251
        assert [samples["wamstation_receivers_with_fault", fault] for fault in ("noisy", "late")] == [1, 0]
    samples = samples_of(await get(server, "/metrics"))
    assert samples["wamstation_receiver_counts_total", "frames", "rx249"] == 10**12
    assert samples["wamstation_receiver_counts_total", 'a"\\', "rx0"] == 1
    assert "one of: all, faulty, none" in await get(server, "/metrics?receivers=some", status=400)


async def test_long_lists_come_whole_and_the_overview_has_the_worst_first(server):
    odd = [receiver("w", state="waiting"), receiver("x", state="disconnected"), receiver("y", faults=["late"])]
    receivers = [receiver(f"rx{number:03}", peers=["w"]) for number in range(300)] + odd
    server.offer(Update(receivers=receivers, tracks=[track(track_id=number) for number in range(201)]))
    listed = (await get(server, "/data/overview.json"))["receivers"]
    assert [(each["name"], each["tone"]) for each in listed[:4]] == [
        *(("y", "fault"), ("x", "fault"), ("w", "idle"), ("rx000", "good"))
    ]
    assert len(listed) == 303 and "peers" not in listed[3]
    in_full = (await get(server, "/data/station.json"))["receivers"]
    assert in_full == [json.loads(status.to_json()) for status in receivers]
    assert len((await get(server, "/data/tracks.json"))["tracks"]) == 201
    assert len((await get(server, "/data/trails.json"))["trails"]) == 201


async def test_a_trail_whose_end_was_lost_is_forgotten(server):
    server.offer(Update(tracks=[track()]))
    for _ in range(2 * FORGET_AFTER_HEALTHS):
        server.offer(Update(health=health()))
    assert (await get(server, "/data/trails.json"))["trails"] == {}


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


async def test_the_idle_connections_of_the_greediest_address_give_way(server, monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 5)
    polite = await asyncio.open_connection("127.0.0.1", server.port, local_addr=("127.0.0.2", 0))
    held = []
    for opening in [b"", b"GET /heal"] * 5:
        held.append(await asyncio.open_connection("127.0.0.1", server.port))
        held[-1][1].write(opening)
    assert (await get(server, "/healthz"))["status"] == "starting"
    assert await held[0][0].read() == b""
    polite[1].write(b"GET /healthz HTTP/1.0\r\n\r\n")
    assert b" 200 " in await polite[0].readline()
    for _, writer in polite, *held:
        writer.close()


async def test_malformed_requests_cost_the_log_one_line(server, caplog):
    with capture_logs() as logs:
        for request in [b"GET / HTTP/9\r\n\r\n", b"\x16\x03\x01\r\n\r\n", b"GET /" + b"x" * 9000] * 5:
            reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
            writer.write(request)
            assert b" 400 " in await reader.readline()
            writer.close()
    assert [line["event"] for line in logs] == ["malformed web requests"] and not caplog.records


async def test_it_is_ready_from_the_first_health_until_it_drains(server):
    async def answer():
        reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
        writer.write(b"GET /readyz HTTP/1.0\r\n\r\n")
        words = (await reader.read()).split()
        writer.close()
        return words[1], words[-1]

    assert await answer() == (b"503", b"starting")
    server.offer(Update(health=health("degraded")))
    assert await answer() == (b"200", b"ready")
    await server.drain()
    assert await answer() == (b"503", b"draining") and (await get(server, "/healthz"))["status"] == "degraded"


async def test_a_mode_ac_track_is_marked_in_aircraft_json_and_counted_in_the_metrics(server):
    server.offer(Update(tracks=[track(icao="a1b2c3"), mode_ac_track(fix_age_s=4.0, frame_age_s=1.0)]))
    mode_s, mode_ac = (await get(server, "/data/aircraft.json"))["aircraft"]
    assert [(each["hex"], each.get("mode_ac")) for each in (mode_s, mode_ac)] == [("a1b2c3", None), ("~a1b2c3", True)]
    assert (mode_ac["type"], mode_ac["squawk"], mode_ac.get("flight")) == ("mlat", "7000", None)
    assert mode_ac["seen_pos"] - mode_ac["seen"] == pytest.approx(3, abs=0.11)
    samples = samples_of(await get(server, "/metrics"))
    assert (samples["wamstation_aircraft_mode_ac",], samples["wamstation_aircraft_located", "none"]) == (1, 2)


async def test_aircraft_json_has_what_is_downlinked_under_readsbs_keys(server):
    server.offer(Update(tracks=[downlinking_track()]))
    (aircraft,) = (await get(server, "/data/aircraft.json"))["aircraft"]
    expected = {"nav_altitude_mcp": 3008, "nav_qnh": 1020.0, "roll": 2.1, "track_rate": 0.12, "tas": 424, "ias": 252}
    expected |= {"mach": 0.42, "mag_heading": 42.7, "baro_rate": -1920}
    assert {key: aircraft.get(key) for key in expected} == expected
    assert (aircraft["acas_ra"]["advisory"], aircraft["acas_ra"]["threat_id_hex"]) == ("Descend", "4ca122")


async def test_an_aided_track_moves_on_in_aircraft_json(server):
    server.offer(Update(tracks=[track(fix_age_s=0.0)]))
    server.offer(Update(tracks=[track(time=time.time(), lat=51.0, fix_age_s=100.0, aided=True)]))
    (aircraft,) = (await get(server, "/data/aircraft.json"))["aircraft"]
    assert aircraft["lat"] == 51 and aircraft["seen_pos"] < 95
