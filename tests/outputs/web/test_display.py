"""The display in headless Chromium."""

import json
import re

import numpy as np
import pytest
from wamstation.base.geodesy import LIGHT_M_PER_NS
from wamstation.estimate.survey.learnt import LearntAntenna
from wamstation.explain.advice import advise
from wamstation.messages import Event, GroundTransmitter, Unlocated, UnlocatedAircraft, Update
from wamstation.plan.level import Level
from wamstation.plan.listeners import Listeners
from wamstation.settings import Site

from tests.support.browser import eventually, middle_of_colour, page_at
from tests.support.outputs import NOON_S, downlinking_track, health, mode_ac_track, receiver, track, web_server

pytestmark = pytest.mark.asyncio(loop_scope="module")

NO_ADSB, FALSE_ADSB, MODE_AC = [0xFF, 0xD1, 0x66], [0xFF, 0x5D, 0x7A], [0xC7, 0x9B, 0xFF]
UNVERIFIED = [0xF2, 0xA7, 0xD0]
SQUARE = [(-0.5, -0.7), (-0.5, 0.7), (0.5, -0.7), (0.5, 0.7)]


def network(lat, lon):
    places = [(lat + north, (lon + east + 180) % 360 - 180) for north, east in SQUARE]
    return [receiver(f"rx{number}", lat=lat, lon=lon) for number, (lat, lon) in enumerate(places)]


def on_scope(script):
    return f"async () => {{ const {{ accuracy, chart, sky, scope }} = await import('./main.js'); return {script}; }}"


@pytest.mark.slow
async def test_an_aircraft_is_seen_to_move_east_across_the_antimeridian(chromium):
    def fly(second, lon):
        server.offer(Update(tracks=[track(time=NOON_S + second, lat=-17.0, lon=lon, ground_speed_kt=None)]))

    async with web_server() as server:
        server.offer(Update(receivers=network(-17.0, 180.0), health=health()))
        fly(0, 179.9)
        async with page_at(chromium, server.url) as page:
            await page.uncheck("#labels")
            await eventually(page, on_scope("scope.land.length"))
            west = await middle_of_colour(page, "#air", NO_ADSB)
            fly(90, -179.9)
            while (east := await middle_of_colour(page, "#air", NO_ADSB))[0] < west[0] + 5:
                await page.wait_for_timeout(100)
            metres_per_px = await page.evaluate(on_scope("chart.metresPerPx"))
            assert (east[0] - west[0]) * metres_per_px == pytest.approx(21_270, rel=0.03)
            assert east[1] == pytest.approx(west[1], abs=1)


@pytest.mark.slow
async def test_false_adsb_is_drawn_beside_the_truth_and_the_view_pans_zooms_and_selects(chromium):
    liar = track(lat=50.0, lon=8.5, adsb_check="disagrees", adsb_lat=50.3, adsb_lon=8.5, adsb_distance_m=33_400)
    async with web_server() as server:
        server.offer(Update(tracks=[liar.model_copy(update={"ground_speed_kt": 0})], receivers=network(50.0, 8.5)))
        async with page_at(chromium, server.url) as page:
            await page.uncheck("#labels")
            place = on_scope("(({ px, py }) => px && [px, py])(sky.aircraft.get('3c6444/1') ?? {})")
            x, y = await eventually(page, place)
            metres_per_px = await page.evaluate(on_scope("chart.metresPerPx"))
            cross = await middle_of_colour(page, "#air", FALSE_ADSB, above_px=y - 20)
            assert cross == pytest.approx([x, y - 33_360 / metres_per_px], abs=2)

            top = (await page.locator("#chart").bounding_box())["y"]
            await page.mouse.move(600, 600)
            await page.mouse.down()
            await page.mouse.move(640, 570)
            await page.mouse.up()
            await page.evaluate("new Promise(requestAnimationFrame)")
            assert await page.evaluate(place) == pytest.approx([x + 40, y - 30])

            await page.mouse.click(x + 40, top + y - 30)
            assert "is false, 33 km off" in await page.inner_text("#selected")
            await page.mouse.wheel(0, -400)
            await eventually(page, on_scope(f"chart.metresPerPx < {metres_per_px / 2}"))
            await page.evaluate("new Promise(requestAnimationFrame)")
            assert await page.evaluate(place) == pytest.approx([x + 40, y - 30], abs=2)


