from dataclasses import replace

import numpy as np
import pytest
from wamstation.settings import Tracking
from wamstation.simulate import Flight, Leg, Scenario, faults, random_scenario
from wamstation.simulate.trial import run_trial

from tests.support.trials import elapsed_s, flights_inside, place, receivers_at, reports_of, triangle, with_flights

NETWORK = random_scenario(8, 16, 60)


def causes(trial, icao):
    return [a.cause for u in trial.updates if u.unlocated for a in u.unlocated.aircraft if a.icao == icao]


@pytest.fixture(scope="module")
def mixed():
    here = NETWORK.receivers[0]
    return run_trial(
        with_flights(
            NETWORK,
            Flight("4a0001", *place(5, 10), 6000, 180, legs=(Leg(25), Leg(30, 3, 10)), callsign="TURN1", squawk="2345"),
            Flight("4a0002", *place(-10, 5), 9000, reports_altitude=False),
            Flight("4a0003", *place(0, -10), end_s=30),
            Flight("4a0004", *place(30, 20), 11_000),
            Flight("4a0004", *place(-30, -20), 7000, track_deg=200),
            Flight("4a0005", *place(10, 0), adsb=True, df18_cf=1),
            Flight("4a0006", *place(10, 0), adsb=True, df18_cf=2),
            Flight("4a0007", here.lat + 0.01, here.lon, 1.0, 5, on_ground=True),
        )
    )


def test_a_report_says_what_the_aircraft_is_doing(mixed):
    report = reports_of(mixed, "4a0001", after_s=45)[0]
    assert (report.callsign, report.squawk, report.adsb_check) == ("TURN1", "2345", "none")
    assert report.ground_speed_kt == pytest.approx(350, abs=12)
    assert report.track_deg == pytest.approx(150, abs=4)
    assert report.vertical_rate_fpm == pytest.approx(1970, abs=400)
    assert report.geometric_height_m == pytest.approx(6200, abs=100)
    assert report.pressure_altitude_ft == pytest.approx((6200 - 60) / 1.02 / 0.3048, abs=150)


def test_a_turn_is_followed(mixed):
    assert mixed.errors_of("4a0001", after_s=20).max() < 60


def test_r95_is_honest_on_sites_that_are_known_to_be_exact(mixed):
    """A minute cannot show that paths have none of the delays of real ones, so these have some."""
    receivers = tuple(replace(each, pattern_m=4.0, scatter_m=4.0) for each in mixed.scenario.receivers)
    trial = run_trial(replace(mixed.scenario, receivers=receivers), Tracking(site_accuracy_m=1))
    inside = trial.errors_m <= [report.r95_m for report in trial.reports]
    assert 0.9 < inside.mean() < 0.995


def test_r95_on_flawless_antennas_soon_comes_within_twice_what_it_need_be(mixed):
    ratio = [e / r.r95_m for e, r in zip(mixed.errors_m, mixed.reports, strict=True) if elapsed_s(mixed, r) > 45]
    assert 0.5 < np.percentile(ratio, 95) < 1.1


def test_an_aircraft_with_no_altitude_is_located(mixed):
    errors_m = mixed.errors_of("4a0002", after_s=15)
    last = reports_of(mixed, "4a0002")[-1]
    assert len(errors_m) > 40 and np.median(errors_m) < 30
    assert last.pressure_altitude_ft is None
    assert last.geometric_height_m == pytest.approx(9000, abs=300)


def test_a_silent_aircraft_coasts_and_ends_once(mixed):
    reports = reports_of(mixed, "4a0003")
    statuses = [report.status for report in reports]
    assert sorted(set(statuses), key=statuses.index) == ["tracking", "coasting", "ended"]
    assert statuses.count("ended") == 1
    assert reports[-1] == reports[-2].model_copy(update={"status": "ended"})
    assert elapsed_s(mixed, reports[-1]) < 47


def test_two_aircraft_with_one_address_get_a_track_each(mixed):
    reports = reports_of(mixed, "4a0004", after_s=30)
    assert len({report.track_id for report in reports}) == 2
    assert all(report.duplicate_address for report in reports)
    assert {round(report.pressure_altitude_ft, -3) for report in reports} == {22_000, 35_000}
    assert mixed.errors_of("4a0004", after_s=30).max() < 100
    assert [event.icao for event in mixed.events if event.kind == "duplicate_address"] == ["4a0004"]


def test_df18_is_located_only_when_the_target_itself_sends_it(mixed):
    assert reports_of(mixed, "4a0005")[-1].non_icao
    assert not reports_of(mixed, "4a0006")


def test_an_aircraft_that_one_site_hears_has_a_reason(mixed):
    assert not reports_of(mixed, "4a0007")
    assert causes(mixed, "4a0007")[-1] == "too_few_receivers"


def test_an_aircraft_on_the_ground_is_located():
    receivers = receivers_at((-3, -2), (3, -2), (0, 3), (4, 3), clock="gps", height_m=130.0)
    taxiing = Flight("4a0001", *place(0.5, 0), 100, 8, on_ground=True, reports_altitude=False)
    trial = run_trial(Scenario(receivers, (taxiing,), 30, ground_m=90))
    assert len(trial.errors_of(after_s=10)) > 15 and np.median(trial.errors_m) < 25
    assert trial.reports[-1].on_ground


def test_a_mirror_solution_is_never_published():
    """Three receivers nearly in a line cannot tell one side of it from the other."""
    receivers = receivers_at((-80, 0), (0, 0.5), (80, 0), clock="gps")
    scenario = Scenario(receivers, (Flight("4a0001", *place(-10, -50)),), 30)
    trial = run_trial(scenario)
    assert not trial.reports
    assert causes(trial, "4a0001")[-1] == "ambiguous"

    fourth = replace(receivers[0], name="fourth", lat=place(0, -90)[0], lon=8.5, faults=(faults.Outage(duration_s=15),))
    trial = run_trial(replace(scenario, receivers=(*receivers, fourth), duration_s=40))
    assert len(trial.errors_of()) > 5 and trial.errors_m.max() < 300


def test_two_receivers_at_one_site_count_as_one():
    receivers = receivers_at((-60, 0), (60, 0), (60, 0.02), clock="gps")
    trial = run_trial(Scenario(receivers, tuple(flights_inside(3)), 35))
    assert not trial.reports
    assert trial.health[-1].reasons == ["locating an aircraft takes receivers at 3 different sites, and there are 2"]


def test_two_receivers_carry_a_track_through_a_gap():
    scenario = triangle(flights_inside(1), 45, clock="gps")
    trial = run_trial(scenario.with_receiver(2, faults=(faults.Outage(at_s=25, duration_s=10),)))
    assert len({report.track_id for report in trial.reports}) == 1
    assert len(trial.errors_of(after_s=25, before_s=35)) == 10
    r95_m = {round(elapsed_s(trial, report)): report.r95_m for report in trial.reports}
    assert r95_m[34] > r95_m[24]


def test_r95_allows_for_rough_sites_when_told_of_them():
    scenario, rng = replace(NETWORK, duration_s=30), np.random.default_rng(1)
    for index in range(8):
        error = faults.Misplaced(east_m=rng.normal(0, 30), north_m=rng.normal(0, 30))
        scenario = scenario.with_receiver(index, faults=(error,))
    trial = run_trial(scenario, Tracking(site_accuracy_m=30))
    assert np.mean(trial.errors_m <= [report.r95_m for report in trial.reports]) > 0.9
    assert np.median([report.r95_m for report in trial.reports]) < 5 * np.median(trial.errors_m)
