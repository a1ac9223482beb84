import asyncio
import math
from dataclasses import replace

import numpy as np
import pytest
from wamstation.base.geodesy import LIGHT_M_PER_S, ground_distance_m, length, to_ecef
from wamstation.ingest.beast import BeastReader, Tally
from wamstation.simulate import LiveFeeds, Receiver, Simulation, faults, random_scenario, write_recording
from wamstation.storage.recording.reader import Recording

from tests.simulate.listening import listen, one_flight


def heard(*receiver_faults, **receiver):
    return listen(one_flight(adsb=True, receiver={"faults": receiver_faults, **receiver}))[0]


def true_s():
    times_s = heard(origin_s=0.0).ticks / 12e6
    assert times_s.min() < 1 and times_s.max() > 19
    return times_s


def test_a_seed_fixes_the_bytes_and_a_fault_changes_only_its_receiver():
    scenario = random_scenario(3, 4, 10)
    chunks = list(Simulation(scenario).chunks())
    assert chunks == list(Simulation(random_scenario(3, 4, 10)).chunks())
    assert chunks != list(Simulation(replace(scenario, seed=2)).chunks())
    assert [chunk.arrival_s for chunk in chunks] == sorted(chunk.arrival_s for chunk in chunks)
    faulty = Simulation(scenario.with_receiver(0, faults=(faults.Mistimed(),))).chunks()
    assert {chunk.name for chunk in set(faulty) - set(chunks)} == {"rx000"}


@pytest.mark.parametrize("refractivity_ppm, slowing", [(0, 0), (315, 169e-6)])
def test_arrival_times_differ_by_the_light_time(refractivity_ppm, slowing):
    scenario = replace(one_flight(speed_m_per_s=0, receiver={"clock": "gps"}), refractivity_ppm=refractivity_ppm)
    scenario = replace(scenario, receivers=(*scenario.receivers, replace(scenario.receivers[0], name="far", lat=48.0)))
    near, far = (listen(scenario, name)[0].ticks[:50] for name in ("rx", "far"))
    near_m, far_m = length(to_ecef([50.0, 48.0], 8.5, 100) - to_ecef(50.3, 8.5, 10_000))
    assert np.median(far - near) == pytest.approx((far_m - near_m) * (1 + slowing) / LIGHT_M_PER_S * 1e9, abs=2)


def test_range_horizon_and_detection_limit_what_is_heard():
    assert len(heard(range_m=20_000)) == 0
    assert len(heard(detection=0.5)) == pytest.approx(len(heard()) / 2, rel=0.25)
    for height_m, audible in (200, False), (3000, True):
        assert bool(len(listen(one_flight(height_m=height_m).with_receiver(0, lat=49.0))[0])) == audible


def test_counters_have_their_rate_noise_and_wander():
    assert heard(clock="20mhz", rate_ppm=200).ticks / 20e6 == pytest.approx(1000 + true_s() * 1.0002, abs=2e-7, rel=0)
    assert np.std(heard(origin_s=0.0, noise_ns=500).ticks / 12e6 - true_s()) == pytest.approx(500e-9, rel=0.2)
    wander_s = heard(origin_s=0.0, wander_ppb_per_root_s=1000).ticks / 12e6 - true_s()
    assert np.abs(wander_s).max() > 4 * np.abs(np.diff(wander_s)).max() > 0


def test_gps_stamps_are_of_the_frame_end_and_cross_midnight():
    scenario = replace(one_flight(adsb=True, receiver={"clock": "gps"}), epoch_s=20_000 * 86_400 - 10.0)
    frames, _ = listen(scenario)
    day_s = (frames.ticks >> 30) + (frames.ticks & (1 << 30) - 1) * 1e-9
    assert day_s == pytest.approx((true_s() + 56e-6 * (frames.tail >= 0) - 10) % 86_400, abs=1e-7, rel=0)


def test_a_gps_receiver_that_loses_lock_drifts_and_says_so():
    receiver = {"clock": "gps", "faults": (faults.LosesLock(at_s=10, rate_ppm=2),), "status_frames": True}
    frames, reader = listen(one_flight(adsb=True, receiver=receiver))
    assert frames.ticks - heard(clock="gps").ticks == pytest.approx(2000 * np.maximum(true_s() - 10, 0), abs=2)
    assert reader.tally[0, Tally.STATUS] == 20
    assert reader.gps_status[0] == 0xEF


