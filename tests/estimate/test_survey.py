"""The network surveys itself."""

import re
from dataclasses import replace

import numpy as np
import pytest
from wamstation.base.antennas import CONSTANT
from wamstation.estimate.survey.surveyor import Surveyor
from wamstation.settings import Tracking
from wamstation.simulate import faults, random_scenario, roughen
from wamstation.simulate.trial import run_trial

from tests.support.trials import (
    accused,
    assert_tracks_well,
    contributions_s,
    elapsed_s,
    faults_named,
    flights_inside,
    inside_r95,
    misleading,
    run_pipeline,
    site_errors_m,
    triangle,
)

SMALL = random_scenario(6, 12, 100)


def surveyed(pipeline, scenario):
    return [pipeline.surveyed(receiver.name) for receiver in scenario.receivers]


@pytest.mark.slow
@pytest.mark.parametrize("adsb_share", [2 / 3, 0])
def test_rough_sites_are_found_and_the_radius_is_honest(adsb_share):
    scenario = roughen(random_scenario(8, 30, 120, adsb_share=adsb_share), seed=2)
    trial, pipeline = run_pipeline(scenario)
    sites = surveyed(pipeline, scenario)
    errors_m = site_errors_m(scenario, sites)
    assert errors_m.max() < 50 < 500 < site_errors_m(scenario, scenario.sites()).max()
    assert (errors_m < [4 * site.accuracy_m for site in sites]).all()
    assert_tracks_well(trial, after_s=60, median_m=25)
    assert inside_r95(trial) > 0.9
    later = [
        (error_m, r.r95_m) for r, error_m in zip(trial.reports, trial.errors_m, strict=True) if elapsed_s(trial, r) > 60
    ]
    assert np.mean([error_m <= r95_m / 1.1 for error_m, r95_m in later]) < 0.995  # a tenth is for mistaken sites
    assert not accused(trial)


@pytest.mark.slow
def test_exact_sites_are_left_where_they_are():
    trial, pipeline = run_pipeline(SMALL)
    assert site_errors_m(SMALL, surveyed(pipeline, SMALL)).max() < 10
    assert not faults_named(trial) and not trial.events


@pytest.mark.slow
@pytest.mark.parametrize(("receivers", "east_m"), [(6, 1000), (5, 400), (5, 60_000)])
def test_one_misplaced_antenna_of_a_few_costs_only_itself(receivers, east_m):
    scenario = random_scenario(receivers, 15, 80).with_receiver(1, faults=(faults.Misplaced(east_m=east_m),))
    trial = run_trial(scenario)
    assert faults_named(trial) == {"rx001": {"misplaced"}}
    assert not accused(trial) and not misleading(trial)
    assert np.percentile(trial.errors_of(after_s=50), 95) < 150
    for status in trial.statuses("rx001"):  # no correction is advised before it has settled
        if status.site_error:
            assert status.site_error.distance_m == pytest.approx(east_m, abs=4 * status.site_error.sigma_m + 10)
    assert f"± {status.site_error.sigma_m:.0f} m west" in status.advice


@pytest.mark.slow
def test_a_newcomer_that_cannot_be_found_is_named_and_left_out(monkeypatch):
    monkeypatch.setattr(Surveyor, "place_roughly", lambda *_: None)
    lost = faults.Misplaced(east_m=30_000), faults.Outage(duration_s=10)
    trial = run_trial(random_scenario(7, 4, 70).with_receiver(1, faults=lost))
    assert faults_named(trial) == {"rx001": {"unplaced"}} and not len(contributions_s(trial, "rx001"))
    assert np.median(trial.errors_of(after_s=30)) < 30


@pytest.mark.slow
@pytest.mark.parametrize("late_s", [0, 10], ids=["at the start", "joining"])
def test_an_antenna_that_is_thirty_kilometres_out_is_found_by_four_aircraft(late_s):
    lost = faults.Misplaced(east_m=30_000), faults.Outage(duration_s=late_s)
    scenario = random_scenario(7, 4, 70).with_receiver(1, faults=lost)
    trial = run_trial(scenario)
    assert faults_named(trial) == {"rx001": {"misplaced"}} and not misleading(trial)
    assert re.search(r"(29|30)\d{3} ± \d+ m west", trial.statuses("rx001")[-1].advice)
    assert np.median(trial.errors_of(after_s=30)) < 30


@pytest.mark.slow
def test_a_wrong_height_is_named():
    trial = run_trial(random_scenario(6, 20, 100).with_receiver(0, faults=(faults.Misplaced(up_m=600),)))
    status = trial.statuses("rx000")[-1]
    assert faults_named(trial) == {"rx000": {"wrong_height"}}
    assert status.site_error.up_m == pytest.approx(-600, abs=100) and "lower" in status.advice
    assert inside_r95(trial) > 0.9


@pytest.mark.slow
def test_a_moving_antenna_is_named_and_kept_out_until_it_has_stopped():
    trip = faults.Moving(at_s=30, duration_s=50, north_m_per_s=15)
    trial = run_trial(replace(random_scenario(6, 15, 170)).with_receiver(1, faults=(trip,)))
    assert set(faults_named(trial)) == {"rx001"} and "moving" in faults_named(trial)["rx001"]
    assert not set(range(58, 100)) & set(contributions_s(trial, "rx001"))
    assert not accused(trial) and np.percentile(trial.errors_of(after_s=20), 95) < 150
    last = trial.statuses("rx001")[-1]
    assert "moving" not in last.faults and contributions_s(trial, "rx001").max() > 165
    assert last.site_error.distance_m == pytest.approx(750, abs=40)


