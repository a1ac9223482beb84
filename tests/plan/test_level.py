import numpy as np
import pytest
from wamstation.base.cells import Cells, cells_over
from wamstation.base.geodesy import ground_distance_m
from wamstation.estimate.survey.learnt import LearntAntenna
from wamstation.plan.level import Level
from wamstation.plan.listeners import Listeners
from wamstation.simulate import random_scenario, roughen
from wamstation.simulate.trial import run_trial

from tests.support.trials import elapsed_s, place, receivers_at

SQUARE = (-40, -40), (40, -40), (40, 40), (-40, 40)


def listeners(*places_km):
    return Listeners([each.site() for each in receivers_at(*places_km)], {})


def level(hearing, *places_km, height_m=9000.0):
    return Level(hearing, *np.array([place(*km) for km in places_km]).T, height_m, 4000.0)


@pytest.mark.slow
@pytest.mark.parametrize(("receivers", "seed"), [(5, 3), (12, 2)])
def test_the_expected_radius_is_about_the_one_that_is_reported(receivers, seed):
    trial = run_trial(scenario := roughen(random_scenario(receivers, 20, 120, seed=seed), seed))
    hearing, reports = Listeners(scenario.sites(), {}), [r for r in trial.reports if elapsed_s(trial, r) > 100][::5]
    planned_m = [
        Level(hearing, np.array([r.lat]), np.array([r.lon]), r.geometric_height_m, 4000).r95_m[0] for r in reports
    ]
    assert 0.7 < np.median(np.divide(planned_m, [r.r95_m for r in reports])) < 1.5


def test_there_is_no_position_from_two_sites_or_under_the_horizon():
    assert np.isinf(level(listeners((0, 0), (0.01, 0), (50, 0)), (20, 30)).r95_m).all()
    near_m, far_m = level(listeners(*SQUARE), (0, 0), (200, 0), height_m=600).r95_m
    assert near_m < 40 and far_m == np.inf


def test_receivers_in_a_line_leave_two_solutions_and_a_square_does_not():
    assert level(listeners((-60, 0), (-20, 0.01), (20, 0), (60, 0)), (5, 40)).two_solutions().all()
    assert not level(listeners(*SQUARE), (5, 20), (60, 30)).two_solutions().any()


def test_what_a_receiver_is_worth_is_the_difference_of_two_plans():
    places_km = np.random.default_rng(0).uniform(-250, 250, (300, 2))
    fewer, more = (level(listeners(*each), *places_km) for each in (SQUARE, (*SQUARE, (150, 0))))
    change = [np.sum(more.r95_m <= m) - np.sum(fewer.r95_m <= m) for m in (200, 4000)]
    assert (
        change[0] > 20
        and fewer.gains(listeners((150, 0)), 200)[:, 0].tolist() == change == more.losses(200)[:, 4].tolist()
    )


def test_three_sites_cannot_calibrate_alone_and_more_need_fewer_aircraft():
    places_km = np.random.default_rng(0).uniform(-200, 200, (300, 2))
    networks = SQUARE[:3], SQUARE, (*SQUARE, (0, 0), (90, 0), (0, -90))
    three, four, seven = (np.median(level(listeners(*each), *places_km).aircraft_needed()) for each in networks)
    assert three == np.inf and 50 > four > seven > 2


def test_a_measured_range_takes_the_place_of_the_smooth_earths():
    site = listeners((0, 0)).sites[0]
    known = LearntAntenna(site, 30.0, 1.0, None, 0.0)
    known.ranges_m[1, :, :12], known.ranges_m[0, :, 18] = 50e3, 450e3
    around = (10, 80), (-80, -10), (-430, 50), (10, 40)
    heard = [level(Listeners([site], each), *around).sums.receivers.tolist() for each in ({}, {site.name: known})]
    assert heard == [[1, 1, 0, 1], [0, 1, 1, 1]]


@pytest.mark.parametrize(("lat", "lon"), [(50.0, 8.0), (-17.0, 179.9), (78.0, -180.0)])
def test_cells_cover_a_circle_with_its_area_anywhere(lat, lon):
    cells, cell = cells_over(np.array([lat]), np.array([lon]), 200e3, 4000)
    inside = ground_distance_m(*cells.centres(cell), lat, lon) < 200e3
    assert inside.sum() * cells.area_km2 == pytest.approx(np.pi * 200**2, rel=0.02)
    assert (Cells(cells.side_m).at(*cells.centres(cell)) == cell).all()
