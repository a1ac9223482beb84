"""In weak geometry: mirrors, rival calibrations, and accusations that need evidence."""

import numpy as np
import pytest
from wamstation.simulate import Flight, Scenario
from wamstation.simulate.trial import run_trial

from tests.support.trials import accused, inside_r95, misleading, place, receivers_at


def valley(off_line_km, adsb, duration_s=70, seed=1):
    """Four receivers nearly in a line, and aircraft on both sides of it."""
    rng = np.random.default_rng(seed)
    receivers = receivers_at(*((9.0 * i - 13.5, off) for i, off in enumerate(off_line_km)))
    flights = [
        Flight(
            f"4c00{i:02x}", *place(rng.normal(0, 9), (-1) ** i * rng.uniform(5, 16)), 3000, 70, 47.0 * i, adsb=i < adsb
        )
        for i in range(14)
    ]
    return Scenario(receivers, tuple(flights), duration_s, seed=seed)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_valley_is_not_mirrored(seed):
    trial = run_trial(valley([0.1, -0.3, 0.25, -0.1], adsb=7, seed=seed))
    assert not misleading(trial) and not accused(trial)
    assert len(trial.errors_of(after_s=40)) > 0.8 * 14 * 29
    assert inside_r95(trial) > 0.9


def test_aircraft_that_cannot_be_told_from_their_mirrors_are_withheld_with_the_reason():
    trial = run_trial(valley([0, 0, 0, 0], adsb=7))
    blind = {flight.icao for flight in trial.scenario.flights[7:]}
    unlocated = [update.unlocated for update in trial.updates if update.unlocated][-1]
    assert not misleading(trial)
    assert {each.icao for each in unlocated.aircraft if each.cause == "ambiguous"} == blind


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_valley_with_no_adsb_publishes_nothing_misleading(seed):
    trial = run_trial(valley([0.1, -0.3, 0.25, -0.1], adsb=0, duration_s=50, seed=seed))
    assert len(misleading(trial)) <= 0.002 * len(trial.reports)


def test_a_wrong_calibration_is_suspected_before_the_aircraft_and_mended():
    """GPS clocks that are all wrong by some hundred metres still fit three receivers' arrival times exactly."""
    receivers = receivers_at((-12, -7), (12, -7), (0, 14), clock="gps")
    flights = [
        Flight(f"4c00{i:02x}", *place(25 * np.sin(i), 25 * np.cos(i)), 6000, 100, 47.0 * i, adsb=True) for i in range(8)
    ]
    trial = run_trial(Scenario(receivers, tuple(flights), 90).with_receiver(0, bias_ns=1500))
    assert not accused(trial) and not any(health.interference for health in trial.health)
    assert any("in doubt" in reason for health in trial.health for reason in health.reasons)
    assert any(report.adsb_unproven for report in trial.reports)
    assert np.median(trial.errors_of(after_s=70)) < 150
