import math
from collections import defaultdict

import numpy as np
import pytest
from wamstation.base.geodesy import KNOT_M_PER_S
from wamstation.merge import mode_ac
from wamstation.messages import Event
from wamstation.simulate.scenario import moved

from tests.support.merge import Bench
from tests.support.outputs import NOON_S, health, mode_ac_track

SPEED_M_PER_S = 100 * KNOT_M_PER_S
MODE_S = {"icao": "3c6444", "track_id": 1, "mode_ac": None, "non_icao": None, "r95_m": 40.0}


class Sky(Bench):
    def fly(self, station, second, track_deg=90.0, north_m=0.0, meet_s=0.0, lon=8.5, **changes):
        """An aircraft that is `north_m` from 50° N at `meet_s`."""
        flown_m, angle = SPEED_M_PER_S * (second - meet_s), math.radians(track_deg)
        lat, lon = moved(50.0, lon, flown_m * math.sin(angle), north_m + flown_m * math.cos(angle))
        place = {"time": NOON_S + second, "lat": float(lat), "lon": (float(lon) + 180) % 360 - 180}
        self.now_s = second
        self.hear(f"{station}/tracks/x", mode_ac_track(track_deg=track_deg, **place | changes))

    def lives(self):
        """Each merged track's reports, in order of birth. No track changes its id, or shares it."""
        lives = defaultdict(list)
        for report in self.said.tracks:
            lives[report.track_id].append(report)
        assert all(len({each.icao for each in life}) == 1 for life in lives.values())
        assert len({(life[0].icao, life[0].mode_ac) for life in lives.values()}) == len(lives)
        assert all(each.status != "ended" for life in lives.values() for each in life[:-1])
        return list(lives.values())


@pytest.fixture
def sky():
    return Sky()


def seconds_of(life):
    return [int(each.time - NOON_S) for each in life if each.status != "ended"]


@pytest.mark.parametrize("lon", [8.5, 179.99])
def test_one_aircraft_at_two_stations_is_one_track_through_doubt_noise_and_a_hand_over(sky, lon):
    rng = np.random.default_rng(1)
    for second in range(90):
        if second <= 60:
            sky.fly("west", second, north_m=rng.normal(0, 60), lon=lon, status="ended" if second == 60 else "tracking")
        if second >= 10:
            doubt = {"squawk": None, "pressure_altitude_ft": None} if second < 20 else {}
            sky.fly("east", second + 0.3, north_m=rng.normal(0, 60), lon=lon, icao="000007", **doubt)
    (life,) = sky.lives()
    assert seconds_of(life) == list(range(90))
    assert (life[0].source, life[-1].source, sky.advance(90).health.aircraft_located) == ("west", "east", 1)
    assert {(each.mode_ac, each.non_icao, each.duplicate_address) for each in life} == {(True, True, None)}


@pytest.mark.parametrize("track_deg", [270.0, 180.0, 110.0])
@pytest.mark.parametrize("both_see_both", [False, True])
def test_two_aircraft_on_7000_that_pass_each_other_stay_two(sky, track_deg, both_see_both):
    other = {"track_deg": track_deg, "icao": "000002", "track_id": 2_000_002}
    for second in range(240):
        sky.fly("west", second, meet_s=120)
        sky.fly("east", second, meet_s=120, **other)
        if both_see_both:
            sky.fly("west", second, meet_s=120, **other)
            sky.fly("east", second, meet_s=120, r95_m=50.0)
    lives = sky.lives()
    assert [{each.track_deg for each in life} for life in lives] == [{90.0}, {track_deg}]
    assert [seconds_of(life) for life in lives] == [list(range(240))] * 2


@pytest.mark.parametrize(
    "other", [{"north_m": 5000}, {"squawk": "1200"}, {"pressure_altitude_ft": 4000}, {"track_deg": 180.0}]
)
def test_equal_ids_for_different_aircraft_stay_apart(sky, other):
    for second in range(20):
        sky.fly("west", second)
        sky.fly("east", second, **other)
    assert [{each.source for each in life} for life in sky.lives()] == [{"west"}, {"east"}]
    assert set(sky.seen("duplicate_address")) == {None}


