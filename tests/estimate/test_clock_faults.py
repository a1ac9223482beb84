from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from wamstation.simulate import faults, random_scenario
from wamstation.simulate.trial import run_trial

from tests.support.trials import (
    assert_tracks_well,
    contributions_s,
    elapsed_s,
    faults_named,
    flights_inside,
    triangle,
)

HEALTHY = random_scenario(8, 20, 40)
MIDNIGHT_S = 86_400 * 20_300


@cache
def healthy_median_m():
    return np.median(run_trial(HEALTHY).errors_of(after_s=20))


def assert_undisturbed(trial):
    assert_tracks_well(trial, after_s=20, median_m=1.3 * healthy_median_m())
    assert all(report.status != "ended" for report in trial.reports if elapsed_s(trial, report) < 38)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("receiver", "size_s"), [(0, -1e-6), (1, 20e-6), (2, -4.9e-3), (3, 0.3), (0, -0.6), (1, -3.0), (2, 7.0)]
)
def test_a_step_is_measured_and_the_receiver_is_back_within_five_seconds(receiver, size_s):
    name = f"rx00{receiver}"
    trial = run_trial(HEALTHY.with_receiver(receiver, faults=(faults.Step(at_s=22, size_s=size_s),)))
    status = trial.statuses(name)[-1]
    assert faults_named(trial) == {name: {"clock_steps"}}
    assert [step.size_s for step in status.recent_steps] == [pytest.approx(size_s, rel=0.15)]
    assert elapsed_s(trial, status.recent_steps[0]) <= 26
    assert set(range(27, 39)) <= set(contributions_s(trial, name))
    assert_undisturbed(trial)


def test_a_restart_keeps_the_rate():
    trial = run_trial(HEALTHY.with_receiver(0, faults=(faults.Restart(at_s=20, silence_s=2),)))
    assert faults_named(trial) == {"rx000": {"restarted"}}
    assert set(range(27, 39)) <= set(contributions_s(trial, "rx000"))
    assert_undisturbed(trial)


def test_counter_wrap_and_gps_midnight_are_no_faults():
    scenario = replace(HEALTHY, epoch_s=MIDNIGHT_S - 24.0).with_receiver(0, faults=(faults.Wrap(at_s=22),))
    trial = run_trial(
        scenario.with_receiver(1, clock="gps").with_receiver(2, clock="gps").with_receiver(3, clock="20mhz")
    )
    assert not faults_named(trial)
    assert [trial.statuses(f"rx00{i}")[-1].clock_format for i in range(4)] == ["12mhz", "gps", "gps", "20mhz"]
    assert all(trial.statuses(f"rx00{i}")[-1].counts["stray_timestamp"] == 0 for i in range(4))
    assert_undisturbed(trial)


@pytest.mark.parametrize("status_frames", [False, True])
def test_a_gps_clock_that_loses_lock_runs_free(status_frames):
    scenario = HEALTHY.with_receiver(1, clock="gps").with_receiver(2, clock="gps")
    lost = (faults.LosesLock(at_s=20, rate_ppm=0.5),)
    trial = run_trial(scenario.with_receiver(0, clock="gps", status_frames=status_frames, faults=lost))
    status = trial.statuses("rx000")[-1]
    assert set(faults_named(trial)) == {"rx000"}
    assert status.faults[0] == "gps_unlocked"
    assert status.rate_error_ppm == pytest.approx(0.5, abs=0.05)
    assert_undisturbed(trial)


def test_a_wandering_clock_is_followed_and_not_accused():
    trial = run_trial(HEALTHY.with_receiver(0, wander_ppb_per_root_s=40))
    assert not faults_named(trial)
    assert 15 < trial.statuses("rx000")[-1].wander_ppb_per_root_s < 110
    assert_undisturbed(trial)


def test_a_step_in_a_network_of_three():
    scenario = triangle(flights_inside(5), 50).with_flight(0, adsb=True).with_flight(1, adsb=True)
    trial = run_trial(scenario.with_receiver(1, faults=(faults.Step(at_s=25, size_s=-50e-6),)))
    assert faults_named(trial) == {"rx001": {"clock_steps"}}
    assert_tracks_well(trial, after_s=32, median_m=50)


def test_the_network_outlives_the_loss_of_its_best_receivers():
    scenario = HEALTHY.with_receiver(0, faults=(faults.Outage(at_s=20),)).with_receiver(
        1, faults=(faults.Outage(at_s=22),)
    )
    trial = run_trial(scenario)
    assert_tracks_well(trial, after_s=25, median_m=30, coverage=0.85)
    assert faults_named(trial) == {"rx000": {"outage"}, "rx001": {"outage"}}


@pytest.mark.slow
def test_a_network_whose_clocks_all_step_at_once_starts_again():
    scenario = replace(HEALTHY, duration_s=65)
    for receiver in range(8):
        scenario = scenario.with_receiver(
            receiver, faults=(faults.Step(at_s=15, size_s=(-1) ** receiver * receiver * 9e-6),)
        )
    assert_tracks_well(run_trial(scenario), after_s=52, median_m=30)
