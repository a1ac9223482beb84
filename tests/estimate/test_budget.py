"""Each cause of a wide radius shows in its own part of the error budget."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.estimate.budget import TIME_SIGMA_S
from wamstation.simulate import random_scenario

from tests.support.trials import flights_inside, run_pipeline, triangle

NETWORK = random_scenario(6, 12, 25)


def last_budgets(scenario, tracking=None):
    trial, pipeline = run_pipeline(scenario, tracking=tracking)
    reports = [report for report in trial.reports if report.time == trial.reports[-1].time]
    assert len(reports) >= 5 and pipeline.error_budget(0) is None
    return [(report, pipeline.error_budget(report.track_id)) for report in reports]


def stated_to(accuracy_m, scenario):
    return replace(scenario, receivers=tuple(replace(each, accuracy_m=accuracy_m) for each in scenario.receivers))


def median(budgets, part):
    return np.median([budget[part] for _, budget in budgets])


def test_the_parts_add_up_to_the_published_radius():
    for report, budget in last_budgets(NETWORK):
        assert 0.5 < budget.pop("dop") < 30
        scale, time_tag_m = budget.pop("scale"), 1.96 * TIME_SIGMA_S * report.ground_speed_kt * 1852 / 3600
        # A radius is 1.96 sigmas of a line and 2.45 of a circle, so parts that lie across each other add to less.
        assert 0.85 < report.r95_m / (scale * np.hypot.reduce(list(budget.values()))) < 1.02
        assert budget["time_tag_m"] == pytest.approx(time_tag_m, rel=0.01) and budget["mirror_m"] == 0


@pytest.mark.slow
def test_noise_shows_in_tracking_and_rough_sites_in_antennas():
    noisy = replace(NETWORK, receivers=tuple(replace(each, noise_ns=250) for each in NETWORK.receivers))
    assert median(last_budgets(noisy), "tracking_m") > 1.5 * median(last_budgets(NETWORK), "tracking_m")
    exact, rough = (last_budgets(stated_to(each, replace(NETWORK, duration_s=12))) for each in (1, 200))
    assert median(rough, "antennas_m") > 4 * median(exact, "antennas_m")


def test_the_dop_tells_an_aircraft_outside_the_network_from_one_inside():
    inside = flights_inside(5, adsb=False)
    outside = [replace(each, lat=each.lat - 0.9) for each in inside]
    near, far = (
        median(last_budgets(triangle(each, 20, clock="gps", accuracy_m=5)), "dop") for each in (inside, outside)
    )
    assert 2 / np.sqrt(3) <= near < 1.4 and far > 1.5 * near  # the first is the least that three receivers can give


def test_claims_that_three_receivers_cannot_check_show_in_the_scale():
    scenario = triangle(flights_inside(5, adsb=True), 40, clock="gps")
    late = replace(scenario, flights=tuple(replace(each, latency_s=1.2) for each in scenario.flights))
    assert median(last_budgets(scenario), "scale") < 1.3 < 2 < median(last_budgets(late), "scale")