def test_lost_samples_leave_no_gap_in_the_stamps():
    frames = heard(faults.LostSamples(at_s=5, duration_s=2), origin_s=1.0)
    kept_s = true_s()[(true_s() < 5) | (true_s() >= 7)]
    assert frames.ticks / 12e6 - 1 == pytest.approx(kept_s - 2 * (kept_s > 5), abs=1e-6)


def test_steps_wrap_and_restart():
    stepped_s = heard(faults.Step(at_s=5, size_s=-0.001, every_s=10), origin_s=1.0).ticks / 12e6 - 1
    assert stepped_s - true_s() == pytest.approx(-0.001 * ((true_s() + 5) // 10), abs=1e-6)
    assert np.array_equal(heard(faults.Wrap(at_s=10)).ticks > 1 << 47, true_s() < 10)
    frames = heard(faults.Restart(at_s=10))
    assert frames.ticks[frames.arrival_s > 11][0] / 12e6 < 2


def test_an_outage_loses_frames_and_a_stall_delays_them():
    assert len(heard(faults.Outage(at_s=5, duration_s=10))) == np.sum(abs(true_s() - 10) > 5)
    stalled = heard(faults.Stall(at_s=5, duration_s=10))
    assert np.array_equal(stalled.ticks, heard().ticks)
    assert not np.any(abs(stalled.arrival_s - 10) < 4.99)


def test_faults_of_single_frames():
    clean = heard()
    assert np.array_equal(heard(faults.Duplicates()).ticks, np.repeat(clean.ticks, 2))
    assert np.mean(heard(faults.Mistimed(share=0.3)).ticks > clean.ticks) == pytest.approx(0.3, abs=0.1)
    assert np.sum(heard(faults.LoopedResults(share=1)).ticks == 0xFF004D4C4154) == len(clean)
    damaged = heard(faults.Damaged(share=1))
    assert set(np.bitwise_count(damaged.head ^ clean.head) + np.bitwise_count(damaged.tail ^ clean.tail)) == {1}
    _, reader = listen(one_flight(adsb=True, receiver={"faults": (faults.CorruptBytes(share=0.05),)}))
    assert reader.tally[0, Tally.GARBAGE_BYTES] > 0


def test_a_misplaced_receiver_is_configured_elsewhere():
    site = Receiver("rx", 80, 180, faults=(faults.Misplaced(east_m=300, north_m=-400),)).site()
    assert ground_distance_m(80, 180, site.lat, site.lon) == pytest.approx(500, abs=0.1)


@pytest.mark.parametrize("ids, names", [((None, None), ["rx000"]), ((0x1A1A, 7), ["rx000", "rx001"])])
def test_two_receivers_share_a_stream(ids, names):
    apart = random_scenario(2, 3, 5)
    shared = apart.with_receiver(0, beast_id=ids[0]).with_receiver(1, stream="rx000", beast_id=ids[1])
    assert [site.name for site in shared.sites()] == names
    frames, _ = listen(shared, "rx000")
    for name, beast_id in zip(("rx000", "rx001"), ids, strict=True):
        own = listen(apart, name)[0]
        early = set(own.ticks[own.arrival_s < 4.5])
        assert early and early <= set(frames.ticks[frames.beast_id == (beast_id or 0)])


def test_an_endless_scenario_keeps_no_backlog():
    simulation = Simulation(random_scenario(3, 5, math.inf))
    sizes = [sum(len(chunk.data) for chunk in simulation.advance(100)) for _ in range(10)]
    assert min(sizes) > max(sizes) / 3
    assert min(chunk.arrival_s for chunk in simulation.advance(1)) > simulation.scenario.epoch_s + 1000


def test_a_recording_holds_the_same_chunks(tmp_path):
    scenario = random_scenario(3, 4, 5)
    write_recording(scenario, tmp_path)
    recording, read = Recording(tmp_path), []
    recording.deliver(2e9, lambda name, data, arrival_s: read.append((round(arrival_s, 3), name, data)))
    assert read and recording.sites == scenario.sites()
    assert sorted(read) == sorted((round(at_s, 3), name, data) for at_s, name, data in Simulation(scenario).chunks())


async def test_live_feeds_serve_frames_on_their_ports():
    feeds = LiveFeeds(random_scenario(2, 10, math.inf))
    await feeds.start()
    stream, writer = await asyncio.open_connection("127.0.0.1", feeds.ports["rx001"])
    reader = BeastReader()
    reader.push(0, await stream.readexactly(500), 0.0)
    await feeds.stop()
    writer.close()
    assert len(reader.read()) > 15
    assert reader.tally[0, Tally.GARBAGE_BYTES] == 0