@pytest.mark.slow
async def test_an_emergency_stands_out_and_a_refuted_altitude_is_said(chromium):
    words = {"emergency": "minimum_fuel", "spi": True, "altitude_refuted": True, "geometric_height_m": 600.0}
    async with web_server() as server:
        server.offer(Update(tracks=[track(lat=50.0, lon=8.5, ground_speed_kt=0, **words)], receivers=network(50, 8.5)))
        async with page_at(chromium, server.url) as page:
            place = on_scope("(({ px, py }) => px && [px, py])(sky.aircraft.get('3c6444/1') ?? {})")
            x, y = await eventually(page, place)
            assert await middle_of_colour(page, "#air", FALSE_ADSB) == pytest.approx([x, y], abs=90)
            await page.mouse.click(x, (await page.locator("#chart").bounding_box())["y"] + y)
            facts = await page.inner_text("#selected")
            assert "minimum fuel" in facts and "ident" in facts and "600 m" in facts


@pytest.mark.slow
async def test_a_mode_ac_track_has_its_own_symbol_and_goes_by_its_squawk(chromium):
    reports = [mode_ac_track(ground_speed_kt=0), mode_ac_track(icao="a1b2c4", lat=50.2, squawk=None, status="coasting")]
    async with web_server() as server:
        server.offer(Update(tracks=reports, receivers=network(50, 8.5)))
        async with page_at(chromium, server.url) as page:
            place = on_scope("(({ px, py }) => px && [px, py])(sky.aircraft.get('a1b2c3/2000001') ?? {})")
            await page.uncheck("#labels")
            x, y = await eventually(page, place)
            await page.evaluate("new Promise(requestAnimationFrame)")
            assert await middle_of_colour(page, "#air", MODE_AC) == pytest.approx([x, y], abs=1.5)
            assert await page.inner_text("#legend li:has(.mode-ac)") == "Mode A/C only"

            await page.fill("#find", "7000")
            assert await page.inner_text("#selected-name") == "7000"
            facts = await page.inner_text("#selected")
            assert "Mode A/C, no address" in facts and "2 s ago" in facts and "A1B2" not in facts.upper()
            await page.fill("#find", "a1b2")
            assert await page.is_hidden("#selected")
            await page.evaluate(on_scope("scope.selectedKey = 'a1b2c4/2000001'"))
            await eventually(page, "document.getElementById('selected-name').textContent === 'A/C'")
            assert "in doubt" in await page.inner_text("#selected")


@pytest.mark.slow
async def test_text_stays_text_and_a_lost_station_is_shown(chromium):
    markup = "<img src=x><b>x"
    update = Update(
        tracks=[track(callsign=markup)],
        receivers=[receiver(markup, faults=["noisy"], advice=f"Advice {markup}")],
        unlocated=UnlocatedAircraft(
            time=NOON_S, aircraft=[Unlocated(icao="abcdef", cause="ambiguous", reason=markup, receivers=3)]
        ),
        events=[Event(time=NOON_S, kind="reset", text=markup)],
        health=health("degraded", reasons=[markup]),
    )
    async with web_server() as server, page_at(chromium, server.url) as page:
        server.offer(update)
        await eventually(page, "document.querySelector('.advice')?.textContent")
        await eventually(page, on_scope("sky.aircraft.size"))
        await page.fill("#find", "3c64")
        for part in "#reasons", "#receivers .advice", "#unlocated", "#events", "#selected":
            assert markup in await page.inner_text(part)
        assert await page.locator("img").count() == 0

        await server.stop()
        await eventually(page, "document.getElementById('status').textContent === 'no contact'")


_KEEP_TEXT_BOXES = """() => {
    const { clearRect, fillText } = CanvasRenderingContext2D.prototype;
    Object.assign(CanvasRenderingContext2D.prototype, {
        clearRect(...area) {
            this.canvas.texts = [];
            clearRect.apply(this, area);
        },
        fillText(text, x, y) {
            const size = this.measureText(text);
            const [left, right] = [x - size.actualBoundingBoxLeft, x + size.actualBoundingBoxRight];
            const [top, bottom] = [y - size.actualBoundingBoxAscent, y + size.actualBoundingBoxDescent];
            this.canvas.texts?.push({ text, left, right, top, bottom });
            fillText.call(this, text, x, y);
        },
    });
}"""


def overlap(a, b):
    return a["left"] < b["right"] and b["left"] < a["right"] and a["top"] < b["bottom"] and b["top"] < a["bottom"]


@pytest.mark.slow
@pytest.mark.parametrize(("width", "aircraft"), [(1280, 150), (390, 30)])
async def test_no_label_overprints_a_range_mark(chromium, width, aircraft):
    places = np.random.default_rng(1).uniform([49.4, 7.6], [50.6, 9.4], (aircraft, 2))
    tracks = [track(track_id=number, lat=lat, lon=lon) for number, (lat, lon) in enumerate(places)]
    async with web_server() as server:
        server.offer(Update(tracks=tracks, receivers=network(50.0, 8.5), health=health()))
        async with page_at(chromium, server.url, width) as page:
            await eventually(page, on_scope("sky.aircraft.size"))
            await page.evaluate(_KEEP_TEXT_BOXES)
            await page.click("#fit")
            drawn = "[...document.querySelectorAll('canvas')].map((canvas) => canvas.texts)"
            ground, air = await eventually(page, f"{drawn}.every(Boolean) && {drawn}")
    marks = [box for box in ground + air if re.fullmatch(r"\d{3}|\d+ km", box["text"])]
    labels = [box for box in air if box not in marks]
    assert len(marks) >= 4 and len(labels) >= aircraft / 2
    assert [(mark["text"], label["text"]) for mark in marks for label in labels if overlap(mark, label)] == []


