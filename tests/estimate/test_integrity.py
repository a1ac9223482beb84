import numpy as np
import pytest
from wamstation.simulate import Flight, faults, random_scenario
from wamstation.simulate.trial import run_trial

from tests.support.tampering import run_tampered
from tests.support.trials import (
    accused,
    elapsed_s,
    faults_named,
    flights_inside,
    place,
    reports_of,
    triangle,
    with_flights,
)

HONEST = random_scenario(8, 20, 60, adsb_share=1)


def lying(scenario, count, lie):
    for index in range(count):
        scenario = scenario.with_flight(index, lie=lie)
    return scenario


def test_a_common_drag_on_most_aircraft_moves_nothing():
    honest, dragged = run_trial(HONEST), run_trial(lying(HONEST, 17, faults.Dragged(at_s=15, east_m_per_s=35)))
    assert np.median(dragged.errors_of(after_s=40)) < 1.1 * np.median(honest.errors_of(after_s=40))
    assert not faults_named(dragged)
    assert not honest.events and not honest.health[-1].interference

    liars = {flight.icao for flight in HONEST.flights[:17]}
    last = {report.icao: report for report in dragged.reports}
    assert {icao for icao, report in last.items() if report.adsb_check == "disagrees"} == liars & set(last)
    assert {event.icao for event in dragged.events if event.kind == "adsb_disagrees"} == liars & set(last)
    assert dragged.health[-1].status == "degraded"
    assert dragged.health[-1].interference[0].aircraft >= 12


def test_a_leap_is_announced_with_its_distance_and_so_is_its_end():
    trial = run_trial(lying(HONEST, 1, faults.Teleported(at_s=20, duration_s=20, east_m=30_000)))
    icao = HONEST.flights[0].icao
    assert [(event.kind, event.icao) for event in trial.events] == [
        ("adsb_disagrees", icao),
        ("adsb_agrees_again", icao),
    ]
    assert elapsed_s(trial, trial.events[0]) < 24
    assert reports_of(trial, icao, after_s=30)[0].adsb_distance_m == pytest.approx(30_000, abs=300)
    assert trial.errors_of(icao, after_s=20).max() < 100
    assert not trial.health[-1].interference


def test_jamming_is_interference_and_costs_no_track():
    trial = run_trial(lying(HONEST, 15, faults.Jammed(at_s=20)))
    assert reports_of(trial, HONEST.flights[0].icao)[-1].adsb_check == "none"
    assert "GNSS interference" in trial.health[-1].reasons[0]
    assert np.median(trial.errors_of(after_s=40)) < 20


@pytest.mark.slow
def test_a_slow_drag_of_every_aircraft_does_not_lead_gps_clocks_away():
    scenario = triangle(flights_inside(5, adsb=True, speed_m_per_s=100), 300, clock="gps")
    trial = run_trial(lying(scenario, 5, faults.Dragged(at_s=30, east_m_per_s=4)))
    assert trial.errors_m.max() < 200 and np.median(trial.errors_of(after_s=270)) < 100
    assert reports_of(trial, scenario.flights[0].icao)[-1].adsb_check == "disagrees"


@pytest.mark.slow
@pytest.mark.parametrize(("clock", "liars"), [("gps", 5), ("12mhz", 1)])
def test_three_receivers_that_lean_on_adsb_are_not_dragged(clock, liars):
    scenario = triangle(flights_inside(5, adsb=True), 90, clock=clock)
    trial = run_trial(lying(scenario, liars, faults.Dragged(at_s=30)))
    assert np.median(trial.errors_of(after_s=70)) < 45
    assert reports_of(trial, scenario.flights[0].icao)[-1].adsb_check == "disagrees"


@pytest.mark.slow
@pytest.mark.parametrize("liar", ["older", "newer"])
def test_when_one_of_two_aircraft_on_an_address_leaves_the_other_keeps_its_own_adsb_record(liar):
    lie = {"lie": faults.Teleported(at_s=22, east_m=20_000)}
    older = Flight("4a0001", *place(30, 20), 11_000, adsb=True, end_s=30, **lie if liar == "older" else {})
    newer = Flight(
        "4a0001", *place(-30, -20), 7000, track_deg=200, adsb=True, start_s=12, **lie if liar == "newer" else {}
    )
    trial = run_trial(with_flights(HONEST, older, newer))
    alone = [report for report in reports_of(trial, "4a0001", after_s=30) if not report.duplicate_address]
    assert len(alone) > 10 and {report.adsb_check for report in alone} == {"disagrees" if liar == "newer" else "agrees"}
    assert [event.kind for event in trial.events if "adsb" in event.kind] == ["adsb_disagrees"]
    assert trial.health[-1].accuracy.aircraft == len(HONEST.flights) + 1


@pytest.mark.slow
def test_inertial_positions_among_sound_ones_are_no_interference():
    scenario = random_scenario(6, 9, 50, adsb_share=1.0)
    inertial = {each.icao for each in scenario.flights[:3]}

    def without_integrity(heard):
        if heard.icao not in inertial or heard.type_code not in range(9, 19):
            return [heard]
        return [heard.saying(message=18 << 51 | int.from_bytes(heard.frame[4:11]) & (1 << 51) - 1)]

    trial = run_tampered(lying(scenario, 3, faults.Teleported(east_m=1800)), without_integrity)
    assert accused(trial) == inertial
    assert not any(health.interference for health in trial.health) and trial.health[-1].status == "ok"
