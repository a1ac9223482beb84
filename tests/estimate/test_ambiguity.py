"""In weak geometry: mirrors, other calibrations, and accusations that need evidence."""

import numpy as np
import pytest
from wamstation.settings import Tracking
from wamstation.simulate import Flight, Scenario, faults
from wamstation.simulate.trial import run_trial

from tests.support.trials import accused, elapsed_s, inside_r95, misleading, place, receivers_at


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


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_valley_is_not_mirrored(seed):
    trial = run_trial(valley([0.1, -0.3, 0.25, -0.1], adsb=7, seed=seed))
    assert not misleading(trial) and not accused(trial)
    assert len(trial.errors_of(after_s=40)) > 0.8 * 14 * 29
    assert inside_r95(trial) > 0.9


def test_aircraft_that_cannot_be_told_from_their_mirrors_are_withheld_with_the_reason():
    trial = run_trial(valley([0, 0, 0, 0], adsb=7))
    everyone = {flight.icao for flight in trial.scenario.flights}  # a claim is no evidence of itself
    unlocated = [update.unlocated for update in trial.updates if update.unlocated][-1]
    near_the_line = {report.icao for report in trial.reports}  # so near that the radius takes in the mirror too
    assert len(near_the_line) <= 1 and all(trial.errors_m <= [report.r95_m for report in trial.reports])
    assert {each.icao for each in unlocated.aircraft if each.cause == "ambiguous"} == everyone - near_the_line


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_valley_with_no_adsb_is_located_and_nothing_is_misleading(seed):
    trial = run_trial(valley([0.1, -0.3, 0.25, -0.1], adsb=0, duration_s=50, seed=seed))
    assert len(trial.errors_of(after_s=30)) > 0.8 * 14 * 19
    assert not misleading(trial) and inside_r95(trial) > 0.9


def around_a_town(**faulty):
    """Three GPS receivers fit any arrival times, so only ADS-B can show that one of them is wrong."""
    receivers = receivers_at((-12, -7), (12, -7), (0, 14), clock="gps")
    flights = [
        Flight(f"4c00{i:02x}", *place(25 * np.sin(i), 25 * np.cos(i)), 6000, 100, 47.0 * i, adsb=True) for i in range(8)
    ]
    return Scenario(receivers, tuple(flights), 80).with_receiver(0, **faulty)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [{"bias_ns": 1500}, {"faults": (faults.Misplaced(east_m=500),)}])
def test_an_error_of_our_own_is_mended_and_nobody_is_accused(fault):
    trial = run_trial(around_a_town(**fault))
    assert not accused(trial) and not any(health.interference for health in trial.health)
    assert not misleading(trial) and inside_r95(trial) > 0.9
    assert np.median(trial.errors_of(after_s=55)) < 50


@pytest.mark.slow
def test_health_says_when_most_adsb_fits_another_calibration():
    """Told not to use ADS-B, the station cannot mend the site, but it still knows whom to suspect."""
    trial = run_trial(around_a_town(faults=(faults.Misplaced(east_m=1500),)), Tracking(use_adsb=False))
    assert not accused(trial)
    located = [health for health in trial.health if 15 < elapsed_s(trial, health) < 40]  # then they fly out of range
    assert all(each.status != "ok" and "calibration is in doubt" in each.reasons[0] for each in located)
    assert len(located) >= 4 and {each.calibration for each in located} == {"contested"}
