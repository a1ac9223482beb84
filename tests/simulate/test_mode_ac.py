import asyncio
import math
from dataclasses import replace

import numpy as np
import pytest
from wamstation.base.geodesy import FOOT_M, LIGHT_M_PER_S, length, to_ecef
from wamstation.base.modes.replies import altitudes_ft, from_field
from wamstation.ingest.beast import REPLY, BeastReader, Tally
from wamstation.messages import TrackReport
from wamstation.simulate import Flight, LiveFeeds, Radar, Simulation, Truth, encoding, random_scenario
from wamstation.simulate.trial import Trial

from tests.simulate.listening import one_flight

RADAR = Radar(50.3, 7.5, turn_s=4.0, beam_deg=4.0)  # west of the flight


def under_radar(radar=RADAR, receiver=None, **flight):
    receiver = {"origin_s": 0.0, "garbled_share": 0.0} | (receiver or {})
    flight = {"mode_ac": True, "squawk": "7000", "speed_m_per_s": 0.0} | flight
    return replace(one_flight(receiver=receiver, **flight), radars=(radar,), refractivity_ppm=0)


def heard(scenario, slice_s=5.0):
    """The first receiver's Mode S frames, and its replies."""
    reader = BeastReader(mode_ac=True)
    for chunk in Simulation(scenario).chunks(slice_s):
        if chunk.name == scenario.receivers[0].name:
            reader.push(0, chunk.data, chunk.arrival_s)
    frames = reader.read()
    assert reader.tally[0, Tally.GARBAGE_BYTES] == 0
    return frames.take(frames.tail != REPLY), frames.take(frames.tail == REPLY)


def test_every_altitude_reads_back():
    feet = np.arange(-1000, 62_800, 100)
    assert altitudes_ft()[encoding.altitude_pulses(feet * FOOT_M)].tolist() == feet.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("slice_s", [0.0137, 5.0])
@pytest.mark.parametrize("output", ["beast", "avr"])
def test_a_burst_comes_when_the_beam_passes(slice_s, output):
    frames, replies = heard(
        replace(under_radar(receiver={"output": output}, adsb=output == "avr", mode_ac=output != "avr"), duration_s=10),
        slice_s,
    )
    assert bool(len(frames)) == (output == "avr")
    time_s = replies.ticks / 12e6
    bursts = np.split(time_s, np.flatnonzero(np.diff(time_s) > 1) + 1)
    assert [(burst[0] + burst[-1]) / 2 for burst in bursts] == pytest.approx([1, 5, 9], abs=0.01)
    assert all(11 <= len(burst) <= 15 for burst in bursts)
    assert np.median(np.diff(time_s)) == pytest.approx(0.003, abs=20e-6)


@pytest.mark.parametrize("offset_ns", [0, 700])
def test_replies_follow_the_interlace_and_are_stamped_at_the_last_framing_pulse(offset_ns):
    scenario = under_radar(replace(RADAR, interlace="AAC"), {"reply_offset_ns": offset_ns})
    _, replies = heard(scenario)
    path_m = length(to_ecef(50.3, 8.5, 10_000) - to_ecef([50.3, 50.0], [7.5, 8.5], [150, 100])).sum()
    number, late_s = np.divmod(replies.ticks / 12e6 - path_m / LIGHT_M_PER_S, RADAR.interval_s)
    mode_c = number % 3 == 2
    assert set(replies.head[~mode_c]) == {0x7000} and set(altitudes_ft()[replies.head[mode_c]]) == {32_000}
    assert late_s * 1e6 == pytest.approx(np.where(mode_c, 21, 8) + 3 + 20.3 + offset_ns / 1000, abs=0.05)


@pytest.mark.parametrize(
    "scenario",
    [
        under_radar(replace(RADAR, range_m=50_000)),
        under_radar(replace(RADAR, lon=8.49)),
        under_radar(replace(RADAR, lon=5.0), height_m=500),
        under_radar(mode_ac=False, df18_cf=0),
        under_radar(start_s=100),
    ],
    ids=["out of range", "overhead", "below the horizon", "no transponder", "not yet flying"],
)
def test_who_does_not_answer(scenario):
    assert len(heard(scenario)[1]) == 0


