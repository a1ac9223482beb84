"""The weather is a field, learnt from arrival times and from ADS-B that they bear out."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.base.geodesy import to_ecef
from wamstation.estimate.weather.kriging import Soundings, krige
from wamstation.settings import Tracking
from wamstation.simulate import faults, random_scenario, roughen
from wamstation.simulate.paths import Paths
from wamstation.simulate.trial import run_trial

from tests.support.trials import elapsed_s

FRONT = replace(random_scenario(10, 30, 60), pressure_scale_per_deg=0.008)


def height_errors_m(trial, after_s=35):
    """Of the aircraft that have no ADS-B."""
    flights = list(trial.scenario.flights)
    number = {flight.icao: index for index, flight in enumerate(flights) if not flight.adsb}
    reports = [each for each in trial.reports if each.icao in number and elapsed_s(trial, each) > after_s]
    when = np.array([number[each.icao] for each in reports]), np.array([elapsed_s(trial, each) for each in reports])
    assert len(reports) > 100
    return abs(np.array([each.geometric_height_m for each in reports]) - Paths(flights).at(*when)[2])


def soundings(lat, altitude_m, excess_m):
    count, position = len(lat), to_ecef(lat, 8.0, altitude_m)
    return Soundings(
        np.arange(count), np.ones(count, bool), position, np.zeros(count), altitude_m, excess_m, np.full(count, 100.0)
    )


def test_kriging_follows_a_slope_and_is_unsure_far_from_any_sounding():
    rng = np.random.default_rng(1)
    lat, altitude_m = rng.uniform(40, 60, 200), rng.uniform(1000, 12_000, 200)
    known = soundings(lat, altitude_m, 50 + altitude_m * 0.003 * (lat - 50) + rng.normal(0, 25, 200))
    weather, cruise_m = krige(known, to_ecef([44.0, 56.0, -30.0], 8.0, 0.0), 0.0), np.full(3, 10_000.0)
    assert weather.height_m(cruise_m)[:2] - 10_000 == pytest.approx([-130, 230], abs=30)
    assert np.sqrt(weather.variance_m2(cruise_m)) == pytest.approx([27, 27, 336], rel=0.1)
    assert (
        krige(known, to_ecef([44.0], 8.0, 0.0), 3 * 3600.0).variance_m2(cruise_m[:1]) > weather.variance_m2(cruise_m)[0]
    )


@pytest.mark.slow
def test_heights_hold_across_a_front_on_rough_sites():
    assert np.percentile(height_errors_m(run_trial(roughen(FRONT))), 95) < 70


@pytest.mark.slow
def test_arrival_times_alone_learn_it():
    assert np.percentile(height_errors_m(run_trial(FRONT, Tracking(use_adsb=False))), 95) < 60


@pytest.mark.slow
@pytest.mark.parametrize("liars", [3, 20])
def test_false_gnss_heights_move_nothing(liars):
    flights = [replace(each, lie=faults.FalseHeight(up_m=400)) for each in FRONT.flights[:liars]]
    trial = run_trial(replace(FRONT, flights=(*flights, *FRONT.flights[liars:])))
    assert np.percentile(height_errors_m(trial), 95) < 60 and np.median(trial.errors_of(after_s=35)) < 12
