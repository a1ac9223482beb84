from dataclasses import replace

import numpy as np
import pytest
from wamstation.estimate.calibration.cold_start import ColdStart
from wamstation.settings import Tracking
from wamstation.simulate import Flight, Leg, faults, random_scenario
from wamstation.simulate.trial import run_trial

from tests.support.trials import (
    assert_tracks_well,
    elapsed_s,
    faults_named,
    flights_inside,
    place,
    triangle,
    two_networks,
)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_starts_with_no_adsb_and_rates_far_apart(seed):
    scenario = random_scenario(8, 20, 35, adsb_share=0, seed=seed)
    for index, rate_ppm in enumerate([200, -200, 150, -120]):
        scenario = scenario.with_receiver(index, rate_ppm=rate_ppm)
    trial = run_trial(scenario)
    assert_tracks_well(trial, after_s=20, median_m=30)
    rates = [trial.statuses(f"rx00{i}")[-1].rate_error_ppm for i in (0, 1)]
    assert rates[0] - rates[1] == pytest.approx(400, abs=0.1)
    assert not faults_named(trial)


def test_three_free_clocks_and_no_adsb_give_no_position_and_say_why():
    trial = run_trial(triangle(flights_inside(8)))
    assert not trial.reports
    assert trial.health[-1].status == "degraded"
    assert "cannot be calibrated" in trial.health[-1].reasons[0]
    unlocated = [update.unlocated for update in trial.updates if update.unlocated][-1]
    assert [each.cause for each in unlocated.aircraft] == ["clocks_not_ready"] * 8


def test_three_free_clocks_are_calibrated_by_adsb():
    scenario = triangle(flights_inside(6)).with_flight(0, adsb=True).with_flight(1, adsb=True)
    assert_tracks_well(run_trial(scenario), median_m=50)
    assert not run_trial(replace(scenario, duration_s=15), Tracking(use_adsb=False)).reports


def test_three_gps_clocks_need_only_the_one_aircraft():
    assert_tracks_well(run_trial(triangle(flights_inside(1), clock="gps")), after_s=8, median_m=30)


def test_starts_right_when_every_claim_is_false_from_the_first():
    scenario = random_scenario(8, 20, 35, adsb_share=1)
    for index in range(20):
        scenario = scenario.with_flight(index, lie=faults.Teleported(east_m=3000))
    trial = run_trial(scenario)
    assert_tracks_well(trial, after_s=20, median_m=30)
    assert {r.adsb_check for r in trial.reports if elapsed_s(trial, r) > 20} == {"disagrees"}


@pytest.mark.parametrize(("lat", "lon"), [(-17.0, 179.9), (84.0, 20.0)])
def test_works_at_the_antimeridian_and_near_the_pole(lat, lon):
    trial = run_trial(random_scenario(8, 20, 30, lat=lat, lon=lon))
    assert_tracks_well(trial)
    assert "disagrees" not in {report.adsb_check for report in trial.reports}


@pytest.mark.slow
@pytest.mark.parametrize("bin_s", [0.1, 3.0])
def test_other_bin_lengths(bin_s):
    trial = run_trial(random_scenario(6, 15, 36), Tracking(bin_s=bin_s))
    errors_m = trial.errors_of(after_s=24)
    assert len(errors_m) > 0.8 * 15 * 11 / max(bin_s, 1)
    assert np.median(errors_m) < 30


@pytest.mark.slow
def test_networks_run_side_by_side_and_join_when_they_share_aircraft():
    scenario = two_networks(50)
    bridges = [
        Flight(f"4bb00{i}", *place(280 + 30 * i, 20 * i), 12_000, legs=(Leg(60, 1),), start_s=25) for i in range(3)
    ]
    trial = run_trial(replace(scenario, flights=(*scenario.flights, *bridges)))
    networks = {round(elapsed_s(trial, health) / 5) * 5: health.networks for health in trial.health}
    assert (networks[20], networks[45]) == (2, 1)
    assert_tracks_well(trial, median_m=25, coverage=0.85)
    assert not faults_named(trial)


def test_misplaced_receivers_that_began_a_network_of_their_own_come_over_to_the_larger(monkeypatch):
    scenario = random_scenario(12, 40, 50)
    for i, (east_m, north_m) in enumerate([(400, 0), (0, -400), (-300, 300)]):
        scenario = scenario.with_receiver(i, faults=(faults.Misplaced(east_m=east_m, north_m=north_m),))
    attempt = ColdStart.attempt

    def apart(self, sets, on_gps, at_ns):
        parts = [sets.keep_receptions((sets.heard.receiver < 3) == few) for few in (False, True)]
        found = [each for part in parts if len(part) for each in attempt(self, part, on_gps, at_ns)]
        founded.append(len(found))
        return found if len(found) == 2 else []

    founded = []
    monkeypatch.setattr(ColdStart, "attempt", apart)
    trial = run_trial(scenario)
    assert 2 in founded and trial.health[-1].networks == 1
    assert faults_named(trial) == {f"rx00{i}": {"misplaced"} for i in range(3)}


@pytest.mark.slow
def test_a_network_of_noisy_receivers_starts_in_the_end():
    scenario = random_scenario(8, 20, 50)
    scenario = replace(scenario, receivers=tuple(replace(each, noise_ns=500) for each in scenario.receivers))
    assert_tracks_well(run_trial(scenario), after_s=35, median_m=60)


def test_a_misplaced_receiver_does_not_spoil_the_start_of_a_small_network():
    trial = run_trial(random_scenario(5, 20, 40).with_receiver(1, faults=(faults.Misplaced(east_m=2000),)))
    assert faults_named(trial) == {"rx001": {"misplaced"}}
    assert_tracks_well(trial, median_m=30)
