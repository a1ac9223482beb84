"""What is really there is said, and the radius holds, when senders or sites are not what they seem."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.base.antennas import TERMS
from wamstation.base.geodesy import ground_distance_m
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.models.sites import rounding_m, usual_labels
from wamstation.estimate.survey import prior
from wamstation.settings import Site, Tracking
from wamstation.simulate import Flight, Scenario, faults, random_scenario
from wamstation.simulate.trial import run_trial

from tests.support.tampering import run_tampered
from tests.support.trials import (
    accused,
    elapsed_s,
    faults_named,
    inside_r95,
    misleading,
    place,
    receivers_at,
    reports_of,
    run_pipeline,
    site_errors_m,
    with_flights,
)

NETWORK = random_scenario(6, 12, 45)


def errors_m(reports, lat, lon):
    return ground_distance_m([each.lat for each in reports], [each.lon for each in reports], lat, lon)


def nearby(duration_s, *places_km):
    flights = [
        Flight(f"4c00{i:02x}", *place(30 * np.sin(i), 30 * np.cos(i)), 3000 + 700 * i, 120, 47.0 * i, adsb=True)
        for i in range(9)
    ]
    return Scenario(receivers_at(*places_km), tuple(flights), duration_s)


@pytest.mark.slow
def test_a_far_claim_is_unverified_until_it_is_refuted():
    trial = run_trial(NETWORK.with_flight(0, lie=faults.Teleported(east_m=20_000)))
    reports = [each for each in reports_of(trial, NETWORK.flights[0].icao) if each.adsb_check != "none"]
    assert list(dict.fromkeys(each.adsb_check for each in reports)) == ["unverified", "disagrees"]
    assert all(bool(each.adsb_unproven) == (each.adsb_check == "unverified") for each in trial.reports)


@pytest.mark.parametrize("use_adsb", [True, False])
def test_a_claim_does_not_choose_between_mirror_images(use_adsb):
    liar = Flight("4c0001", *place(15, -4), 3000, 70, 0, adsb=True, lie=faults.Teleported(east_m=-30_000))
    scenario = Scenario(receivers_at((0, -20), (0, 0), (0, 20), clock="gps"), (liar,), 30)
    trial = run_trial(scenario, Tracking(use_adsb=use_adsb))
    assert not trial.reports
    assert [each.cause for each in [u.unlocated for u in trial.updates if u.unlocated][-1].aircraft] == ["ambiguous"]


@pytest.mark.parametrize(
    ("lat", "lon", "sigma_m"), [(50.04, 8.56, 321), (50.0, 8.56, 321), (50.038, 8.562, 32), (50.04, 8.5622, 0)]
)
def test_the_digits_of_a_site_say_how_good_it_can_be(lat, lon, sigma_m):
    assert rounding_m(Site("a", lat, lon, 100.0)) == pytest.approx(sigma_m, abs=1)


@pytest.mark.slow
def test_the_radius_allows_for_the_shift_that_rounded_sites_share(monkeypatch):
    scenario = random_scenario(6, 12, 90, adsb_share=0)
    rounded = [replace(site, lat=round(site.lat, 2), lon=round(site.lon, 2)) for site in scenario.sites()]
    monkeypatch.setattr(Scenario, "sites", lambda _: rounded)
    trial = run_trial(scenario)
    assert np.median(trial.errors_of(after_s=45)) > 50 and inside_r95(trial, after_s=45) > 0.9
    assert not faults_named(trial)


@pytest.mark.slow
def test_an_antenna_that_moved_while_the_station_was_down_is_found_again():
    scenario = random_scenario(6, 16, 100)
    [patch] = run_pipeline(scenario)[1].learnt()
    hours = replace(patch, equations=patch.equations * 50, observed_s=7200.0)
    moved = scenario.with_receiver(1, faults=(faults.Moving(at_s=-1, duration_s=1, east_m_per_s=50),))
    trial, pipeline = run_pipeline(moved, (hours,))
    found_m = site_errors_m(scenario, [pipeline.surveyed(each.name) for each in scenario.receivers])
    assert found_m[1] == pytest.approx(50, abs=12) and np.median(found_m) < 15
    assert inside_r95(trial, after_s=50) > 0.93


@pytest.mark.slow
@pytest.mark.parametrize("mast_km", [(6, 4), (2, -1), (-9, 3)])
def test_a_test_transponder_is_put_at_its_mast_or_its_radius_reaches_it(mast_km):
    mast = Flight("3f1001", *place(*mast_km), 400, 0, altimeter_error_m=11_800)
    trial = run_trial(with_flights(nearby(70, (0, 15), (16, 0), (1, -14), (-15, -2)), mast))
    reports = reports_of(trial, "3f1001", after_s=40)
    assert len(reports) > 20
    assert np.mean(errors_m(reports, mast.lat, mast.lon) <= [each.r95_m for each in reports]) > 0.9


@pytest.mark.slow
def test_a_balloon_that_arrival_times_put_aloft_keeps_its_altitude_and_its_radius():
    balloon = Flight("3f1002", *place(6, 4), 15_000, 3)
    reports = reports_of(run_trial(with_flights(NETWORK, balloon)), "3f1002", after_s=30)
    assert len(reports) > 10 and all(each.r95_m < 150 and not each.altitude_refuted for each in reports)


@pytest.mark.slow
def test_addresses_that_stand_at_one_spot_are_a_transmitter_and_no_interference():
    spot = place(6, 4)
    ghosts = [
        Flight(f"4b00{i:02x}", *spot, 400, 0, df18_cf=0, lie=faults.Teleported(east_m=9000.0 * (i + 1)))
        for i in range(4)
    ]
    trial = run_trial(with_flights(nearby(45, (0, 15), (16, 0), (1, -14), (-15, -2), (2, 1)), *ghosts))
    [found] = trial.health[-1].transmitters
    assert accused(trial) == set(found.addresses) == {ghost.icao for ghost in ghosts}
    assert ground_distance_m(found.lat, found.lon, *spot) < found.r95_m < 100
    assert [event.kind for event in trial.events].count("ground_transmitter") == 1
    assert "ground transmitter" in trial.health[-1].reasons[0] and not any(each.interference for each in trial.health)


@pytest.mark.slow
def test_two_aircraft_that_fly_abreast_on_one_address_are_two_marked_tracks():
    pair = [Flight("43c000", *place(5, north_km), 3000, 150) for north_km in (-5, -4)]
    trial = run_trial(with_flights(NETWORK, *pair))
    reports = reports_of(trial, "43c000", after_s=20)
    assert len({each.track_id for each in reports}) == 2 and all(each.duplicate_address for each in reports)
    assert len(reports) > 40 and trial.errors_of("43c000", after_s=20).max() < 150


@pytest.mark.slow
@pytest.mark.parametrize(("height_m", "speed_m_per_s"), [(9000, 200), (3000, 50), (1200, 160)])
def test_a_ground_flag_in_flight_is_not_passed_on(height_m, speed_m_per_s):
    jet = Flight("3d2001", *place(5, 5), height_m, speed_m_per_s, on_ground=True)
    trial = run_trial(with_flights(replace(NETWORK, duration_s=30), jet))
    reports = reports_of(trial, "3d2001", after_s=15)
    assert len(reports) > 10 and not any(each.on_ground for each in reports)
    assert reports[-1].geometric_height_m == pytest.approx(height_m, abs=100)


@pytest.mark.slow
def test_frames_converted_from_uat_are_dropped_and_no_fault():
    def with_uat(heard):
        return [heard, replace(heard, ticks=0xFF004D4C4155)] if heard.name == "rx001" and heard.form == 17 else [heard]

    trial = run_tampered(replace(NETWORK, duration_s=20), with_uat)
    assert trial.statuses("rx001")[-1].counts["uat"] > 100
    assert not faults_named(trial) and trial.health[-1].status == "ok"


@pytest.mark.slow
@pytest.mark.parametrize(("application", "check"), [(0, "agrees"), (3, "none")])
def test_an_aircraft_that_sends_only_military_squitters_is_located(application, check):
    icao = NETWORK.flights[0].icao

    def military(heard):
        if heard.icao != icao:
            return [heard]
        header = (19 << 3 | application) << 24 | int(icao, 16)
        return [replace(heard, icao="000000").saying(header)] if heard.form == 17 else []

    trial = run_tampered(replace(NETWORK, duration_s=30), military)
    assert {each.adsb_check for each in reports_of(trial, icao, after_s=20)} == {check}
    assert trial.errors_of(icao, after_s=20).max() < 500


@pytest.mark.slow
def test_an_aircraft_that_a_duct_carries_beyond_the_horizon_is_located():
    scenario = replace(random_scenario(8, 16, 40), ground_m=-20_000)  # so that nothing is below anybody's horizon
    receivers = tuple(replace(each, range_m=500e3) for each in scenario.receivers)
    low = Flight("3d2002", *place(230, 0), 300, 60)
    trial = run_trial(with_flights(replace(scenario, receivers=receivers), low))
    causes = {
        each.cause for u in trial.updates if u.unlocated for each in u.unlocated.aircraft if each.icao == "3d2002"
    }
    assert len(reports_of(trial, "3d2002", after_s=25)) > 10 and "inconsistent" not in causes
    assert not misleading(trial) and elapsed_s(trial, trial.reports[-1]) > 38


@pytest.mark.parametrize(("east_m", "most_sigma_m", "least_sigma_m"), [(10, 23, 0), (250, 26, 24)])
def test_a_site_that_only_looks_rounded_is_as_good_as_any_once_it_is_found_there(east_m, most_sigma_m, least_sigma_m):
    information = np.eye(TERMS) / 25.0**2
    evidence = NormalEquations(information, information[0] * east_m)
    posterior = prior.infer(evidence, [Site("rx", 50.11, 8.68, 100)], 16.0, Tracking(), usual_labels(1))
    assert least_sigma_m < posterior.covariance[0, 0] ** 0.5 < most_sigma_m
