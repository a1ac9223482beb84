import os
import re
from dataclasses import replace

import numpy as np
import pytest
from wamstation.base.runtime.errors import InputError
from wamstation.ingest.beast import encode
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import faults, random_scenario, write_recording
from wamstation.storage.recording.align import estimate_arrivals
from wamstation.storage.recording.files import read_arrivals
from wamstation.storage.recording.reader import Recording
from wamstation.storage.recording.replay import replay

CLOSE_S = 0.35  # the network delays that no capture shows, and the grain of both sets of times


def lateness_s(scenario, folder, timed=(), warnings=None):
    """For each capture, the estimated arrival times less the true ones."""
    write_recording(scenario, folder)
    paths = {site.name: folder / f"{site.name}.beast" for site in scenario.sites()}
    for path in paths.values():
        os.utime(path, (0, scenario.epoch_s + scenario.duration_s))
    untimed = {name: path for name, path in paths.items() if name not in timed}
    found = estimate_arrivals(untimed, {n: paths[n] for n in timed}, ([] if warnings is None else warnings).append)
    assert found.keys() == untimed.keys()
    lateness = {}
    for name, rows in found.items():
        time_s, total = np.array(list(rows)).T
        assert (np.diff(time_s) >= 0).all() and (np.diff(total) >= 0).all() and total[-1] == paths[name].stat().st_size
        true = np.concatenate(list(read_arrivals(folder / f"{name}.arrivals")))
        lateness[name] = time_s - true[np.searchsorted(true[:, 1], total), 0]
    return lateness


def spread_s(lateness):
    return np.ptp([np.percentile(each, [2, 98]) for each in lateness.values()])


def test_any_origin_format_and_start_with_no_unique_frame(tmp_path):
    scenario = (
        random_scenario(5, 8, 90, adsb_share=0)
        .with_receiver(0, clock="20mhz", faults=(faults.Outage(duration_s=33),))
        .with_receiver(1, faults=(faults.Wrap(at_s=40), faults.Outage(at_s=70)))
        .with_receiver(2, faults=(faults.CorruptBytes(), faults.LoopedResults(), faults.Duplicates()))
    )
    warnings = []
    lateness = lateness_s(scenario, tmp_path, warnings=warnings)
    assert spread_s(lateness) < CLOSE_S
    assert abs(np.median(lateness["rx000"])) < 1
    assert len(warnings) == 1 and "the time is taken from the file's" in warnings[0]


def test_a_gps_capture_gives_the_time_of_day_across_midnight(tmp_path):
    scenario = replace(random_scenario(3, 6, 60).with_receiver(2, clock="gps"), epoch_s=20_000 * 86_400 - 30.0)
    assert np.abs(np.concatenate(list(lateness_s(scenario, tmp_path).values()))).max() < CLOSE_S


def test_captures_with_arrival_times_give_the_time_to_the_rest(tmp_path):
    warnings = []
    lateness = lateness_s(random_scenario(4, 6, 40), tmp_path, ("rx001", "rx002"), warnings)
    assert set(lateness) == {"rx000", "rx003"} and not warnings
    assert np.abs(np.concatenate(list(lateness.values()))).max() < CLOSE_S


def test_restarts_leaps_and_a_silence_everywhere(tmp_path):
    night = faults.Outage(at_s=60, duration_s=30)
    scenario = (
        random_scenario(3, 6, 130)
        .with_receiver(0, faults=(faults.Restart(at_s=30), night))
        .with_receiver(1, faults=(faults.Step(at_s=110, size_s=500), night))
        .with_receiver(2, faults=(night,))
    )
    assert spread_s(lateness_s(scenario, tmp_path)) < CLOSE_S


