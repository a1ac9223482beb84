"""Two stations and the merge command, in real time through a real broker."""

import asyncio
import itertools
import json
import subprocess
from contextlib import AsyncExitStack
from dataclasses import replace

import numpy as np
import pytest
from wamstation.base.geodesy import to_ecef
from wamstation.config.station import Config
from wamstation.daemon.station import Station
from wamstation.messages import TrackReport
from wamstation.pipeline import warm_up
from wamstation.simulate import Flight, LiveFeeds, Receiver, Region, Scenario, random_flights

from tests.support import PATIENCE_S, WAMSTATION, until
from tests.support.mqtt import Subscriber

WEST, MIDDLE, EAST = (Region(50.0, lon, 35_000) for lon in (7.4, 8.5, 9.6))
CROSSING, SHARED, WEST_ONLY = "c00001", "c00002", "c00003"
SPEED_M_PER_S, ENTERS_EAST_S, LEAVES_WEST_S = 300, 17, 20


def receiver(name, region, east_m, north_m, edge_s=None):
    """With `edge_s`, its range ends where the crossing aircraft is at that time."""
    made = Receiver(name, *region.place(east_m, north_m), rate_ppm=east_m / 1000, detection=1.0)
    if edge_s is None:
        return made
    edge = to_ecef(*MIDDLE.place(SPEED_M_PER_S * edge_s, 0), 10_000)
    return replace(made, range_m=float(np.linalg.norm(edge - to_ecef(made.lat, made.lon, made.height_m))))


def scenario():
    """Four receivers of each station's own, and one between them that both use."""
    corners = list(itertools.product((-30_000, 30_000), (-45_000, 45_000)))
    receivers = [receiver(f"west{n}", WEST, *corner, LEAVES_WEST_S) for n, corner in enumerate(corners)]
    receivers += [receiver(f"east{n}", EAST, *corner, ENTERS_EAST_S) for n, corner in enumerate(corners)]
    flights = [
        Flight(CROSSING, MIDDLE.lat, MIDDLE.lon, speed_m_per_s=SPEED_M_PER_S, adsb=True),
        Flight(
            SHARED, *MIDDLE.place(SPEED_M_PER_S * (ENTERS_EAST_S + LEAVES_WEST_S) / 2, 0), speed_m_per_s=0, adsb=True
        ),
        Flight(WEST_ONLY, WEST.lat, WEST.lon, adsb=True),
        *random_flights(8, WEST, 60, adsb_share=1, seed=1),
        *random_flights(8, EAST, 60, adsb_share=1, seed=2),
    ]
    return Scenario((*receivers, receiver("both", MIDDLE, 0, 20_000)), tuple(flights), duration_s=10 * PATIENCE_S)


async def start(name, feeds, broker_port, cleanup):
    """Run a station, and return the event that stops it."""
    receivers = [
        {"name": s.name, "lat": s.lat, "lon": s.lon, "height_m": s.height_m, "host": "127.0.0.1", "port": port}
        for s, port in zip(feeds.scenario.sites(), feeds.ports.values(), strict=True)
        if s.name.startswith((name, "both"))
    ]
    stop = asyncio.Event()
    task = asyncio.create_task(Station(Config(station=name, mqtt={"port": broker_port}, receivers=receivers)).run(stop))
    cleanup.push_async_callback(asyncio.wait_for, task, PATIENCE_S)
    cleanup.callback(stop.set)
    return stop


@pytest.mark.slow
async def test_an_aircraft_crosses_between_stations_and_one_station_stops(mosquitto, tmp_path):
    def merged(icao):
        return heard.on(f"wam/all/tracks/{icao}")

    config = tmp_path / "merge.toml"
    config.write_text(
        f'station = "all"\n[mqtt]\nport = {mosquitto.port}\n[merge]\nstations = ["west", "east"]\n'
        '[track_log]\npath = "tracks.jsonl"\n'
    )
    async with AsyncExitStack() as cleanup:
        heard = cleanup.enter_context(Subscriber(mosquitto.port))
        merge = cleanup.enter_context(subprocess.Popen([*WAMSTATION, "merge", "--config", config]))
        cleanup.callback(merge.kill)
        warm_up()
        await until(lambda: heard.latest("wam/all/health"))
        feeds = LiveFeeds(scenario())
        await feeds.start()
        cleanup.push_async_callback(feeds.stop)
        stop_west = await start("west", feeds, mosquitto.port, cleanup)
        await start("east", feeds, mosquitto.port, cleanup)

        left_west_s = feeds.scenario.epoch_s + LEAVES_WEST_S + 2
        await until(lambda: heard.latest(f"wam/all/tracks/{CROSSING}").get("time", 0) > left_west_s)
        await until(lambda: merged(CROSSING)[-1]["source"] == "east")
        assert heard.latest(f"wam/all/tracks/{WEST_ONLY}")["status"] == "tracking"
        stop_west.set()
        await until(lambda: "west is offline" in " ".join(heard.latest("wam/all/health")["reasons"]))
        before = {icao: len(merged(icao)) for icao in (CROSSING, SHARED)}
        await until(lambda: all(len(merged(icao)) >= count + 2 for icao, count in before.items()))
        assert merged(WEST_ONLY)[-1]["status"] == "ended"
        await until(lambda: not heard.latest("wam/all/receivers/west0"))
        assert heard.latest("wam/all/receivers/both")["state"] == "synchronised"

        merge.terminate()
        assert await asyncio.to_thread(merge.wait, PATIENCE_S) == 0
        await until(lambda: heard.latest("wam/all/health")["status"] == "offline")

    assert heard.on(f"wam/west/tracks/{SHARED}")
    assert merged(CROSSING)[0]["source"] == "west"
    for icao in CROSSING, SHARED:
        *live, last = (TrackReport(**payload) for payload in merged(icao))
        assert (merged(icao)[-1]["source"], last.status) == ("east", "ended")
        assert {(report.track_id, report.status == "ended") for report in live} == {(last.track_id, False)}
        assert np.diff([report.time for report in live]).min() > 0.5
        assert feeds.truth.errors_m(live).max() < 500
    logged = [json.loads(line) for line in (tmp_path / "tracks.jsonl").read_text().splitlines()]
    assert [report for report in logged if report["icao"] == CROSSING][-1] == merged(CROSSING)[-1]
