import pytest
from wamstation.base.runtime.errors import InputError
from wamstation.config.load import load
from wamstation.config.merge import MergeConfig
from wamstation.messages import Event, Unlocated, UnlocatedAircraft

from tests.support.merge import Bench
from tests.support.outputs import NOON_S, health, receiver, track


@pytest.fixture
def bench():
    return Bench()


def test_a_crossing_aircraft_changes_hands_once_and_stays_one_track(bench):
    for second in range(20):
        wobble = 8 * (-1) ** second
        bench.report("west", second, r95_m=50 + 5 * second + wobble, track_id=7)
        bench.report("east", second + 0.2, r95_m=150 - 5 * second - wobble, track_id=3)
    bench.report("west", 20, status="ended", track_id=7)
    sources = bench.seen("source")
    assert sources == ["west"] * sources.count("west") + ["east"] * sources.count("east")
    assert (sources[0], sources[-1]) == ("west", "east")
    assert [int(time_s - NOON_S) for time_s in bench.seen("time")] == list(range(20))
    assert (set(bench.seen("track_id")), set(bench.seen("status"))) == ({1}, {"tracking"})

    bench.report("east", 21, status="ended", track_id=3)
    assert (bench.seen("status")[-1], bench.seen("time")[-1]) == ("ended", bench.seen("time")[-2])


def test_a_measured_position_beats_a_coasted_one(bench):
    bench.report("west", 0, r95_m=20, status="coasting")
    bench.report("east", 1, r95_m=300)
    bench.report("west", 2, r95_m=20, status="coasting")
    assert bench.seen("source") == ["west", "east"]


def test_a_lost_station_takes_with_it_only_what_it_alone_saw(bench):
    bench.report("west", 0)
    bench.report("west", 0, icao="aaaaaa")
    bench.report("east", 0, r95_m=500)
    bench.hear("west/health", health("offline", reasons=["It was stopped."]))
    bench.hear("east/health", health())
    bench.report("east", 1, r95_m=500)
    after = [(report.icao, report.status, report.source) for report in bench.said.tracks[2:]]
    assert after == [("aaaaaa", "ended", "west"), ("3c6444", "tracking", "east")]
    merged = bench.advance(1).health
    assert (merged.status, merged.reasons) == ("degraded", ["Station west is offline. It was stopped."])


def test_a_station_that_hangs_is_replaced_and_its_own_tracks_end(bench):
    bench.hear("west/health", health())
    bench.report("west", 0)
    bench.report("west", 0, icao="aaaaaa")
    for second in range(1, 21):
        bench.hear("east/health", health())
        bench.report("east", second, r95_m=500)
        bench.advance(second)
    assert [r.time - NOON_S for r in bench.said.tracks if r.source == "east"] == list(range(3, 21))
    assert [r.icao for r in bench.said.tracks if r.status == "ended"] == ["aaaaaa"]
    assert bench.advance(21).health.reasons == [
        "Station west is offline. Nothing has been heard from it for over 15 s."
    ]


def test_a_restarted_station_carries_its_tracks_on(bench):
    bench.report("west", 0, track_id=40)
    bench.report("west", 5, track_id=1)
    assert bench.seen("track_id") == [1, 1]


@pytest.mark.parametrize(
    ("station", "other"), [("east", {"lat": 53.0}), ("west", {"track_id": 2, "duplicate_address": True})]
)
def test_two_aircraft_with_one_address_stay_two(bench, station, other):
    for second in range(2):
        bench.report("west", second)
        bench.report(station, second, **other)
    assert bench.seen("track_id") == [1, 2, 1, 2]
    assert bench.seen("duplicate_address")[1:] == [True] * 3


def test_bad_messages_cost_only_themselves(bench):
    good = track().to_json().encode()
    for payload in b"\xff", b"[]", good.replace(b"3c6444", b"+/#"), good.replace(b"60.0", b"NaN"):
        bench.hear("west/tracks/x", payload)
    for topic in "stranger/tracks/x", "west", "west/other":
        bench.hear(topic, good)
    bench.report("west", 0)
    assert len(bench.said.tracks) == 1
    assert bench.advance(0).health.counts["unreadable_messages"] == 4


def test_what_both_stations_say_is_said_once(bench):
    unlocated = [Unlocated(icao=icao, cause="ambiguous", reason="", receivers=3) for icao in ("3c6444", "bbbbbb")]
    for station, state in ("west", "waiting"), ("east", "synchronised"):
        bench.hear(f"{station}/health", health())
        bench.hear(f"{station}/receivers/shared", receiver("shared", state=state))
        bench.hear(f"{station}/receivers/{station}", receiver(station, network=1))
        bench.hear(f"{station}/unlocated", UnlocatedAircraft(time=NOON_S, aircraft=unlocated))
        bench.hear(f"{station}/events", Event(time=NOON_S, kind="clock_step", text=station, receiver="shared"))
    bench.report("west", 0)
    update = bench.advance(0)
    assert [event.text for event in bench.said.events] == ["west"]
    assert [aircraft.icao for aircraft in update.unlocated.aircraft] == ["bbbbbb"]
    assert {status.name: status.network for status in update.receivers} == {"shared": None, "west": 1, "east": 2}
    assert (update.health.status, update.health.receivers_synchronised, update.health.aircraft_heard) == ("ok", 3, 2)

    bench.hear("east/receivers/east", b"")
    assert bench.advance(5).removed_receivers == ["east"]


def test_a_receiver_that_one_station_keeps_private_stays_private(bench):
    bench.hear("west/receivers/home", receiver("home", lat=51.234, site_sigma_m=51.234, advice="It is at 51.234."))
    bench.hear("east/receivers/home", receiver("home", lat=None, lon=None, height_m=None))
    bench.hear("east/health", health("offline"))
    (status,) = bench.advance(0).receivers
    assert "51.234" not in status.to_json()


@pytest.mark.parametrize(
    ("stations", "cause"), [('"a", "merged"', "own name"), ('"a", "a"', "twice"), ("", "at least 1 item")]
)
def test_a_bad_list_of_stations_is_refused(tmp_path, stations, cause):
    (tmp_path / "merge.toml").write_text(f"[merge]\nstations = [{stations}]")
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "merge.toml", MergeConfig)
