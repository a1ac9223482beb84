"""A receiver's own page in headless Chromium."""

import math
import re
from urllib.parse import quote

import pytest
from wamstation.explain.advice import advise
from wamstation.messages import ClockStep, MeasuredReach, SiteError, Update

from tests.support.browser import eventually, page_at
from tests.support.outputs import NOON_S, get, health, private, receiver, track, web_server

pytestmark = pytest.mark.asyncio(loop_scope="module")


def text_of(selector):
    return f"document.querySelector('{selector}')?.textContent"


async def areas_km2(page):
    await eventually(page, text_of("#gains li"))
    texts = {gain: await page.inner_text(f"#gains .{gain} b") for gain in ("needed", "sharper", "shared", "lacking")}
    return {gain: int(text.split()[0].replace(",", "")) for gain, text in texts.items()}


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 320])
async def test_it_shows_state_advice_peers_and_clock_history(chromium, width):
    name = "Zürich <img src=x>.json"
    words = {"faults": ["misplaced", "clock_steps"], "advice": advise("misplaced", "890 m north")}
    words |= {"peers": ["far", "gone", "hidden", "near"], "recent_steps": [ClockStep(time=NOON_S + 48, size_s=-0.005)]}
    words["site_error"] = SiteError(distance_m=890, bearing_deg=0, lat=50.008, lon=8.5)
    async with web_server() as server:
        for second in range(0, 105, 5):
            clock = {"rate_error_ppm": None if second == 75 else 10 + second / 100, "steps": int(second >= 50)}
            server.offer(Update(receivers=[receiver(name, time=NOON_S + second, **clock, **words)]))
        others = [receiver("far", lat=51.0), receiver("near", lat=50.1), private("hidden")]
        tracks = [track(receivers=[name]), track(track_id=2, receivers=[name], adsb_check="agrees"), track(track_id=3)]
        server.offer(Update(receivers=others, tracks=tracks, health=health()))
        async with page_at(chromium, server.url, width, path=f"/receivers/{quote(name)}") as page:
            await eventually(page, text_of("#gains li"))
            assert (await page.inner_text("h1"), await page.text_content("#status")) == (name, "synchronised")
            assert (await page.inner_text("#advice")).endswith("position: correct lat and lon.")
            facts = await page.inner_text("#facts")
            assert "2 aircraft\n1 without ADS-B" in facts and "50.0080°N 8.5000°E\n890 m away" in facts
            assert await page.locator("#peers li").all_text_contents() == ["near11 km", "far111 km", "hiddenprivate"]
            assert await page.text_content("#steps") == "12:00:48back 5.0 ms"

            rate = page.locator("figure").first
            assert await rate.locator(".values span").all_inner_texts() == ["+11.10", "+9.90"]
            line = await rate.locator(".line").get_attribute("d")
            assert line.startswith("M0.0 916.7") and line.endswith("L1000.0 83.3") and line.count("M") == 2
            assert await rate.locator(".marks").get_attribute("d") == "M500.0 0V1000"
            await page.check("[value=day]")
            assert await rate.locator(".line").get_attribute("d") == "M666.7 916.7h0L1000.0 83.3"
            assert await page.locator("img").count() == 0
            assert await page.evaluate("document.documentElement.scrollWidth") == width


@pytest.mark.slow
async def test_coverage_tells_a_receiver_that_is_needed_from_one_that_is_spare(chromium):
    triangle = [receiver("a", lat=50.5), receiver("b", lat=49.7, lon=7.8), receiver("c", lat=49.7, lon=9.2)]
    twins = [each.model_copy(update={"name": f"{each.name}{number}"}) for each in triangle for number in range(9)]
    horizons_km = sum(math.sqrt(2 * 4 / 3 * 6371 * height_km) for height_km in (3.048 - 0.150, 0.010))

    async def areas_beside(others):
        async with web_server() as server:
            server.offer(Update(receivers=[*triangle, *others]))
            async with page_at(chromium, server.url, path="/receivers/a") as page:
                areas = await areas_km2(page)
        assert sum(areas.values()) == pytest.approx(math.pi * horizons_km**2, rel=0.02)
        return areas

    alone = await areas_beside([twin.model_copy(update={"state": "disconnected"}) for twin in twins])
    assert alone["needed"] > 10_000 and alone["sharper"] == alone["shared"] == 0
    spare = await areas_beside(twins)
    assert spare["needed"] == spare["sharper"] == 0 and spare["shared"] >= alone["needed"]


async def test_a_private_receiver_has_a_page_with_no_place_distance_or_map(chromium):
    async with web_server() as server:
        receivers = [private("hidden", peers=["z", "a"]), receiver("a"), receiver("z", lat=51.0)]
        server.offer(Update(receivers=receivers, tracks=[track(receivers=["hidden"])]))
        document = await get(server, "/data/receivers/hidden.json")
        assert not {"lat", "lon", "height_m"} & document["receiver"].keys() and "50.03" not in str(document)
        async with page_at(chromium, server.url, path="/receivers/hidden") as page:
            await page.wait_for_selector("#private")
            text = await page.inner_text("main")
            assert "1 aircraft" in text and not re.search(r"°|\d k?m\b", text)
            assert await page.locator("#peers li").all_text_contents() == ["a", "z"]
            assert await page.is_hidden("#map")


@pytest.mark.slow
async def test_an_unknown_name_is_said_and_waited_for_and_a_lost_station_is_shown(chromium):
    async with web_server() as server, page_at(chromium, server.url, path="/receivers/new") as page:
        await get(server, "/receivers/new", status=404)
        assert "no receiver of this name" in await eventually(page, text_of("#warning"))
        server.offer(Update(receivers=[private("new", state="waiting")]))
        assert "waiting to share" in await eventually(page, text_of("#advice"))
        assert await page.is_hidden("#warning")
        await server.stop()
        assert "does not answer" in await eventually(page, text_of("#warning"))


@pytest.mark.slow
async def test_it_shows_how_far_a_public_receiver_has_heard(chromium):
    reach = MeasuredReach([1200.0, 10_800.0], [[0.0] * 12 + [90e3] * 12, [150e3] * 12 + [310e3] * 12])
    statuses = [receiver("hill", heard_share=0.64), private("hidden")]
    async with web_server() as server:
        server.offer(Update(receivers=statuses, reach={"hill": reach, "hidden": reach}, health=health()))
        assert (await get(server, "/data/receivers/hidden.json"))["reach"] is None
        async with page_at(chromium, server.url, path="/receivers/hill") as page:
            await eventually(page, text_of("#reach-key li"))
            assert await page.locator("#reach-key b").all_inner_texts() == ["up to 310 km", "up to 90 km"]
            assert "64 %" in await page.inner_text("#facts")
            low = await page.evaluate(
                "(({ x, width }) => [x, width])(document.querySelectorAll('polygon')[1].getBBox())"
            )
            assert low == pytest.approx([-29, 29], abs=0.1), "it has heard low aircraft only to the west"
