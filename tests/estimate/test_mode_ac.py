"""Aircraft that have only Mode A/C, under radars whose beams really pass them."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.ingest.beast import encode
from wamstation.ingest.replies import MOST_A_FEED
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import Flight, Leg, Radar, Simulation, random_scenario
from wamstation.simulate.trial import drive, run_trial

from tests.support.crowds import watched
from tests.support.tampering import run_tampered
from tests.support.trials import elapsed_s, faults_named, misleading, place, run_pipeline, two_networks, with_flights

ON = Tracking(mode_ac=True)
RADARS = Radar(*place(-60, 20)), Radar(*place(40, -70), turn_s=7.5, interval_s=0.0037, azimuth_deg=100)


def sky(*flights, duration_s=60, radars=RADARS):
    """Eight receivers, and ten Mode S aircraft that calibrate them and answer the same radars."""
    return with_flights(replace(random_scenario(8, 10, duration_s), radars=radars), *flights)


def light(label="ac0001", east_km=5.0, north_km=5.0, **settings):
    usual = {"height_m": 2500.0, "speed_m_per_s": 60.0, "squawk": "7000", "mode_ac": True}
    return Flight(label, *place(east_km, north_km), **usual | settings)


def late(trial, label, after_s=25.0):
    return [report for report in trial.reports_of(label) if elapsed_s(trial, report) >= after_s]


def test_it_is_located_and_labelled_and_no_mode_s_aircraft_is_doubled():
    scenario = sky(light(legs=(Leg(30), Leg(30, turn_deg_per_s=3.0))))
    trial = run_trial(scenario, ON)
    reports = trial.reports_of("ac0001")
    assert not trial.strays and len(reports) > 40
    assert {(r.mode_ac, r.non_icao, r.squawk, r.adsb_check) for r in reports} == {(True, True, "7000", "none")}
    assert len({(r.icao, r.track_id) for r in reports}) == 1
    assert reports[0].icao not in {flight.icao for flight in scenario.flights}
    pressure_ft = (2500 - scenario.pressure_offset_m) / (1 + scenario.pressure_scale) / 0.3048
    assert all(abs(report.pressure_altitude_ft - pressure_ft) <= 50 for report in reports)
    own = np.array([flight == "ac0001" for flight in trial.flights])
    assert np.median(trial.errors_m[own]) < 40
    assert np.mean(trial.errors_m[own] <= [report.r95_m for report in reports]) > 0.85


def test_the_setting_changes_nothing_that_is_said_of_mode_s():
    scenario = sky(light(), duration_s=40)
    on, off = run_trial(scenario, ON), run_trial(scenario)
    assert not any(report.mode_ac for report in off.reports) and on.reports_of("ac0001")
    assert [report for report in on.reports if not report.mode_ac] == off.reports
    assert on.statuses("rx000")[-1].site_sigma_m == off.statuses("rx000")[-1].site_sigma_m


def keeps_its_track(trial, label, track_deg):
    reports = trial.reports_of(label)
    return (
        len({report.icao for report in reports}) == 1
        and elapsed_s(trial, reports[0]) < 30
        and elapsed_s(trial, reports[-1]) > 85
        and abs((reports[-1].track_deg - track_deg + 180) % 360 - 180) < 15
        and trial.errors_of(label, after_s=28).max() < 500  # they cross at 40 s
    )


@pytest.mark.slow
@pytest.mark.parametrize(("apart_m", "least"), [(0.0, 2), (300.0, 4)])
def test_two_aircraft_on_one_code_that_cross_can_keep_their_own_tracks(apart_m, least):
    """Of six seeds. Where their bursts interleave, a track may take the other's replies."""
    eastbound, northbound = light("ac0001", 2.6, 5.0), light("ac0002", 5.0, 2.6, track_deg=0.0, height_m=2500 + apart_m)
    scenario = sky(eastbound, northbound, duration_s=90)
    trials = [run_trial(replace(scenario, seed=scenario.seed + each), ON) for each in range(6)]
    kept = [each for each in trials if keeps_its_track(each, "ac0001", 90) and keeps_its_track(each, "ac0002", 0)]
    assert sum(not each.strays and not misleading(each) for each in kept) >= least


@pytest.mark.slow
@pytest.mark.parametrize("new", ["7700", "4520"])  # the second could be an altitude
def test_a_change_of_squawk_keeps_the_track(new):
    trial = run_trial(sky(light(squawk_changes=((30.0, new),))), ON)
    reports = trial.reports_of("ac0001")
    assert len({report.icao for report in reports}) == 1
    assert {report.squawk for report in reports if elapsed_s(trial, report) < 30} == {"7000"}
    assert {report.squawk for report in late(trial, "ac0001", 37.0)} == {new}
    assert len({report.pressure_altitude_ft for report in reports}) == 1
    assert reports[-1].emergency == ("general" if new == "7700" else None)


@pytest.mark.slow
@pytest.mark.parametrize("squawk", ["7000", "4520"])
def test_an_aircraft_with_no_altitude_is_given_none(squawk):
    trial = run_trial(sky(light(reports_altitude=False, squawk=squawk)), ON)
    reports = late(trial, "ac0001")
    assert len(reports) > 30 and {(r.squawk, r.pressure_altitude_ft) for r in reports} == {(squawk, None)}
    assert np.median(trial.errors_of("ac0001", after_s=25)) < 80


