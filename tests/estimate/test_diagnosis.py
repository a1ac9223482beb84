"""Each kind of fault in a receiver's timing is given its own name, or none, and nobody else pays for it."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.estimate.diagnosis.comparison import CLEARLY, Comparison, Explanation
from wamstation.simulate import faults, random_scenario
from wamstation.simulate.trial import run_trial
from wamstation.storage.state.file import State, read_state, write_state

from tests.support.trials import (
    accused,
    assert_tracks_well,
    contributions_s,
    elapsed_s,
    faults_named,
    inside_r95,
    run_pipeline,
)

NETWORK = random_scenario(7, 20, 50)


def with_fault(fault, **changes):
    return run_trial(replace(NETWORK, **changes).with_receiver(1, faults=(fault,)))


def median_radius_m(trial):
    return np.median([report.r95_m for report in trial.reports if elapsed_s(trial, report) > 35])


@pytest.fixture(scope="module")
def healthy():
    return run_trial(NETWORK)


@pytest.mark.parametrize(
    ("costs", "cause"),
    [
        ({"sound": CLEARLY - 1, "site": 0}, "sound"),
        ({"sound": 20, "site": 0, "reflection": CLEARLY + 1}, "site"),
        ({"sound": 20, "site": 0, "reflection": CLEARLY - 1}, "unknown"),
        ({"sound": 20, "site": 0, "reflection": np.nan}, "sound"),
    ],
)
def test_a_cause_is_named_only_when_it_clearly_beats_every_other(costs, cause):
    assert Comparison(Explanation(*each) for each in costs.items()).verdict().cause == cause


@pytest.mark.slow
@pytest.mark.parametrize(("size_s", "words"), [(56e-6, "56 µs late"), (-56e-6, "56 µs early")])
def test_the_offset_of_long_frames_is_learnt_and_widens_no_radius(size_s, words, healthy):
    trial = with_fault(faults.LongFramesLate(size_s=size_s))
    last = trial.statuses("rx001")[-1]
    assert faults_named(trial) == {"rx001": {"long_frames_offset"}} and words in last.advice
    assert last.state == "synchronised" and last.outlier_share < 0.1 and not trial.events
    assert median_radius_m(trial) < 1.2 * median_radius_m(healthy)


@pytest.mark.slow
def test_a_relay_that_is_put_right_is_a_fault_no_longer():
    trial = with_fault(faults.LongFramesLate(duration_s=25), duration_s=60)
    assert faults_named(trial) == {"rx001": {"long_frames_offset"}}
    assert not trial.statuses("rx001")[-1].faults and contributions_s(trial, "rx001").max() > 55


@pytest.mark.slow
@pytest.mark.parametrize("detour_m", [400, 3000])
def test_a_reflected_sector_is_weighed_down_and_the_rest_of_the_receiver_kept(detour_m):
    trial = with_fault(faults.Reflection(from_deg=240, width_deg=80, top_deg=10, detour_m=detour_m), duration_s=70)
    last = trial.statuses("rx001")[-1]
    assert faults_named(trial) == {"rx001": {"reflection"}} and not trial.events and not accused(trial)
    assert float(last.advice.split(" m longer")[0].split()[-1]) == pytest.approx(detour_m, abs=60)
    assert last.evidence["reflection"] == 0 and last.evidence["site"] > CLEARLY
    assert contributions_s(trial, "rx001").max() > 65 and inside_r95(trial, after_s=30) > 0.93
    assert_tracks_well(trial, after_s=30)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "name", "words"),
    [
        (faults.Step(at_s=0, size_s=-40e-6, every_s=0.5), "clock_steps", "back about 40 µs"),
        (faults.CoarseStamps(ticks=120), "coarse_stamps", "steps of 10 µs"),
        (faults.SecondClock(ahead_s=30e-6), "two_clocks", "Two clocks"),
    ],
)
def test_a_clock_of_no_use_is_named_and_left_out(fault, name, words, healthy):
    trial = with_fault(fault)
    last = trial.statuses("rx001")[-1]
    assert faults_named(trial) == {"rx001": {name}} and words in last.advice
    assert last.state == "waiting" and contributions_s(trial, "rx001").max(initial=0) < 25
    assert median_radius_m(trial) < 1.6 * median_radius_m(healthy)
    assert_tracks_well(trial, after_s=25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "name"),
    [(faults.CoarseStamps(ticks=24), "coarse_stamps"), (faults.SecondClock(ahead_s=0.05, rate_ppm=20), "two_clocks")],
)
def test_one_that_is_still_of_use_is_named_and_kept(fault, name):
    trial = with_fault(fault)
    assert faults_named(trial) == {"rx001": {name}} and contributions_s(trial, "rx001").max() > 45


@pytest.mark.slow
def test_a_receiver_that_recovers_is_taken_back():
    trial = with_fault(faults.SecondClock(ahead_s=30e-6, duration_s=20), duration_s=65)
    assert faults_named(trial) == {"rx001": {"two_clocks"}}
    assert not trial.statuses("rx001")[-1].faults and contributions_s(trial, "rx001").max() > 60


@pytest.mark.slow
def test_timing_that_nothing_explains_is_left_out_with_the_evidence():
    trial = run_trial(replace(NETWORK, duration_s=70).with_receiver(1, scatter_m=600))
    last = trial.statuses("rx001")[-1]
    assert faults_named(trial) == {"rx001": {"timing_misfit"}} and last.site_error is None
    assert last.evidence["unknown"] == 0 and last.evidence["site"] > CLEARLY and "does not fit" in last.advice
    assert contributions_s(trial, "rx001").max(initial=0) < 45 and inside_r95(trial, after_s=45) > 0.93


@pytest.mark.slow
@pytest.mark.parametrize(("rate_ppm", "way"), [(1000, "fast"), (-1000, "slow")])
def test_a_crystal_that_is_far_out_is_synchronised_named_and_remembered(rate_ppm, way, tmp_path):
    trial, pipeline = run_pipeline(replace(NETWORK, duration_s=30).with_receiver(1, rate_ppm=rate_ppm))
    last = trial.statuses("rx001")[-1]
    assert faults_named(trial) == {"rx001": {"crystal_off"}} and f"ppm {way}" in last.advice
    assert last.rate_error_ppm == pytest.approx(rate_ppm, abs=100) and contributions_s(trial, "rx001").min() < 15
    assert_tracks_well(trial)
    write_state(tmp_path / "state", State(pipeline.learnt()))
    assert len(read_state(tmp_path / "state", pytest.fail).learnt[0].antennas) == 7


@pytest.mark.slow
def test_a_sound_network_has_no_evidence_against_anybody(healthy):
    assert not faults_named(healthy)
    assert all(status.evidence is None for update in healthy.updates for status in update.receivers)
