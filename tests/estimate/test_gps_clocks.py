from dataclasses import replace

import pytest
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import Simulation, faults, random_scenario
from wamstation.simulate.trial import drive, run_trial

from tests.support.trials import assert_tracks_well, faults_named, flights_inside, misleading, triangle

RADARCAPES = triangle(flights_inside(5), clock="gps", status_frames=True)


@pytest.mark.parametrize("flags", [0xFF, 0x9F, 0x00], ids=["since 2024", "before", "no flags"])
def test_three_locked_radarcapes_need_no_adsb(flags):
    trial = run_trial(triangle(flights_inside(5), clock="gps", status_frames=True, status_flags=flags))
    assert not faults_named(trial)
    assert_tracks_well(trial, median_m=40)


def test_a_second_without_lock_breaks_no_track():
    trial = run_trial(RADARCAPES.with_receiver(1, faults=(faults.LosesLock(at_s=21, duration_s=1, rate_ppm=0.01),)))
    assert not trial.statuses("rx001")[-1].faults
    assert_tracks_well(trial, median_m=40)


def test_a_radarcape_that_says_it_has_no_lock_is_not_trusted():
    trial = run_trial(RADARCAPES.with_receiver(1, faults=(faults.LosesLock(),)))
    assert faults_named(trial) == {"rx001": {"gps_unlocked"}} and not trial.reports


def test_an_emulated_time_is_not_trusted_even_when_its_fraction_of_a_second_fits():
    trial = run_trial(RADARCAPES.with_receiver(0, emulated_gps=True, origin_s=5000.00002, rate_ppm=0.1))
    assert not trial.reports and not faults_named(trial)


def test_an_emulated_time_serves_as_a_free_clock():
    scenario = random_scenario(8, 20, 35).with_receiver(1, clock="gps").with_receiver(2, clock="gps")
    trial = run_trial(scenario.with_receiver(0, clock="gps", emulated_gps=True, status_frames=True, rate_ppm=20))
    assert trial.statuses("rx000")[-1].rate_error_ppm == pytest.approx(20, abs=0.1)
    assert not faults_named(trial) and not misleading(trial)
    assert_tracks_well(trial, after_s=20)


@pytest.mark.parametrize("host_ahead_s", [3600, 43_200, -45])
def test_clocks_that_agree_outvote_a_wrong_host(host_ahead_s):
    scenario = replace(RADARCAPES, duration_s=20)
    chunks = (chunk._replace(arrival_s=chunk.arrival_s + host_ahead_s) for chunk in Simulation(scenario).chunks())
    updates = drive(Pipeline(Tracking()), scenario.sites(), chunks, scenario.epoch_s + host_ahead_s + 20)
    assert len({report.icao for update in updates for report in update.tracks}) == 5