@pytest.mark.slow
def test_surveyed_antennas_anchor_the_rest():
    scenario = random_scenario(8, 30, 90, adsb_share=0)
    for index in range(3, 8):  # most are wrong in the same way, which arrival times alone cannot see
        scenario = scenario.with_receiver(index, faults=(faults.Misplaced(east_m=60),))
    adrift = site_errors_m(scenario, surveyed(run_pipeline(scenario)[1], scenario))
    for index in range(3):
        scenario = scenario.with_receiver(index, accuracy_m=1.0)
    anchored = site_errors_m(scenario, surveyed(run_pipeline(scenario)[1], scenario))
    assert anchored[:3].max() < 2 and np.median(anchored[3:]) < 15 < np.median(adrift)


@pytest.mark.slow
@pytest.mark.parametrize("lie", [faults.Dragged(at_s=20, east_m_per_s=3), faults.Teleported(east_m=300)])
def test_a_lie_too_small_to_be_flagged_moves_no_antenna(lie):
    scenario = random_scenario(8, 20, 120, adsb_share=1)
    scenario = replace(scenario, flights=tuple(replace(flight, lie=lie) for flight in scenario.flights))
    trial, pipeline = run_pipeline(scenario)
    assert site_errors_m(scenario, surveyed(pipeline, scenario)).max() < 12
    assert not faults_named(trial)


@pytest.mark.slow
def test_the_cable_delays_of_gps_receivers_are_learnt():
    scenario = triangle(flights_inside(6, adsb=True), 100, clock="gps")
    trial, pipeline = run_pipeline(scenario.with_receiver(0, bias_ns=400).with_receiver(1, bias_ns=-200))
    assert pipeline.roster.terms[0, CONSTANT] - pipeline.roster.terms[2, CONSTANT] == pytest.approx(120, abs=25)
    assert np.median(trial.errors_of(after_s=60)) < 15


@pytest.mark.slow
def test_a_gps_clock_that_strays_does_no_worse_than_a_free_one():
    def median_m(clock):
        scenario = triangle(flights_inside(6, adsb=True), 150, clock=clock)
        trial = run_trial(scenario.with_receiver(0, faults=(faults.Step(at_s=40, size_s=0.35e-6),)))
        return np.median(trial.errors_of(after_s=100))

    assert median_m("gps") < 1.2 * median_m("12mhz") + 5


@pytest.mark.slow
def test_three_gps_receivers_suspect_their_own_site_before_the_aircraft():
    scenario = triangle(flights_inside(8, adsb=True), 90, clock="gps")
    trial = run_trial(scenario.with_receiver(1, faults=(faults.Misplaced(east_m=2500),)))
    assert not accused(trial) and not any(health.interference for health in trial.health)
    assert faults_named(trial) == {"rx001": {"misplaced"}}
    assert np.median(trial.errors_of(after_s=70)) < 150


@pytest.mark.slow
def test_a_network_larger_than_one_patch_is_surveyed_in_parts():
    scenario = random_scenario(24, 60, 45).with_receiver(3, faults=(faults.Misplaced(north_m=300),))
    trial, pipeline = run_pipeline(scenario)
    sizes = [len(patch.antennas) for patch in pipeline.learnt()]
    assert len(sizes) == 2 and sum(sizes) == 24
    assert faults_named(trial) == {"rx003": {"misplaced"}}
    assert_tracks_well(trial, after_s=30)


def test_the_station_grades_itself_and_says_whether_adsb_helped():
    trial = run_trial(replace(SMALL, duration_s=40), Tracking(use_adsb=False))
    accuracy = trial.health[-1].accuracy
    graded = [r for r in trial.reports if r.adsb_check == "agrees" and elapsed_s(trial, r) < 35]
    assert accuracy.median_m == pytest.approx(np.median([r.adsb_distance_m for r in graded]), rel=0.15)
    assert accuracy.inside_r95 == pytest.approx(np.mean([r.adsb_distance_m <= r.r95_m for r in graded]), abs=0.05)
    assert (accuracy.aircraft, accuracy.adsb_calibrates) == (8, False)
    assert run_trial(replace(SMALL, duration_s=30)).health[-1].accuracy.adsb_calibrates
    assert run_trial(random_scenario(6, 12, 25, adsb_share=0)).health[-1].accuracy is None


@pytest.mark.slow
@pytest.mark.parametrize(("aircraft", "least_m", "most_m"), [(5, 0, 50), (2, 200, 2000)])
def test_late_adsb_widens_the_radii_of_three_receivers_only_until_others_outvote_it(aircraft, least_m, most_m):
    scenario = triangle(flights_inside(aircraft, adsb=True), 60, clock="gps").with_flight(0, latency_s=1.5)
    assert least_m < run_trial(scenario).reports[-1].r95_m < most_m


def test_a_window_may_close_in_the_bin_of_a_cold_start():
    [patch] = run_pipeline(replace(SMALL, duration_s=16))[1].estimator.surveyor.atlas.patches
    window, before = patch.windows[-1], len(patch.windows)
    patch.add(window.points, np.full(64, np.nan), window.points.key[:0], patch.fitted_s)
    assert len(patch.windows) == before + 1 and np.isfinite(patch.terms).all()