@pytest.mark.slow
def test_a_squawk_that_could_be_an_altitude_is_told_from_it_by_the_height():
    trial = run_trial(sky(light(squawk="1224")), ON)
    assert {(r.squawk, r.pressure_altitude_ft) for r in trial.reports_of("ac0001")} <= {(None, None), ("1224", 7800)}
    assert late(trial, "ac0001", 40.0)[0].squawk == "1224"


@pytest.mark.slow
def test_a_receiver_that_stamps_replies_otherwise_is_learnt_from_mode_s_aircraft():
    scenario = sky(light()).with_receiver(2, reply_offset_ns=43_700.0).with_receiver(5, reply_offset_ns=-400.0)
    trial, pipeline = run_pipeline(scenario, tracking=ON)
    error_ns = pipeline.estimator.mode_ac.timing.offset_m[:8] / 0.2998 - [r.reply_offset_ns for r in scenario.receivers]
    assert np.ptp(error_ns) < 60
    assert "rx002" in {name for report in late(trial, "ac0001", 40.0) for name in report.receivers}
    assert not trial.strays and not faults_named(trial)


@pytest.mark.slow
def test_a_track_outlasts_the_slowest_radar_and_ends_once_the_replies_do():
    trial = run_trial(sky(light(end_s=70.0), duration_s=105, radars=(Radar(*place(-60, 20), turn_s=12.0),)), ON)
    reports = [report for report in trial.reports if report.mode_ac]
    assert len({report.icao for report in reports}) == 1
    assert {report.status for report in reports if elapsed_s(trial, report) < 70} == {"tracking"}
    assert [report.status for report in reports[-2:]] == ["coasting", "ended"]
    assert elapsed_s(trial, reports[-1]) < 100


@pytest.mark.slow
def test_feeds_of_random_replies_start_nothing():
    scenario = sky(duration_s=30, radars=())
    scenario = replace(scenario, receivers=tuple(replace(r, false_replies_per_s=1500.0) for r in scenario.receivers))
    trial = run_trial(scenario, ON)
    assert trial.health[-1].counts["replies"] > 8 * 1500 * 20
    assert trial.reports and not any(report.mode_ac for report in trial.reports)
    assert not faults_named(trial)


@pytest.mark.slow
def test_a_flood_of_replies_is_shed_from_its_own_feed_alone():
    scenario = sky(light(), duration_s=40).with_receiver(0, false_replies_per_s=4.0 * MOST_A_FEED)
    trial = run_trial(scenario, ON)
    shed = [trial.statuses(receiver.name)[-1].counts["replies_shed"] for receiver in scenario.receivers]
    assert shed[0] > 0 and not any(shed[1:])
    assert late(trial, "ac0001")


def test_a_feed_of_nothing_but_replies_has_no_clock_and_does_no_harm():
    scenario, pipeline, rng = sky(duration_s=20), Pipeline(ON), np.random.default_rng(0)

    def chunks():
        for arrival_s, name, data in Simulation(scenario).chunks():
            ticks = round((arrival_s - scenario.epoch_s + 50) * 12e6)
            yield arrival_s, name, b"".join(encode(ticks, rng.bytes(2)) for _ in range(20)) if name == "rx000" else data

    updates = list(drive(pipeline, scenario.sites(), chunks(), scenario.epoch_s + 20))
    tracks = [report for update in updates for report in update.tracks]
    assert tracks and not any(report.mode_ac or "rx000" in report.receivers for report in tracks)


@pytest.mark.slow
def test_a_track_is_updated_straight_through_the_merging_of_its_network():
    """The eastern network is the smaller, so it takes the western one's number."""
    both = two_networks(75)
    bridges = [
        Flight(f"4bb00{i}", *place(280 + 30 * i, 20 * i), 12_000, legs=(Leg(60, 1),), start_s=40) for i in range(3)
    ]
    radars = (*RADARS, Radar(*place(580, 20)), Radar(*place(660, -70), turn_s=7.5))
    trial = run_trial(with_flights(replace(both, radars=radars), *bridges, light(), light("ac0002", 625.0)), ON)
    assert [health.networks for health in trial.health if elapsed_s(trial, health) > 30][::8] == [2, 1]
    for label in "ac0001", "ac0002":
        reports = late(trial, label, 35.0)
        assert len(reports) >= 39 and len({report.track_id for report in reports}) == 1
        assert max(report.fix_age_s for report in reports) < 6


@pytest.mark.slow
def test_a_track_follows_its_receivers_when_their_network_splits():
    def split(pipeline, elapsed):
        joint = pipeline.estimator.joint
        if elapsed > 30 and 1 in joint.clocks.members:
            pipeline.estimator.membership._timekeeper.branch(2, 1)
            joint.split(joint.clocks.members[1], 2)

    trial, _ = watched(sky(light()), split, tracking=ON)
    reports = late(trial, "ac0001")
    assert trial.statuses("rx000")[-1].network == 2 and len({report.track_id for report in reports}) == 1
    assert len(reports) >= 33 and max(report.fix_age_s for report in reports) < 6


@pytest.mark.slow
def test_a_mode_s_aircraft_that_has_no_track_is_not_taken_for_a_mode_ac_one():
    """Only two receivers hear its Mode S frames, and all hear its replies."""
    scenario = sky(light("4a0001", mode_ac=False), duration_s=45)

    def thin(heard):
        return [] if heard.icao == "4a0001" and heard.name > "rx001" else [heard]

    trial = run_tampered(scenario, thin, tracking=ON)
    assert trial.reports and not any(report.mode_ac or report.icao == "4a0001" for report in trial.reports)