@pytest.mark.slow
@pytest.mark.parametrize("width", [320, 390])
async def test_a_phone_has_one_row_of_buttons_a_legend_and_the_layers_in_a_menu(chromium, width):
    counts = health(receivers=2000, receivers_synchronised=1900, receptions_per_s=400_000)
    async with web_server() as server:
        server.offer(Update(tracks=[track()], receivers=[*network(50.0, 8.5), receiver("W" * 48)], health=counts))
        async with page_at(chromium, server.url, width, 740) as page:
            await eventually(page, on_scope("sky.aircraft.size"))
            buttons = [await each.bounding_box() for each in await page.locator("nav :is(button, input):visible").all()]
            assert len(buttons) == 5 and len({box["y"] for box in buttons}) == 1
            assert all(box["height"] >= 36 and box["x"] + box["width"] <= width for box in buttons)
            legend = await page.locator("#legend").bounding_box()
            assert legend["y"] + legend["height"] < 740 and "no ADS-B" in await page.inner_text("#legend")
            assert await page.evaluate("document.documentElement.scrollWidth") == width

            await page.click("#layers-button")
            await page.uncheck("#trails")
            assert await page.evaluate(on_scope("scope.options.trails")) is False


@pytest.mark.slow
async def test_advice_sets_its_settings_as_code(chromium):
    faulty = receiver("barn", faults=["misplaced"], advice=advise("misplaced", "`<img src=x>`"))
    async with web_server() as server, page_at(chromium, server.url) as page:
        server.offer(Update(receivers=[faulty], health=health("degraded", reasons=["Raise `max_aircraft`."])))
        await eventually(page, "document.querySelector('.advice')?.textContent")
        assert await page.locator("aside code").all_inner_texts() == ["max_aircraft", "<img src=x>", "lat", "lon"]
        assert "`" not in await page.inner_text("body")


@pytest.mark.slow
async def test_two_thousand_receivers_are_listed_worst_first_searched_and_linked(chromium):
    places = np.random.default_rng(1).uniform([45, 0], [55, 17], (1998, 2))
    receivers = [receiver(f"rx{number}", lat=lat, lon=lon) for number, (lat, lon) in enumerate(places)]
    receivers += [receiver("Zürich 2", lat=58.0, faults=["clock_steps"]), receiver("away", state="disconnected")]

    async def listed():
        return await page.locator("#receivers a").all_text_contents()

    async with web_server() as server:
        server.offer(Update(receivers=receivers, health=health()))
        async with page_at(chromium, server.url) as page:
            await eventually(page, on_scope("scope.sites.length"))
            assert (await listed())[:3] == ["Zürich 2", "away", "rx0"] and len(await listed()) == 20
            assert await page.inner_text("#unlisted") == "and 1,980 more"
            await page.click("#more")
            assert len(await listed()) == 200
            searches = {"rx1997": ["rx1997"], "disconn": ["away"], "clock steps": ["Zürich 2"], "nobody": []}
            for words, found in (searches | {"ZURICH": ["Zürich 2"]}).items():
                await page.fill("#find-receiver", words)
                assert await listed() == found

            await page.click("#receivers td:nth-child(2)")  # which brings it to the middle of the scope
            await page.keyboard.press("Escape")
            assert await page.is_hidden("#site")
            await page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
            await page.click("#chart")
            await page.click("#site a")
            await page.wait_for_url("**/receivers/*")
            await eventually(page, "document.getElementById('faults').textContent.includes('clock steps')")
            assert await page.inner_text("h1") == "Zürich 2"


def planned_m(receivers, lat, lon, altitude_m):
    """What `wamstation plan` expects of the same receivers."""
    sites = [Site(each.name, each.lat, each.lon, each.height_m) for each in receivers]
    listeners = Listeners(
        sites, {site.name: LearntAntenna(site, 80 * LIGHT_M_PER_NS, 1.0, None, 0.0) for site in sites}
    )
    return Level(listeners, np.array([lat]), np.array([lon]), altitude_m, np.inf).r95_m[0]


