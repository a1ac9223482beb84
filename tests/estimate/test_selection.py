"""Aircraft that more receivers hear than they need."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.base.geodesy import ground_distance_m
from wamstation.estimate.tracks.table import MOST_RECEIVERS
from wamstation.simulate import Flight, faults, random_scenario
from wamstation.simulate.trial import run_trial

from tests.support.crowds import crowd, states, tracks_of_each
from tests.support.trials import (
    accused,
    assert_tracks_well,
    contributions_s,
    elapsed_s,
    faults_named,
    inside_r95,
    place,
    reports_of,
    with_flights,
)


def spare_share(trial, after_s=0.0):
    """Of all the receivers' frames since then."""
    spare = frames = 0
    for receiver in trial.scenario.receivers:
        first, *_, last = (each.counts for each in trial.statuses(receiver.name) if elapsed_s(trial, each) >= after_s)
        spare, frames = spare + last["spare"] - first["spare"], frames + last["frames"] - first["frames"]
    return spare / frames


@pytest.mark.slow
def test_most_frames_are_spare_and_every_receiver_stays_synchronised():
    trial = run_trial(crowd(60, 16, 60))
    assert spare_share(trial, after_s=20) > 0.5
    assert states(trial, after_s=15) == {"synchronised"}
    assert max(len(report.receivers) for report in trial.reports if elapsed_s(trial, report) > 20) <= MOST_RECEIVERS
    assert not faults_named(trial) and not accused(trial)
    assert tracks_of_each(trial) == 1 and inside_r95(trial) > 0.9
    assert_tracks_well(trial)


def test_a_small_network_has_nothing_spare():
    assert spare_share(run_trial(crowd(MOST_RECEIVERS - 1, 8, 20))) == 0


@pytest.mark.slow
def test_faults_of_receivers_that_geometry_would_not_choose_are_still_named():
    scenario = crowd(40, 30, 85)
    planted = faults.Step(at_s=40, size_s=5e-6), faults.Misplaced(east_m=400), faults.Mistimed(share=0.16)
    for i, fault in enumerate(planted):
        scenario = scenario.with_receiver(i, noise_ns=130, detection=0.6, faults=(fault,))
    trial = run_trial(scenario)
    assert faults_named(trial) == {"rx000": {"clock_steps"}, "rx001": {"misplaced"}, "rx002": {"mistimed"}}
    assert [step.size_s for step in trial.statuses("rx000")[-1].recent_steps] == [pytest.approx(5e-6, rel=0.15)]
    found, true = trial.statuses("rx001")[-1].site_error, scenario.receivers[1]
    assert ground_distance_m(found.lat, found.lon, true.lat, true.lon) < 50
    assert spare_share(trial, after_s=40) > 0.2
    assert_tracks_well(trial, after_s=25)


@pytest.mark.slow
def test_with_very_few_aircraft_the_receivers_are_selected_in_turn():
    scenario = crowd(50, 8, 90)
    flights = [replace(each, end_s=np.inf if i in (0, 7) else 20) for i, each in enumerate(scenario.flights)]
    trial = run_trial(replace(scenario, flights=tuple(flights)))
    assert spare_share(trial, after_s=40) > 0.2
    assert min(contributions_s(trial, each.name).max() for each in scenario.receivers) > 45
    assert states(trial, after_s=15) == {"synchronised"} and not faults_named(trial)
    assert np.median(trial.errors_of(after_s=30)) < 20 and inside_r95(trial, after_s=30) > 0.9


def test_a_far_aircraft_with_the_same_address_is_not_starved():
    west, east = crowd(30, 8, 45), random_scenario(6, 8, 45, seed=2, lon=place(750, 0)[1])
    far = [replace(each, name=f"east{i}") for i, each in enumerate(east.receivers)]
    twin = Flight(west.flights[-1].icao, *place(750, 0), start_s=25)
    trial = run_trial(with_flights(replace(west, receivers=(*west.receivers, *far)), *east.flights, twin))
    assert trial.statuses("rx000")[-1].counts["spare"] + trial.statuses("rx001")[-1].counts["spare"] > 0
    late = [report for report in reports_of(trial, twin.icao, after_s=35) if report.status == "tracking"]
    assert min(sum(r.lon > 15 for r in late), sum(r.lon < 15 for r in late)) >= 9
    assert trial.errors_of(twin.icao).max() < 300
