"""What tar1090 reads. Set TAR1090_HTML to the `html` folder of its checkout to try the program itself."""

import os
import time
from pathlib import Path

import pytest
from wamstation.base.geodesy import KNOT_M_PER_S, ground_distance_m
from wamstation.messages import Update

from tests.support.browser import browser, eventually
from tests.support.outputs import get, health, private, receiver, track


async def aircraft_after(server, **fields):
    """The one aircraft, with its two ages turned into times."""
    server.offer(Update(tracks=[track(**fields)]))
    document = await get(server, "/data/aircraft.json")
    (aircraft,) = document["aircraft"]
    return aircraft, [document["now"] - aircraft[age] for age in ("seen", "seen_pos")]


async def test_a_coasting_aircraft_ages_and_stays_where_it_was_last_measured(server):
    began_s = time.time() - 20
    fixed, times_s = await aircraft_after(server, time=began_s, frame_age_s=0, fix_age_s=0.5, track_deg=90)
    assert times_s == pytest.approx([began_s, began_s - 0.5], abs=0.06)
    assert fixed["lon"] < 8.57
    assert ground_distance_m(fixed["lat"], fixed["lon"], 50.03, 8.57) == pytest.approx(225 * KNOT_M_PER_S, rel=0.01)

    coasting = {"status": "coasting", "lon": 8.62, "r95_m": 900, "pressure_altitude_ft": 34_000}
    later, times_s = await aircraft_after(server, time=began_s + 13, frame_age_s=2, fix_age_s=13.5, **coasting)
    assert times_s == pytest.approx([began_s + 11, began_s - 0.5], abs=0.06)
    assert (later["lon"], later["r95_m"], later["alt_baro"]) == (fixed["lon"], 60, 34_000)

    again, times_s = await aircraft_after(server, time=began_s + 14, frame_age_s=0, fix_age_s=0, lon=8.63)
    assert again["lon"] == 8.63 and times_s == pytest.approx([began_s + 14] * 2, abs=0.06)


async def test_a_station_that_gives_no_ages_is_judged_by_its_last_tracking_report(server):
    began_s = time.time() - 20
    await aircraft_after(server, time=began_s)
    aircraft, times_s = await aircraft_after(server, time=began_s + 13, status="coasting", lon=8.62)
    assert aircraft["lon"] == 8.57 and times_s == pytest.approx([began_s] * 2, abs=0.06)


async def test_receiver_json_gives_the_middle_of_the_public_receivers_alone(server):
    server.offer(Update(receivers=[private("hidden")]))
    assert await get(server, "/data/receiver.json") == {"version": "wamstation", "refresh": 1000, "history": 0}
    server.offer(Update(receivers=[receiver("west", lat=-17, lon=179), receiver("east", lat=-17, lon=-178)]))
    document = await get(server, "/data/receiver.json")
    assert (document["lat"], document["lon"]) == pytest.approx((-17, -179.5), abs=0.02)


@pytest.mark.skipif("TAR1090_HTML" not in os.environ, reason="TAR1090_HTML does not name a copy of tar1090")
async def test_a_real_tar1090_starts_and_draws_the_aircraft(server):
    async def serve(route):
        """As the manual's web server does. Nothing goes anywhere else, not even for a map tile."""
        path = route.request.url.removeprefix(server.url).partition("?")[0]
        file = Path(os.environ["TAR1090_HTML"], path.lstrip("/") or "index.html")
        if path.startswith("/data/"):
            server.offer(Update(tracks=[track(time=time.time(), frame_age_s=0, fix_age_s=0)], health=health()))
            await route.continue_()
        elif path.startswith("/"):
            await (route.fulfill(path=file) if file.is_file() else route.fulfill(status=404))
        else:
            await route.abort()

    server.offer(Update(receivers=[receiver("a")]))
    async with browser() as chromium:
        page = await chromium.new_page()
        await page.route("**/*", serve)
        await page.goto(server.url + "/")
        drawn = "g.planesOrdered.filter((plane) => plane.visible && (plane.glMarker || plane.marker))"
        facts = f"{drawn}.map((plane) => [plane.name, plane.dataSource, plane.position])[0]"
        assert await eventually(page, facts) == ["DLH4AB", "mlat", [8.57, 50.03]]
        await page.unroute_all(behavior="ignoreErrors")
