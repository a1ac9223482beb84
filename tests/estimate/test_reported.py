"""What a track says of its aircraft, and whom it believes."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.settings import Site, Tracking
from wamstation.simulate import Flight, encoding, faults, random_scenario
from wamstation.simulate.trial import run_trial

from tests.support.tampering import run_tampered
from tests.support.trials import accused, elapsed_s, faults_named, place, reports_of, with_flights

ICAO = "4a0001"
FLIGHT = Flight(ICAO, *place(5, 10), 6000, 180, callsign="TEST1", squawk="2345")
NETWORK = with_flights(random_scenario(8, 12, 50), FLIGHT)
ALTITUDE_FT = (6000 - 60) / 1.02 / 0.3048
IDENTITY_FORMS, ALTITUDE_FORMS = (5, 21), (0, 4, 16, 20)


def first_s(trial, condition):
    return min(elapsed_s(trial, report) for report in reports_of(trial, ICAO) if condition(report))


@pytest.mark.slow
def test_garbled_frames_from_one_receiver_change_nothing():
    def garble(heard):
        if heard.name == "rx001" and heard.icao == ICAO and heard.elapsed_s > 20:
            if heard.form in IDENTITY_FORMS:
                return [heard.squawking("7500")]
            if heard.form in ALTITUDE_FORMS:
                return [heard.at_altitude(11_000.0)]
        return [heard]

    reports = reports_of(run_tampered(NETWORK, garble), ICAO, after_s=20)
    assert len(reports) > 25 and {(report.squawk, report.emergency) for report in reports} == {("2345", None)}
    assert max(abs(report.pressure_altitude_ft - ALTITUDE_FT) for report in reports) < 50


@pytest.mark.slow
def test_a_stranger_on_another_continent_rewrites_and_accuses_nothing():
    honest = with_flights(random_scenario(8, 12, 50, adsb_share=1.0), FLIGHT)

    def invent(heard):
        told = [heard]
        if heard.name == "rx000" and heard.form in IDENTITY_FORMS:
            told.append(heard.squawking("7500"))
        elif heard.name == "rx000" and heard.type_code == 11:
            told.append(heard.saying(message=int.from_bytes(heard.frame[4:11]) ^ 1 << 28))
        return told[:1] + [replace(each, name="sydney") for each in told[1:]]

    trial = run_tampered(honest, invent, [Site("sydney", -33.9, 151.2, 10.0)])
    assert len(trial.reports) > 400 and not accused(trial)
    assert "7500" not in {report.squawk for report in trial.reports}
    assert not any(health.interference for health in trial.health)
    assert set(faults_named(trial)) == {"sydney"} and "contradicts" in faults_named(trial)["sydney"]


@pytest.mark.slow
def test_a_change_to_7700_is_published_within_five_seconds_and_announced_once():
    sent_s = []

    def declare(heard):
        if heard.icao == ICAO and heard.form in IDENTITY_FORMS and heard.elapsed_s > 25:
            sent_s.append(heard.elapsed_s)
            return [heard.squawking("7700")]
        return [heard]

    trial = run_tampered(NETWORK, declare)
    assert first_s(trial, lambda report: (report.squawk, report.emergency) == ("7700", "general")) < sent_s[0] + 5
    assert [event.text for event in trial.events if event.kind == "emergency"] == [
        "TEST1 (4a0001) has declared an emergency: general, squawking 7700."
    ]


@pytest.mark.slow
def test_adsb_status_gives_the_squawk_and_the_emergency_with_no_identity_replies():
    def status_only(heard):
        if heard.icao == ICAO and heard.type_code == 31:
            return [heard.saying(message=28 << 51 | 1 << 48 | 2 << 45 | encoding.identity_code("4321") << 32)]
        return [] if heard.form in IDENTITY_FORMS else [heard]

    last = reports_of(run_tampered(NETWORK.with_flight(-1, adsb=True), status_only), ICAO)[-1]
    assert (last.squawk, last.emergency) == ("4321", "medical")


@pytest.mark.slow
def test_an_ident_shows_while_it_lasts():
    def ident(heard):
        pressed = heard.icao == ICAO and heard.form in (4, 5, 20, 21) and 20 < heard.elapsed_s < 38
        return [heard.saying(heard.header | 5 << 24) if pressed else heard]

    trial = run_tampered(NETWORK, ident)
    assert 20 <= first_s(trial, lambda report: report.spi) < 26
    assert reports_of(trial, ICAO)[-1].spi is None


@pytest.mark.slow
def test_what_is_no_longer_heard_is_dropped():
    def fall_silent(heard):
        return [] if heard.icao == ICAO and heard.elapsed_s > 20 and heard.form != 11 else [heard]

    trial = run_tampered(replace(NETWORK, duration_s=90), fall_silent)
    early, last = reports_of(trial, ICAO, after_s=30)[0], reports_of(trial, ICAO)[-1]
    assert early.squawk == "2345" and early.pressure_altitude_ft
    assert (last.status, last.squawk, last.pressure_altitude_ft) == ("tracking", None, None)


def test_two_aircraft_with_one_address_keep_their_own_fields():
    twin = Flight(ICAO, *place(-30, -20), 9000, track_deg=200, callsign="TWIN2", squawk="6543")
    reports = reports_of(run_trial(with_flights(NETWORK, twin)), ICAO, after_s=40)
    said = {(report.callsign, report.squawk, round(report.pressure_altitude_ft, -3)) for report in reports}
    assert said == {("TEST1", "2345", 19_000), ("TWIN2", "6543", 29_000)}


@pytest.mark.slow
def test_a_stuck_altitude_is_published_and_flagged_and_does_not_bend_the_position():
    trial = run_trial(replace(NETWORK.with_flight(-1, altimeter_error_m=-ALTITUDE_FT * 0.3048), duration_s=70))
    last = reports_of(trial, ICAO)[-1]
    assert (last.pressure_altitude_ft, last.altitude_refuted) == (0, True)
    assert last.geometric_height_m == pytest.approx(6000, abs=400)
    assert np.median(trial.errors_of(ICAO, after_s=50)) < 30
    assert {report.icao for report in trial.reports if report.altitude_refuted} == {ICAO}


@pytest.mark.slow
def test_jamming_is_announced_through_clients_that_forward_only_good_adsb():
    scenario = random_scenario(8, 12, 80, adsb_share=1.0)

    def forward(heard):
        return [] if heard.type_code == 0 else [heard]

    assert not any(health.interference for health in run_tampered(scenario, forward).health)
    for index in range(5):
        scenario = scenario.with_flight(index, lie=faults.Jammed(at_s=25))
    assert "GNSS interference" in run_tampered(scenario, forward).health[-1].reasons[0]


def test_address_000000_is_tracked():
    assert len(run_trial(NETWORK.with_flight(-1, icao="000000")).errors_of("000000", after_s=20)) > 25


def test_an_aircraft_that_finds_no_room_is_listed():
    trial = run_trial(NETWORK, Tracking(max_aircraft=10))
    listed = [update.unlocated.aircraft for update in trial.updates if update.unlocated][-1]
    located = {report.icao for report in trial.reports if elapsed_s(trial, report) > 45}
    aside = {each.icao for each in listed if each.cause == "set_aside"}
    assert len(aside) == 3 and aside | located == {flight.icao for flight in NETWORK.flights}
