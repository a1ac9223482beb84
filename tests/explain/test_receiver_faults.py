from dataclasses import replace

import pytest
from wamstation.base.geodesy import ground_distance_m
from wamstation.simulate import faults, random_scenario
from wamstation.simulate.trial import run_trial

from tests.support.trials import assert_tracks_well, contributions_s, faults_named

HEALTHY = random_scenario(8, 24, 40)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "name", "words"),
    [
        (faults.Duplicates(), "duplicates", "duplicates"),
        (faults.Mistimed(share=0.16), "mistimed", "mistimed"),
        (faults.LoopedResults(), "looped_results", "looped back"),
        (faults.CorruptBytes(), "corrupt_stream", "corrupt"),
        (faults.Stall(at_s=15, duration_s=6), "stalled", "stalled for 6 s"),
        (faults.Outage(at_s=12, duration_s=16), "outage", "outage"),
    ],
)
def test_a_fault_is_named_and_the_receiver_still_used(fault, name, words):
    trial = run_trial(HEALTHY.with_receiver(1, faults=(fault,)))
    assert faults_named(trial) == {"rx001": {name}}
    assert words in trial.statuses("rx001")[-1].advice
    assert contributions_s(trial, "rx001").max() >= 38
    assert f"rx001 ({name})" in trial.health[-1].reasons[0]
    assert_tracks_well(trial)


@pytest.mark.slow
@pytest.mark.parametrize(("east_m", "north_m", "bearing_deg"), [(0, 200, 180), (-900, 0, 90), (8000, 8000, 225)])
def test_a_misplaced_antenna_is_found_and_corrected_for(east_m, north_m, bearing_deg):
    scenario = random_scenario(10, 40, 85).with_receiver(1, faults=(faults.Misplaced(east_m=east_m, north_m=north_m),))
    trial = run_trial(scenario)
    error, true = trial.statuses("rx001")[-1].site_error, scenario.receivers[1]
    assert faults_named(trial) == {"rx001": {"misplaced"}}
    assert ground_distance_m(error.lat, error.lon, true.lat, true.lon) < 50
    assert error.bearing_deg == pytest.approx(bearing_deg, abs=15)
    assert_tracks_well(trial, after_s=40)


def test_each_receivers_noise_is_learnt():
    trial = run_trial(HEALTHY.with_receiver(0, noise_ns=40).with_receiver(1, noise_ns=600))
    assert trial.statuses("rx000")[-1].noise_ns == pytest.approx(47, rel=0.3)  # 12 MHz ticks add 24 ns
    assert trial.statuses("rx001")[-1].noise_ns == pytest.approx(600, rel=0.2)
    assert trial.statuses("rx001")[-1].faults[0] == "noisy"
    assert set(faults_named(trial)) == {"rx001"}


def test_two_clocks_in_one_stream_are_named():
    trial = run_trial(HEALTHY.with_receiver(2, stream="rx001"))
    assert trial.statuses("rx001")[-1].faults[0] == "two_clocks"
    assert set(faults_named(trial)) == {"rx001"}
    assert_tracks_well(trial, coverage=0.85)


def test_a_stream_is_split_by_receiver_id():
    scenario = HEALTHY.with_receiver(1, beast_id=2**63 + 5).with_receiver(2, beast_id=7, stream="rx001")
    trial = run_trial(scenario)
    assert not faults_named(trial)
    assert [trial.statuses(name)[-1].state for name in ("rx001", "rx002")] == ["synchronised"] * 2


def test_a_feed_that_falls_behind_is_called_late_and_holds_nobody_up():
    trial = run_trial(HEALTHY.with_receiver(1, delay_s=1.8))
    assert faults_named(trial) == {"rx001": {"late"}}
    assert trial.statuses("rx001")[-1].delay_s == pytest.approx(1.8, abs=0.15)
    assert max(health.latency_s for health in trial.health) < 0.5
    assert_tracks_well(trial)


def test_a_quiet_sky_is_no_fault():
    flights = tuple(replace(flight, end_s=20) for flight in HEALTHY.flights)
    trial = run_trial(replace(HEALTHY, flights=flights, duration_s=70))
    assert not faults_named(trial)
    assert (trial.health[-1].status, trial.health[-1].notes) == ("ok", ["no aircraft are being heard"])
    assert trial.statuses("rx000")[-1].advice is None
