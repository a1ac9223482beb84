"""The station does not lay its own faults on its receivers."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import Flight, Simulation, faults, random_scenario
from wamstation.simulate.trial import drive, run_trial

from tests.support.trials import faults_named, place, with_flights

NETWORK = random_scenario(8, 16, 70)


def test_a_pause_of_the_process_is_its_own():
    pipeline, chunks, epoch_s = Pipeline(Tracking()), list(Simulation(NETWORK).chunks()), NETWORK.epoch_s
    list(drive(pipeline, NETWORK.sites(), [each for each in chunks if each.arrival_s < epoch_s + 25], epoch_s + 25))
    held = [each._replace(arrival_s=max(each.arrival_s, epoch_s + 45)) for each in chunks if each[0] >= epoch_s + 25]
    updates = list(drive(pipeline, [], held, epoch_s + 70))
    assert not any(status.faults for update in updates for status in update.receivers)
    health = [update.health for update in updates if update.health][-1]
    assert health.reasons == ["the station itself stood still for 20 s: check the load on its host"]
    assert health.aircraft_located == 16


def test_feeds_that_stall_together_point_to_the_station():
    stalled = tuple(replace(each, faults=(faults.Stall(at_s=25, duration_s=8),)) for each in NETWORK.receivers)
    trial = run_trial(replace(NETWORK, receivers=stalled))
    assert not faults_named(trial)
    assert "most feeds were held up together for 8 s" in trial.health[-1].reasons[0]


def test_the_steering_of_network_time_is_in_no_clock():
    steady = tuple(replace(each, wander_ppb_per_root_s=0.0, jitter_s=0.1) for each in NETWORK.receivers)
    trial = run_trial(replace(NETWORK, receivers=steady, duration_s=120))
    for receiver in steady:
        statuses = [each for each in trial.statuses(receiver.name) if each.rate_error_ppm is not None][2:]
        time_s, offset_s, rate_ppm = np.array([(s.time, s.clock_offset_s, s.rate_error_ppm) for s in statuses]).T
        assert np.ptp(rate_ppm) < 0.1
        assert 1e6 * (offset_s[-1] - offset_s[0]) / (time_s[-1] - time_s[0]) == pytest.approx(rate_ppm[-1], abs=0.5)


def test_no_more_aircraft_are_located_than_heard():
    twins = [Flight("4a0004", *place(30, 20), 11_000), Flight("4a0004", *place(-30, -20), 7000, track_deg=200)]
    trial = run_trial(with_flights(NETWORK, *twins, Flight("4a0005", *place(0, 0), end_s=31)))
    assert max(health.aircraft_located for health in trial.health) >= 18
    assert all(health.aircraft_located <= health.aircraft_heard for health in trial.health)
