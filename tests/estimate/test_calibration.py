"""A calibration is a hypothesis too: wrong sites and clocks reach the radius, and health says what is in question."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import Simulation, Truth, faults, random_scenario
from wamstation.simulate.trial import Trial, drive, run_trial

from tests.support.trials import accused, faults_named, flights_inside, inside_r95, misleading, triangle


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 9))
def test_a_site_that_is_kilometres_out_among_five_misleads_at_no_time(seed):
    wrong = faults.Misplaced(east_m=3000 * np.sin(2.4 * seed), north_m=3000 * np.cos(2.4 * seed))
    scenario = random_scenario(5, 20, 35, seed=seed, adsb_share=0.0 if seed % 2 else 0.6)
    trial = run_trial(scenario.with_receiver(seed % 5, faults=(wrong,)))
    assert not misleading(trial) and not accused(trial) and inside_r95(trial) > 0.9
    assert len(trial.errors_of(after_s=25)) > 0.8 * 20 * 9
    assert set(faults_named(trial)) <= {f"rx00{seed % 5}"}


def run_stated(scenario, sites):
    until_s = scenario.epoch_s + scenario.duration_s
    updates = list(drive(Pipeline(Tracking()), sites, Simulation(scenario).chunks(), until_s))
    reports = [report for update in updates for report in update.tracks]
    return Trial(scenario, updates, reports, Truth(scenario).errors_m(reports))


@pytest.mark.slow
def test_the_radius_holds_where_all_sites_are_typed_to_two_decimals():
    inside = []
    for seed in range(1, 5):
        scenario = random_scenario(8, 10, 60, seed=seed, adsb_share=0.0)
        sites = [replace(each, lat=round(each.lat, 2), lon=round(each.lon, 2)) for each in scenario.sites()]
        trial = run_stated(scenario, sites)
        assert not misleading(trial) and len(trial.reports) > 300
        inside.append(inside_r95(trial))
    assert np.mean(inside) > 0.9 and min(inside) > 0.75


def test_three_gps_receivers_with_no_adsb_are_untested_and_health_names_their_sites():
    last = run_trial(triangle(flights_inside(5), 20, clock="gps")).health[-1]
    assert (last.status, last.calibration, last.sites_to_check) == ("ok", "untested", ["rx000", "rx001", "rx002"])
    assert "check the coordinates of rx000, rx001, rx002" in last.notes[0] and "one more receiver" in last.notes[0]


@pytest.mark.parametrize(("adsb", "accuracy_m"), [(True, None), (False, 1.0)], ids=["by ADS-B", "by surveyed sites"])
def test_what_health_asks_for_settles_it_and_narrows_the_radius(adsb, accuracy_m):
    trial = run_trial(triangle(flights_inside(5, adsb=adsb), 30, clock="gps", accuracy_m=accuracy_m))
    assert trial.health[-1].calibration == "tested" and not trial.health[-1].sites_to_check
    assert trial.reports[-1].r95_m < 100


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_healthy_network_starts_soon_and_is_soon_tested(seed):
    trial = run_trial(random_scenario(8, 20, 25, seed=seed, adsb_share=0.0))
    assert len(trial.errors_of(before_s=10)) > 20 and trial.health[-1].calibration == "tested"
    assert np.median([report.r95_m for report in trial.reports[-20:]]) < 150 and not trial.events


@pytest.mark.slow
@pytest.mark.parametrize("early_ns", [120_600, 3000])
@pytest.mark.parametrize("seed", [1, 2])
def test_gps_clocks_of_two_makes_are_all_good_clocks(seed, early_ns):
    scenario = random_scenario(8, 15, 40, seed=seed)
    for index in range(8):
        scenario = scenario.with_receiver(index, clock="gps", bias_ns=-early_ns * (index % 2))
    trial = run_trial(scenario)
    assert not faults_named(trial) and not accused(trial) and not misleading(trial)
    assert {trial.statuses(each.name)[-1].state for each in scenario.receivers} == {"synchronised"}
    assert len(trial.errors_of(after_s=15)) > 0.9 * 15 * 24 and np.median(trial.errors_of(after_s=15)) < 20
