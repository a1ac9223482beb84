"""Networks whose clocks lie in several regions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from wamstation.base import cores
from wamstation.base.neighbours import groups
from wamstation.base.timebase import Timebase
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.joint import regions
from wamstation.estimate.joint.clocks import SOLVED_SHARE, Clocks
from wamstation.estimate.joint.shared import SharedEquations
from wamstation.estimate.survey import atlas, surveyor
from wamstation.schedule.sieve import LEFT_OUT
from wamstation.simulate import Flight, Leg, Region, Scenario, random_flights, random_receivers, random_scenario

from tests.support.crowds import crowd, states, tracks_of_each, watched
from tests.support.sets import roster_of
from tests.support.trials import assert_tracks_well, elapsed_s, faults_named, inside_r95, misleading, place, reports_of

MOST_CLOCKS = 8
CLIMBING = {"start_s": 80, "height_m": 2500, "legs": (Leg(70, climb_m_per_s=100),)}


@pytest.fixture(autouse=True)
def small_regions(monkeypatch):
    monkeypatch.setattr(regions, "MOST_CLOCKS", MOST_CLOCKS)


def regions_of(pipeline, names):
    numbers = np.array([pipeline.roster.numbers[name] for name in names])
    return set(pipeline.estimator.joint.clocks.regions(numbers).tolist())


@pytest.mark.parametrize("count", [1, 8, 9, 17, 100])
@pytest.mark.parametrize("spread_m", [0, 1e5])
def test_every_place_is_in_one_group_and_groups_are_few(count, spread_m):
    found = groups(np.random.default_rng(count).normal(0, spread_m, (count, 3)), 8)
    assert sorted(np.concatenate(found)) == list(range(count))
    assert max(map(len, found)) <= 8 and len(found) == -(-count // 8)


@pytest.mark.parametrize("seed", range(3))
def test_the_correction_across_regions_is_the_dense_solution(seed):
    rng, receivers, rows, width = np.random.default_rng(seed), 30, 40, 7
    roster = roster_of(*rng.uniform(-300, 300, (receivers, 2)))
    clocks = Clocks(roster, Timebase(roster))
    root = rng.normal(0, 5, (2 * receivers, 2 * receivers))
    clocks.admit(np.arange(receivers), 1, root @ root.T + np.eye(2 * receivers))
    clocks.predict(0.5)
    assert len(clocks.covariance.blocks) >= 4
    information = np.linalg.inv(clocks.among(np.arange(clocks.nodes)[None])[0])

    links = np.array([rng.permutation(receivers)[:width] for _ in range(rows)])
    links[np.arange(width) >= rng.integers(3, width + 1, (rows, 1))] = -1
    jacobian = rng.normal(0, 0.1, (rows, 5, 2 * width)) * np.repeat(links >= 0, 2, axis=1)[:, None]
    by_clock = jacobian.reshape(rows, 5, width, 2)  # no aircraft sees all its clocks move together
    by_clock -= (
        by_clock.sum(axis=2, keepdims=True) * ((links >= 0) / (links >= 0).sum(axis=1, keepdims=True))[:, None, :, None]
    )
    matrices, vectors = jacobian.mT @ jacobian, (rng.normal(0, 9, (rows, 1, 5)) @ jacobian)[:, 0]
    told, wanted = SharedEquations(clocks.nodes), rng.random(rows) < 0.8
    told.add(links, NormalEquations(matrices, vectors), wanted)
    pick = np.kron((links[wanted].reshape(-1, 1) == np.arange(clocks.nodes)), np.eye(2))
    information += pick.T @ block_diag(*matrices[wanted]) @ pick
    exact = np.linalg.solve(information, pick.T @ vectors[wanted].ravel())

    error = clocks.update(told, 0) - exact
    assert error @ information @ error < 10 * SOLVED_SHARE * len(error) < 1e-4 * exact @ information @ exact


@pytest.mark.slow
def test_a_track_crosses_from_region_to_region_with_one_id_and_no_jump():
    scenario = random_scenario(16, 16, 100)
    # Each receiver hears so short a way that the aircraft's hearers all change.
    receivers = [replace(each, range_m=200e3, burst_s=0.2) for each in scenario.receivers]
    crossing = [Flight(f"4b00{i:02x}", *place(0, 0), track_deg=90 * i, speed_m_per_s=300) for i in range(4)]
    trial, pipeline = watched(replace(scenario, receivers=tuple(receivers), flights=(*scenario.flights, *crossing)))
    for flight in crossing:
        reports = reports_of(trial, flight.icao, after_s=15)
        assert len(regions_of(pipeline, reports[-1].receivers)) == 2
        assert len(reports) >= 83 and trial.errors_of(flight.icao, after_s=15).max() < 60
    assert tracks_of_each(trial) == 1 and inside_r95(trial) > 0.9 and not faults_named(trial)


@pytest.mark.slow
def test_receivers_come_and_go_while_regions_are_cut_and_emptied():
    scenario, counts = crowd(18, 12, 55), []
    sites = scenario.sites()

    def meddle(pipeline, elapsed_s):
        present = sites[:7] if elapsed_s < 15 else sites if elapsed_s < 30 else sites[8:]
        for site in sites:
            pipeline.add_receiver(site) if site in present else pipeline.remove_receiver(site.name)
        counts.append(len(pipeline.estimator.joint.clocks.covariance.blocks))

    trial, _ = watched(scenario, meddle)
    assert counts[0] == 0 and max(counts) >= 3
    assert states(trial, after_s=24) == {"synchronised"} and not faults_named(trial)
    assert tracks_of_each(trial) == 1 and inside_r95(trial) > 0.9 and trial.health[-1].counts["resets"] == 0
    assert_tracks_well(trial, median_m=25)


def assert_no_other_network_is_left_out(pipeline, elapsed_s):
    sieve, joint = pipeline.sieve, pipeline.estimator.joint
    for address in sieve.addresses if elapsed_s > 80 else ():
        left_out = sieve._marks[:, sieve._column[address]] >= LEFT_OUT
        assert len(set(joint.clocks.network[left_out])) <= 1


def two_parts(western, eastern, east_km, **late):
    """Only high aircraft are heard by both: three at first, and three `late` ones this far east."""
    receivers, flights, duration_s = [], [], 150
    for seed, (count, centre_km) in enumerate([(western, -240), (eastern, 240)], 1):
        region = Region(*place(centre_km, 0), 60e3)
        receivers += [
            replace(each, name=f"{seed}{each.name}", range_m=450e3, burst_s=0.25, wander_ppb_per_root_s=5)
            for each in random_receivers(count, region, seed)
        ]
        flights += [replace(each, height_m=3000, legs=()) for each in random_flights(6, region, duration_s, seed=seed)]
    for i, north_km in enumerate([-30, 0, 30]):
        flights.append(Flight(f"4b000{i}", *place(0, north_km), 12e3, track_deg=0, end_s=25, adsb=True))
        flights.append(Flight(f"4b001{i}", *place(east_km, north_km), track_deg=0, **late))
    trial, _ = watched(Scenario(tuple(receivers), tuple(flights), duration_s), assert_no_other_network_is_left_out)
    assert not faults_named(trial) and not misleading(trial)
    networks = {round(elapsed_s(trial, health) / 5) * 5: health.networks for health in trial.health}
    return trial, [networks[elapsed] for elapsed in (25, 90, 135)]


@pytest.mark.slow
@pytest.mark.parametrize(("western", "eastern"), [(10, 12), (12, 20)])
def test_two_parts_that_lose_touch_become_two_networks_and_join_again(western, eastern):
    trial, networks = two_parts(western, eastern, 180, **CLIMBING)
    assert networks == [1, 2, 1]
    for i in range(3):
        errors_m = trial.errors_of(f"4b001{i}", after_s=135)
        assert len(errors_m) >= 14 and errors_m.max() < 100


@pytest.mark.slow
def test_selection_does_not_hide_from_two_networks_the_aircraft_that_would_join_them():
    assert two_parts(26, 28, 180, **CLIMBING)[1] == [1, 2, 1]


@pytest.mark.slow
def test_a_part_within_one_region_stays_in_the_network_and_its_variance_is_kept():
    trial, networks = two_parts(MOST_CLOCKS, 12, 180, **CLIMBING)
    assert networks == [1, 1, 1] and inside_r95(trial, after_s=80) > 0.9


@pytest.mark.slow
def test_they_join_on_aircraft_that_neither_locates_well_and_the_radii_allow_for_it():
    trial, networks = two_parts(10, 12, 0, start_s=100, height_m=12e3)
    assert [*networks[:2], trial.health[-1].networks] == [1, 2, 1]  # a fix on such aircraft takes 40 s to be sure
    assert len(trial.errors_of("4b0010")) > 40 and inside_r95(trial, after_s=100) > 0.9


@pytest.mark.slow
def test_patches_take_turns_and_every_antenna_is_surveyed(monkeypatch):
    monkeypatch.setattr(atlas, "MOST_ANTENNAS", 8)
    for module in atlas, surveyor:
        monkeypatch.setattr(module, "PATCHES_A_WINDOW", 1)
    fitted = set()

    def watch(pipeline, _):
        fitted.update((patch.fitted_s, i) for i, patch in enumerate(pipeline.estimator.surveyor.atlas.patches))

    trial, pipeline = watched(crowd(18, 12, 70), watch)
    started_s = trial.reports[0].time  # the cold start gives every patch a window at once
    turns = [patch for fitted_s, patch in sorted(fitted) if fitted_s > started_s]
    assert len(turns) == len({fitted_s for fitted_s, _ in fitted if fitted_s > started_s})
    assert sorted(turns[:3]) == [0, 1, 2] and turns[3:6] == turns[:3]
    assert all(pipeline.surveyed(each.name) for each in trial.scenario.receivers) and not faults_named(trial)


def test_a_replay_gives_the_same_bytes_on_one_core_and_on_several(monkeypatch):
    monkeypatch.setattr(atlas, "MOST_ANTENNAS", 8)
    monkeypatch.setitem(cores.by_rows.__kwdefaults__, "least", 2)

    def replay(count):
        monkeypatch.setattr(cores, "cores", lambda: count)
        trial, pipeline = watched(crowd(26, 13, 20))
        statuses = [status for update in trial.updates for status in update.receivers]
        assert len(trial.reports) > 100
        clocks = pipeline.estimator.joint.clocks.covariance.blocks.tobytes()
        return [message.to_json() for message in (*trial.reports, *statuses, *trial.health)], clocks

    assert replay(1) == replay(3)