def test_a_formation_that_one_station_tells_apart_stays_apart(sky):
    for second in range(90):
        sky.fly("west", second, **MODE_S)
        sky.fly("west", second, north_m=50)
        sky.fly("west", second, north_m=100, icao="000002", track_id=2_000_002)
    assert [len(life) for life in sky.lives()] == [90] * 3


def test_a_new_squawk_that_one_station_learns_late_changes_nothing(sky):
    for second in range(60):
        sky.fly("west", second, squawk="7000" if second < 10 else "4321")
        sky.fly("east", second, squawk="7000" if second < 22 else "4321")
    assert len(sky.lives()) == 1


@pytest.mark.parametrize("later", [{"track_deg": 110.0}, {"squawk": "1200"}])
def test_a_wrong_join_parts_and_the_first_aircraft_keeps_its_id(sky, later):
    for second in range(90):
        sky.fly("west", second)
        sky.fly("east", second, r95_m=50.0, **later if second else {})
    first, second = sky.lives()
    assert (first[-1].source, seconds_of(first)[-1], {each.source for each in second}) == ("west", 89, {"east"})


def test_a_track_that_began_badly_is_joined_later(sky):
    for second in range(60):
        sky.fly("west", second)
        sky.fly("east", second, north_m=2000 if second < 5 else 0)
    first, double = sky.lives()
    assert seconds_of(first) == list(range(60))
    assert double[-1].status == "ended" and seconds_of(double)[-1] < 15


def test_a_mode_s_aircraft_is_not_doubled_and_goes_on_as_mode_ac_beyond_its_station(sky):
    for second in range(60):
        sky.fly("west", second, north_m=80)
        if 10 <= second <= 40:
            sky.fly("east", second + 0.3, status="ended" if second == 40 else "tracking", **MODE_S)
    before, mode_s, after = sky.lives()
    assert (seconds_of(before), before[-1].status) == (list(range(11)), "ended")
    assert (seconds_of(mode_s), mode_s[0].icao, mode_s[0].duplicate_address) == (list(range(10, 40)), "3c6444", None)
    assert seconds_of(after) == list(range(41, 60))


def test_a_mode_s_aircraft_hides_its_own_replies_and_not_a_passer_by(sky):
    for second in range(120):
        sky.fly("east", second, meet_s=60, **MODE_S)
        sky.fly("west", second, meet_s=60)
        sky.fly("west", second, meet_s=60, track_deg=200.0, icao="000002", track_id=2_000_002)
    assert [(life[0].mode_ac, life[0].track_deg, len(life)) for life in sky.lives()] == [
        *((None, 90, 120), (True, 200, 120))
    ]


def test_an_id_is_never_an_address_in_use(sky):
    first, second = (f"{number:06x}" for number in mode_ac.IDS[:2])
    sky.report("east", 0, icao=first, lat=10.0)
    sky.fly("west", 0)
    sky.report("east", 1, icao=second, lat=20.0)
    sky.fly("west", 1)
    *said, last = [(each.icao, each.mode_ac, each.status) for each in sky.said.tracks]
    assert said[1:] == [(second, True, "tracking"), (second, True, "ended"), (second, None, "tracking")]
    assert last[0] not in (first, second) and last[1]


def test_an_emergency_is_announced_once_under_the_merged_id(sky):
    for station, icao in ("west", "00000a"), ("east", "00000b"):
        sky.fly(station, 0, icao=icao, squawk="7700")
        sky.hear(f"{station}/events", Event(time=NOON_S, kind="emergency", icao=icao, text=f"{icao} squawks 7700."))
    (icao,) = sky.seen("icao")
    assert [(event.icao, event.text) for event in sky.said.events] == [(icao, f"{icao} squawks 7700.")]


def test_tracks_are_bounded_and_end_with_their_stations(sky, monkeypatch):
    monkeypatch.setattr(mode_ac, "MAX_ORIGINS", 3)
    for start_s in 0, 20:
        for number, station in enumerate(["west", "east"] * 2):
            sky.fly(station, start_s, north_m=9000 * number, icao=f"{number:06x}")
        sky.hear("east/health", health("offline"))
        assert sky.advance(start_s + 1).health.aircraft_located == 2
        merged = sky.advance(start_s + 11).health
    assert (merged.aircraft_located, merged.counts["refused_reports"]) == (0, 2)
    assert [life[-1].status for life in sky.lives()] == ["ended"] * 6
