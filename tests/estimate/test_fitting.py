"""Robust least squares, against scipy's and against the dense formulas."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from wamstation.base.geodesy import length, to_ecef, to_geodetic
from wamstation.estimate.fitting import linear
from wamstation.estimate.fitting.least_squares import DenseProblem, NormalEquations, minimise
from wamstation.estimate.fitting.losses import CAUCHY, GAUSSIAN, GEMAN_MCCLURE
from wamstation.estimate.fitting.mirror_search import displaced, find_mirrors
from wamstation.estimate.fitting.tdoa import eliminate_emission_time
from wamstation.estimate.models.ranging import paths

from tests.support.sets import roster_of
from tests.support.trials import place

SITES = np.random.default_rng(0).uniform(-1000, 1000, (20, 2))


def fit_of_ranges(measured, loss):
    def model(place):
        range_m = length(place - SITES)
        return measured - range_m, (place - SITES) / range_m[:, None], 1.0

    problem = DenseProblem(model, np.full(2, 1e9))
    minimise(problem, GAUSSIAN, 5)
    minimise(problem, loss, 100, 1e-9)
    return problem.state


@pytest.mark.parametrize(("loss", "name"), [(GAUSSIAN, "linear"), (CAUCHY, "cauchy")])
def test_the_minimum_is_scipys(loss, name):
    measured = length([30.0, -40.0] - SITES) + np.random.default_rng(1).standard_cauchy(len(SITES))
    expected = least_squares(
        lambda x: measured - length(x - SITES), [30, -40], loss=name, f_scale=CAUCHY.sigmas, ftol=1e-14
    )
    np.testing.assert_allclose(fit_of_ranges(measured, loss), expected.x, atol=1e-3)


def test_a_far_outlier_has_no_pull_under_geman_mcclure():
    measured = length([30.0, -40.0] - SITES) + 100.0 * (np.arange(len(SITES)) == 0)
    assert (
        length(fit_of_ranges(measured, GEMAN_MCCLURE) - [30, -40])
        < 1e-3
        < 5
        < length(fit_of_ranges(measured, GAUSSIAN) - [30, -40])
    )


def test_the_marginal_has_the_mean_and_the_covariance_of_the_whole():
    rng, kept = np.random.default_rng(2), np.array([4, 0, 2])
    whole = NormalEquations.of(rng.normal(size=(9, 5)), rng.normal(size=9), rng.uniform(1, 2, 9))
    part, covariance = whole.marginal(kept, np.array([1, 3])), np.linalg.inv(whole.information)
    np.testing.assert_allclose(np.linalg.inv(part.information), covariance[np.ix_(kept, kept)])
    np.testing.assert_allclose(np.linalg.solve(part.information, part.vector), (covariance @ whole.vector)[kept])


@pytest.mark.parametrize("operation", [linear.inverses, linear.roots, lambda each: linear.solutions(each, each)])
def test_a_singular_matrix_spoils_only_its_own_row(operation):
    found = operation(np.array([np.eye(2), np.zeros((2, 2)), np.eye(2)]))
    assert np.isnan(found[1]).all() and (found[::2] == np.eye(2)).all()


@pytest.mark.parametrize("off_line_km", [0.0, 0.4])
def test_the_compiled_search_ends_at_the_least_squares_mirror(off_line_km):
    antennas, receiver = roster_of((-20, 0), (-5, off_line_km), (8, 0), (25, 0)).antennas, np.arange(4)[None]
    position, height_m = to_ecef(*place(3, 15), 3000.0)[None], np.array([3000.0])
    measured_m = paths(position, height_m, receiver, antennas).length_m[0]

    def residuals_m(km):
        there_m = paths(to_ecef(*place(*km), height_m), height_m, receiver, antennas).length_m[0]
        return eliminate_emission_time(measured_m - there_m, np.ones(4), np.zeros(4, np.int64))

    expected = least_squares(residuals_m, [3, -15])
    apart_m, misfit_m2 = find_mirrors(position, receiver, np.ones((1, 4)), antennas).best()
    assert length(displaced(position, apart_m) - to_ecef(*place(*expected.x), 3000.0)) < 20
    assert np.sqrt(misfit_m2) == pytest.approx(length(expected.fun), abs=2)
    assert to_geodetic(displaced(position, apart_m))[2] == pytest.approx(3000)
