from dataclasses import replace

import numpy as np
import pytest
from wamstation.simulate import Flight, Leg, random_scenario
from wamstation.simulate.trial import run_trial

from tests.support.tampering import run_tampered
from tests.support.trials import accused, elapsed_s, faults_named, place, receivers_at, reports_of, with_flights

ICAO = "4a0001"
NETWORK = random_scenario(8, 12, 80)


@pytest.mark.slow
@pytest.mark.parametrize(("speed_m_per_s", "turn_deg_per_s"), [(250, 15.7), (157, 25), (25, 18)])
def test_turns_of_7_g_and_a_circling_glider_keep_one_id_and_an_honest_radius(speed_m_per_s, turn_deg_per_s):
    legs = Leg(25), Leg(25, turn_deg_per_s), Leg(25, -turn_deg_per_s)
    trial = run_trial(with_flights(NETWORK, Flight(ICAO, *place(5, 10), 5000, speed_m_per_s, legs=legs)))
    own = np.array([report.icao == ICAO and elapsed_s(trial, report) > 25 for report in trial.reports])
    assert len({report.track_id for report in reports_of(trial, ICAO)}) == 1
    assert len(trial.errors_of(ICAO, after_s=25)) > 50
    assert (trial.errors_m <= [report.r95_m for report in trial.reports])[own].mean() > 0.85


def test_an_aircraft_that_is_lost_and_found_keeps_its_id():
    def hide(heard):
        return [] if heard.icao == ICAO and 30 < heard.elapsed_s < 55 else [heard]

    trial = run_tampered(with_flights(NETWORK, Flight(ICAO, *place(5, 10))), hide)
    assert reports_of(trial, ICAO)[-1].status == "tracking"
    assert len({report.track_id for report in reports_of(trial, ICAO)}) == 1


@pytest.mark.slow
def test_a_late_feed_serves_the_aircraft_that_needs_it_and_delays_no_other():
    near = receivers_at((0, -40), (-30, 0), (30, 0), (0, 35))
    late = [replace(each, name=f"near{i}", delay_s=2.5 if i > 1 else 0.03) for i, each in enumerate(near)]
    scenario = random_scenario(6, 12, 90, adsb_share=0.5)
    scenario = with_flights(
        replace(scenario, receivers=(*scenario.receivers, *late)), Flight(ICAO, *place(0, 0), 3000, 60)
    )

    def low(heard):
        return [] if heard.icao == ICAO and not heard.name.startswith("near") else [heard]

    trial = run_tampered(scenario, low)
    errors_m = trial.errors_of(ICAO, after_s=60)
    assert len(errors_m) > 20 and np.median(errors_m) < 50
    assert faults_named(trial) == {"near2": {"late"}, "near3": {"late"}} and not accused(trial)
    assert trial.health[-1].latency_s < 0.5
