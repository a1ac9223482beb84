from dataclasses import replace

import numpy as np
import pytest
from wamstation.decode.hold_out import HoldOut
from wamstation.estimate.adsb.integrity import AMPLE_CLAIMS
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import Simulation, faults, random_scenario, roughen
from wamstation.simulate.trial import drive

from tests.support.trials import flights_inside, run_pipeline, triangle

pytestmark = pytest.mark.slow
LIES = faults.Teleported(at_s=15), faults.Dragged(), faults.FalseHeight(), faults.Teleported(east_m=300)


def reports_with(scenario, held):
    holds = HoldOut(lambda address: np.isin(address, [int(each.icao, 16) for each in held]))
    pipeline, until_s = Pipeline(Tracking(), hold_out=holds), scenario.epoch_s + scenario.duration_s
    updates = drive(pipeline, scenario.sites(), Simulation(scenario).chunks(), until_s)
    return [report for update in updates for report in update.tracks]


@pytest.mark.parametrize(
    ("scenario", "from_s"),
    [(triangle(flights_inside(12, adsb=True)), 10), (random_scenario(6, 12, 40, adsb_share=1), 0)],
)
def test_falsifying_the_held_out_claims_changes_no_report(scenario, from_s):
    """Which frames are equal may sway a cold start by a metre, and among six receivers by a rounding."""

    def lying(from_s):
        liars = [replace(each, lie=replace(lie, at_s=from_s + lie.at_s)) for each, lie in zip(held, LIES, strict=True)]
        return roughen(replace(scenario, flights=(*liars, *scenario.flights[len(LIES) :])))

    held = scenario.flights[: len(LIES)]
    reports = reports_with(lying(from_s=1e6), held)
    assert reports == reports_with(lying(max(from_s, 10)), held) != reports_with(lying(max(from_s, 10)), ())
    places = [[(r.lat, r.lon, r.r95_m / 1e5) for r in each] for each in (reports, reports_with(lying(from_s), held))]
    assert np.allclose(*places, rtol=0, atol=2e-6)
    own = [each for each in reports if each.icao == held[0].icao]
    assert len(own) > 15 and {each.adsb_check for each in own} == {"none"}


def test_a_station_with_claims_to_spare_grades_itself_by_some_that_calibrate_nothing_and_still_checks_them():
    trial, pipeline = run_pipeline(random_scenario(6, AMPLE_CLAIMS + 15, 40, adsb_share=1))
    held, accuracy = pipeline.estimator.integrity.held_out, trial.health[-1].accuracy
    assert 3 <= len(held) == accuracy.aircraft <= 8 and not accuracy.adsb_calibrates
    windows = [window for patch in pipeline.estimator.surveyor.atlas.patches for window in patch.windows]
    believed = np.concatenate([window.points.key[window.believed] for window in windows])
    assert len(believed) > 50 and not np.isin(held, believed).any()
    assert {each.adsb_check for each in trial.reports[-100:]} == {"agrees"}


def test_a_station_with_few_claims_uses_them_all_and_says_so():
    trial, pipeline = run_pipeline(random_scenario(6, 15, 30, adsb_share=1))
    assert not len(pipeline.estimator.integrity.held_out) and trial.health[-1].accuracy.adsb_calibrates