def test_no_altitude_and_a_new_squawk():
    frames, replies = heard(under_radar(mode_ac=False, reports_altitude=False, squawk_changes=((10, "4321"),)))
    late = replies.ticks > 10 * 12e6
    assert (set(replies.head[~late]), set(replies.head[late])) == ({0, 0x7000}, {0, 0x4321})
    identity = frames.take(frames.head >> 51 == 5)
    assert set(identity.ticks > 10 * 12e6) == {False, True}
    assert (
        from_field(identity.head >> 24 & 0x1FFF).tolist()
        == np.where(identity.ticks > 10 * 12e6, 0x4321, 0x7000).tolist()
    )


def test_garbled_and_false_replies():
    radar = replace(RADAR, interlace="A", beam_deg=40)
    _, replies = heard(under_radar(radar, {"garbled_share": 0.2}))
    assert np.mean(replies.head != 0x7000) == pytest.approx(0.2, abs=0.05)
    _, noise = heard(replace(under_radar(receiver={"false_replies_per_s": 100}), radars=()))
    assert len(noise) == pytest.approx(2000, rel=0.1) and len(set(noise.head)) > 1400 and not any(noise.head & 0x8888)


def test_radars_change_no_mode_s_frame():
    (plain, none), (frames, replies) = (heard(random_scenario(3, 9, 10, radars=count)) for count in (0, 3))
    assert len(none) == 0 and len(replies) > 300 and len(plain) > 300
    assert (frames.ticks[:500].tolist(), frames.head[:500].tolist()) == (
        plain.ticks[:500].tolist(),
        plain.head[:500].tolist(),
    )


@pytest.mark.parametrize("duration_s", [60, math.inf])
def test_a_share_of_random_flights_has_only_mode_ac(duration_s):
    scenario = random_scenario(3, 200, duration_s, mode_ac_share=0.25)
    flights = scenario.flights_between(0, 1)
    assert scenario.radars and np.mean([flight.mode_ac for flight in flights]) == pytest.approx(0.25, abs=0.07)
    assert not any(flight.adsb and flight.mode_ac for flight in flights)


def test_a_track_goes_to_the_flight_that_it_follows():
    flights = (
        Flight("aaaaaa", 50, 8, mode_ac=True),
        Flight("bbbbbb", 50.01, 8, mode_ac=True),
        Flight("cccccc", 50.02, 8),
    )
    scenario = replace(under_radar(), flights=flights)
    truth, reports = Truth(scenario), []
    tracks = [("f00001", "bbbbbb", 0.001), ("f00002", "aaaaaa", 0), ("f00003", "cccccc", 0), ("f00004", "aaaaaa", -1)]
    for icao, flight, north_deg in tracks:
        for time in scenario.epoch_s + np.arange(3):
            lat, lon, _ = truth.position(flight, time)
            fields = {"r95_m": 100, "status": "tracking", "adsb_check": "none", "mode_ac": True}
            reports.append(TrackReport(icao=icao, time=time, lat=lat + north_deg, lon=lon, **fields))
    trial = Trial(scenario, [], reports, truth.errors_m(reports))
    assert trial.reports_of("bbbbbb") == reports[:3] and trial.errors_of("bbbbbb") == pytest.approx(
        [111.2] * 3, abs=0.1
    )
    assert trial.strays == {"f00003": reports[6:9], "f00004": reports[9:]} and np.isinf(trial.errors_m[6:]).all()


@pytest.mark.slow
@pytest.mark.parametrize("settings, asked", [(b"", False), (b"\x1a1J", True), (b"\x1a1J\x1a1j", False)])
async def test_a_live_receiver_sends_replies_only_when_asked(settings, asked):
    feeds = LiveFeeds(random_scenario(1, 60, math.inf, radars=3))
    await feeds.start()
    stream, writer = await asyncio.open_connection("127.0.0.1", feeds.ports["rx000"])
    writer.write(settings)
    reader = BeastReader()
    reader.push(0, await stream.readexactly(10_000), 0.0)
    writer.close()
    await feeds.stop()
    assert len(reader.read()) > 100
    assert (reader.tally[0, Tally.MODE_AC] > 0, reader.tally[0, Tally.GARBAGE_BYTES]) == (asked, 0)