@pytest.mark.slow
async def test_expected_accuracy_is_what_is_planned_for_the_public_receivers_and_one_more_helps(chromium):
    public, private = network(50.0, 8.5), receiver("private", lat=None, lon=None, height_m=None)
    async with web_server() as server:
        server.offer(Update(receivers=[*public, private], health=health()))
        async with page_at(chromium, server.url) as page:
            await eventually(page, on_scope("scope.sites.length"))
            await page.check("#accuracy")
            for lat, lon in (50.0, 8.5), (50.9, 9.0), (49.8, 6.6):
                radius = f"accuracy.radiusAt(scope.plane.project({{ lat: {lat}, lon: {lon} }}))"
                assert await page.evaluate(on_scope(radius)) == pytest.approx(
                    planned_m(public, lat, lon, 6096), rel=0.02
                )
            assert await page.evaluate(on_scope("accuracy.radiusAt({ x: 6e5, y: 0 })")) == np.inf

            await page.click("#zoom-out")
            await page.check("#trying")
            await page.mouse.click(780, 400)
            said = await eventually(page, r"document.getElementById('accuracy-area').textContent.match(/.*more.*/)")
            today_km2, with_one_more_km2 = (int(part.split()[-1].replace(",", "")) for part in said[0].split(" km")[:2])
            assert with_one_more_km2 > 1.2 * today_km2 > 0


@pytest.mark.slow
async def test_a_ground_transmitter_is_ringed_and_an_unverified_claim_is_told_apart(chromium):
    spot = GroundTransmitter(lat=50.2, lon=8.5, r95_m=40, addresses=["4b0000", "4b0001"])
    unverified = track(lat=49.8, lon=8.5, adsb_check="unverified", adsb_unproven=True, ground_speed_kt=0)
    async with web_server() as server:
        server.offer(Update(tracks=[unverified], receivers=network(50.0, 8.5), health=health(transmitters=[spot])))
        async with page_at(chromium, server.url) as page:
            await page.uncheck("#labels")
            x, y = await eventually(
                page, on_scope("(({ px, py }) => px && [px, py])(sky.aircraft.get('3c6444/1') ?? {})")
            )
            metres_per_px = await page.evaluate(on_scope("chart.metresPerPx"))
            assert await middle_of_colour(page, "#air", UNVERIFIED) == pytest.approx([x, y], abs=2)
            ring = await middle_of_colour(page, "#air", FALSE_ADSB)
            assert ring == pytest.approx([x, y - 44_490 / metres_per_px], abs=25)  # its words are below it


SPY_ON_TEXT = """() => {
    const { fillText } = CanvasRenderingContext2D.prototype;
    window.written = new Set();
    CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
        written.add(text);
        fillText.call(this, text, ...rest);
    };
    return true;
}"""


async def written(page, awaited):
    """Every text on the canvases, once one like this has been drawn."""
    await page.evaluate(SPY_ON_TEXT)
    script = f"(scope.redrawGround(), [...written].some((text) => /{awaited}/.test(text)) && [...written])"
    return await eventually(page, on_scope(script))


@pytest.mark.slow
async def test_a_controller_has_nautical_miles_selections_advisories_and_their_own_map(chromium, tmp_path):
    runway = {"type": "LineString", "coordinates": [[8.2, 49.8], [8.6, 49.85]]}
    feature = {"type": "Feature", "properties": {"name": "<b>07L</b>"}, "geometry": runway}
    (tmp_path / "map.json").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    report = downlinking_track(qnh_altitude_ft=4480, qnh_hpa=1020, qnh_source="aircraft")
    async with web_server(map_file=tmp_path / "map.json") as server:
        server.offer(Update(tracks=[report], receivers=network(50.0, 8.5), health=health()))
        async with page_at(chromium, server.url) as page:
            assert {"<b>07L</b>", "A045↓450 S030", "RA DESCEND", "20 km"} <= set(await written(page, "07L"))
            await page.check("#nautical")
            assert not any(text.endswith(" km") for text in await written(page, " NM$"))
            await page.reload()
            await eventually(page, on_scope("chart.isNautical"))


@pytest.mark.slow
async def test_a_converging_pair_without_adsb_keeps_its_labels_in_a_crowd(chromium):
    rng, pair = (
        np.random.default_rng(0),
        [track(icao=f"00000{i}", lat=50 + i / 999, callsign=f"PAIR{i}") for i in (1, 2)],
    )
    places = rng.normal([50, 8.57], 0.05, (60, 2))
    others = [track(icao=f"4000{i:02x}", lat=lat, lon=lon, adsb_check="agrees") for i, (lat, lon) in enumerate(places)]
    async with web_server() as server:
        server.offer(Update(tracks=[*others, *pair], receivers=network(50.0, 8.5), health=health()))
        async with page_at(chromium, server.url) as page:
            assert {"PAIR1", "PAIR2"} <= set(await written(page, "PAIR"))
