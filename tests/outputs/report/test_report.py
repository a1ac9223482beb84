import math

import pytest
from wamstation.messages import ClockStep, Update
from wamstation.outputs.report import Report, collect

from tests.support.browser import browser, middle_of_colour, page_at
from tests.support.outputs import NOON_S, health, mode_ac_track, receiver, track

MARKUP = "</script><img src=x>$title"


def claiming(icao, second, distance_m, check="agrees"):
    lon = (179.9 + second / 300 + 180) % 360 - 180
    claim = {"adsb_lat": -17.0 + distance_m / 111_000, "adsb_lon": lon, "adsb_distance_m": distance_m}
    return track(icao=icao, time=NOON_S + second, lat=-17.0, lon=lon, adsb_check=check, callsign=MARKUP, **claim)


@pytest.mark.slow
async def test_the_page_shows_errors_faults_and_a_map_with_nothing_fetched(tmp_path):
    report = Report(MARKUP)
    for second in range(60):
        clock = {"time": NOON_S + second, "clock_offset_s": second * 1e-5, "rate_error_ppm": 10.0, "lat": -17.2}
        fault = {"faults": ["clock_steps"], "advice": "Check its supply.", "steps": 1} if 30 <= second < 40 else {}
        steps = [ClockStep(time=NOON_S + 30, size_s=-0.005)] * (second >= 30)
        receivers = [receiver(MARKUP, lon=180.0, recent_steps=steps, **clock, **fault)]
        receivers += [receiver("private", lat=None, lon=None, height_m=None)]
        tracks = [claiming("000001", second, (30, 40)[second % 2]), claiming("000002", second, 9000, "disagrees")]
        report.offer(Update(tracks=tracks, receivers=receivers))
    report.write(tmp_path / "report.html")

    async with browser() as chromium, page_at(chromium, (tmp_path / "report.html").as_uri()) as page:
        liar, honest = [row.split("\t") for row in await page.locator("tbody tr").all_inner_texts()]
        assert honest == ["000001", MARKUP, "\n", "35 m", "40 m", "60 m", "60", "agrees"]
        assert (liar[3], liar[-1]) == ("9,000 m", "60 false")
        assert "35 m\nRMS" in await page.inner_text("#figures")
        assert "clock steps from 12:00:30. Check its supply." in await page.inner_text(".receiver.fault")
        assert await page.locator(".fault svg:first-child .mark").count() == 1
        assert await page.locator("img").count() == 0
        await page.click("tbody tr")
        false_x, false_y = await middle_of_colour(page, "canvas", [0xDD, 0x2F, 0x55])
        true_x, true_y = await middle_of_colour(page, "canvas", [0x14, 0x63, 0xB8])
        assert false_y < true_y - 50
        assert false_x == pytest.approx(true_x, abs=30)


def test_a_long_recording_is_kept_in_bounded_memory_and_counted_in_full(monkeypatch):
    for name, limit in ("MAX_TRACKS", 10), ("MAX_MAP_POINTS", 200), ("MAX_CLOCK_POINTS", 50):
        monkeypatch.setattr(collect, name, limit)
    report = Report("long")
    for second in range(4000):
        tracks = [claiming(f"{second // 200:06x}", second, 1 + second % 100)]
        steps = [ClockStep(time=NOON_S + second, size_s=1e-6)]
        report.offer(Update(tracks=tracks, receivers=[receiver("a", time=NOON_S + second, recent_steps=steps)]))
    assert (len(report.tracks), report.unlisted_reports) == (10, 2000)
    assert 100 <= sum(len(each.points) for each in report.tracks.values()) <= 200
    clock = report.receivers["a"]
    assert 25 <= len(clock.points) <= 50
    assert clock.points[-1].time > NOON_S + 3800
    assert len(clock.steps) == collect.MAX_STEPS
    assert report.agreeing.rms_m == pytest.approx(math.sqrt(101 * 201 / 6))
    assert report.agreeing.quantile_m(0.95) == pytest.approx(95, rel=0.01)


def test_advice_sets_its_settings_as_code(tmp_path):
    report = Report("advice")
    report.offer(Update(receivers=[receiver("a", faults=["misplaced"], advice="Correct `lat` and `<b>`.")]))
    report.write(tmp_path / "report.html")
    assert "Correct <code>lat</code> and <code>&lt;b&gt;</code>." in (tmp_path / "report.html").read_text("utf-8")


def test_a_page_without_tracks_says_why(tmp_path):
    report = Report("empty")
    report.offer(Update(health=health("degraded", reasons=["Too few receivers."])))
    report.write(tmp_path / "report.html")
    assert "No aircraft was located. Too few receivers." in (tmp_path / "report.html").read_text("utf-8")


def test_mode_ac_tracks_are_listed_by_squawk_and_counted_apart(tmp_path):
    report = Report("light aircraft")
    report.offer(Update(tracks=[track(), mode_ac_track(), mode_ac_track(track_id=2_000_002, squawk=None)]))
    report.offer(Update(tracks=[mode_ac_track(squawk=None), track(non_icao=True)]))
    report.write(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<b>2</b>aircraft located" in page and "<b>2</b>Mode A/C tracks besides" in page
    assert (page.count("<button>Mode A/C</button>"), page.count("<td>squawk 7000</td>")) == (2, 1)
    assert "a1b2c3" not in page and "<button>~3c6444</button>" in page