def jumps_named(warnings, name):
    """The size and the time of each."""
    told = "".join(each for each in warnings if f"{name}.beast: its clock jumps" in each)
    return [
        ({"back": -1, "forward": 1}[way] * float(size) / (1000 if milli else 1), 60 * int(minutes) + int(seconds))
        for way, size, milli, minutes, seconds in re.findall(r"(\w+) ([\d.]+) (m?)s at 0:(\d\d):(\d\d)", told)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("adsb_share", [0, 2 / 3])
@pytest.mark.parametrize(("receivers", "timed"), [(2, ()), (4, ()), (2, ("rx001",))])
def test_a_dozen_jumps_are_followed_and_named_in_the_right_capture(tmp_path, receivers, timed, adsb_share):
    lost, step = faults.LostSamples, faults.Step
    first = [lost(at_s=8, duration_s=2), step(at_s=24, size_s=1.5), lost(at_s=40, duration_s=0.6)]
    first += [step(at_s=56, size_s=-3), lost(at_s=72, duration_s=1), step(at_s=90, size_s=4)]
    second = [step(at_s=16, size_s=0.8), lost(at_s=31, duration_s=3), lost(at_s=48, duration_s=1.2)]
    second += [step(at_s=64, size_s=25), step(at_s=80, size_s=-0.9), lost(at_s=97, duration_s=2.5)]
    scenario = random_scenario(receivers, 20, 106, adsb_share=adsb_share).with_receiver(0, rate_ppm=0, faults=first)
    warnings = []
    lateness = lateness_s(scenario.with_receiver(1, rate_ppm=108, faults=second), tmp_path, timed, warnings)
    assert spread_s(lateness) < CLOSE_S
    for name, jumps in ("rx000", first), ("rx001", () if timed else second):
        sizes_s = [each.size_s if isinstance(each, step) else -each.duration_s for each in jumps]
        assert [size_s for size_s, _ in jumps_named(warnings, name)] == pytest.approx(sizes_s, abs=0.1)
    assert jumps_named(warnings, "rx000")[0][1] == pytest.approx(8, abs=1)
    assert len(warnings) == (1 if timed else 3) and "(or" not in "".join(warnings)


def test_a_jump_too_small_to_leave_a_silence_may_be_of_either_clock(tmp_path):
    warnings = []
    scenario = random_scenario(2, 6, 30).with_receiver(1, faults=(faults.LostSamples(at_s=12, duration_s=0.08),))
    assert spread_s(lateness_s(scenario, tmp_path, warnings=warnings)) < CLOSE_S
    assert jumps_named(warnings, "rx001") == [(pytest.approx(-0.08, abs=0.005), 12)]
    assert warnings[0].endswith("(or rx000.beast forward).")


@pytest.mark.parametrize("size_s", [0.12, -0.12])
def test_a_third_capture_says_whose_small_jump_it_is(tmp_path, size_s):
    warnings = []
    scenario = random_scenario(3, 6, 30).with_receiver(1, faults=(faults.Step(at_s=12, size_s=size_s),))
    assert spread_s(lateness_s(scenario, tmp_path, warnings=warnings)) < CLOSE_S
    assert jumps_named(warnings, "rx001") == [(pytest.approx(size_s, abs=0.005), pytest.approx(12, abs=1))]
    assert len(warnings) == 2 and "(or" not in warnings[0]


def test_in_thin_traffic_a_chance_silence_is_not_taken_for_a_leap(tmp_path):
    losses, warnings = [faults.LostSamples(at_s=at_s, duration_s=0.6) for at_s in range(10, 100, 10)], []
    lateness_s(random_scenario(2, 5, 106, adsb_share=0).with_receiver(0, faults=losses), tmp_path, warnings=warnings)
    assert [size_s for size_s, _ in jumps_named(warnings, "rx000")] == pytest.approx([-0.6] * 9, abs=0.01)
    assert "(or rx001.beast forward)" in warnings[0] and not jumps_named(warnings, "rx001")


@pytest.mark.slow
def test_a_replay_of_captures_that_jump_locates_aircraft_and_blames_the_right_receiver(tmp_path):
    losses = tuple(faults.LostSamples(at_s=at_s, duration_s=2) for at_s in (22, 34))
    scenario = random_scenario(6, 12, 50).with_receiver(0, detection=1.0, faults=losses)
    write_recording(scenario.with_receiver(1, output="avr"), tmp_path, arrivals=False)
    updates = [update for _, update in replay(Recording(tmp_path, lambda _: None), Pipeline(Tracking()))]
    statuses = {status.name: status for update in updates for status in update.receivers}
    assert {name: status.steps for name, status in statuses.items() if status.steps} == {"rx000": 2}
    assert {status.state for status in statuses.values()} == {"synchronised"}
    assert len({report.icao for update in updates for report in update.tracks}) == 12


@pytest.mark.slow
def test_clocks_that_drift_apart_are_followed(tmp_path):
    scenario = random_scenario(2, 3, 2400).with_receiver(0, rate_ppm=200).with_receiver(1, rate_ppm=-200)
    first, second = lateness_s(scenario, tmp_path).values()
    assert abs(np.median(first[-100:]) - np.median(second[-100:])) < CLOSE_S


def test_a_capture_from_another_time_is_named(tmp_path):
    write_recording(random_scenario(2, 5, 30), tmp_path / "a", arrivals=False)
    write_recording(random_scenario(1, 2, 20, seed=9), tmp_path / "b", arrivals=False)
    paths = {"a": tmp_path / "a/rx000.beast", "b": tmp_path / "a/rx001.beast", "odd": tmp_path / "b/rx000.beast"}
    warnings = []
    assert set(estimate_arrivals(paths, {}, warnings.append)) == set(paths)
    assert warnings[1].startswith(f"{paths['odd']}: shares no frames")


def test_what_cannot_be_timed_is_refused(tmp_path):
    write_recording(random_scenario(2, 10, 60).with_receiver(1, stream="rx000"), tmp_path, arrivals=False)
    with pytest.raises(InputError, match=r"rx000\.beast: .* two receivers in one stream"):
        estimate_arrivals({"rx000": tmp_path / "rx000.beast"}, {})
    (tmp_path / "bare.beast").write_bytes(encode(0, bytes(7)) * 100)
    with pytest.raises(InputError, match="no capture holds Mode S frames with timestamps"):
        estimate_arrivals({"bare": tmp_path / "bare.beast"}, {})
