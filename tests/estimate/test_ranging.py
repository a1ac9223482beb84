"""The range model, against the physics that it stands for."""

import numpy as np
import pytest
from scipy.integrate import quad
from wamstation.base.antennas import TERMS, Antennas
from wamstation.base.geodesy import LIGHT_M_PER_NS, length, to_ecef
from wamstation.estimate.models.ranging import SCALE_HEIGHT_M, SURFACE_REFRACTIVITY, linearise, paths
from wamstation.settings import Site

from tests.support.sets import make_sets, roster_of

SITE, ONLY = [Site("hill", 50.0, 8.5, 300.0)], np.zeros((1, 1), np.int64)


def path_to(position, height_m, terms):
    return paths(position[None], np.array([height_m]), ONLY, Antennas.of(SITE, terms[None]))


@pytest.mark.parametrize("height_m", [300.0, 3000.0, 12_000.0])
def test_the_air_lengthens_a_path_by_its_mean_refractivity(height_m):
    position = to_ecef(51.0, 10.0, height_m)
    range_m = length(position - to_ecef(50.0, 8.5, 300.0))
    mean, _ = quad(lambda t: SURFACE_REFRACTIVITY * np.exp(-(300 + t * (height_m - 300)) / SCALE_HEIGHT_M), 0, 1)
    assert path_to(position, height_m, np.zeros(TERMS)).length_m.item() - range_m == pytest.approx(
        range_m * mean, rel=0.01
    )


def test_the_jacobians_are_the_derivatives_of_the_path():
    position, terms = to_ecef(50.4, 9.1, 8000.0), np.random.default_rng(0).normal(0, 5, TERMS)
    here = path_to(position, 8000.0, terms)
    by_position = [path_to(position + step, 8000.0, terms).length_m.item() for step in np.eye(3)] - here.length_m[0]
    by_terms = [path_to(position, 8000.0, terms + step).length_m.item() for step in np.eye(TERMS)] - here.length_m[0]
    np.testing.assert_allclose(here.by_position[0, 0], by_position, atol=2e-3)
    np.testing.assert_allclose(here.by_terms[0, 0], by_terms, atol=2e-3)


def test_an_uncertain_position_has_the_mean_and_the_curvature_of_its_ranges():
    rng, antennas = np.random.default_rng(3), roster_of((0, 0), (3, 0)).antennas
    root, position = rng.normal(0, 150, (3, 3)), to_ecef(50.02, 8.5, 2000.0)
    model = linearise(make_sets([{0: 0, 1: 1000}]), position[None], np.array([2000.0]), antennas, (root @ root.T)[None])
    offsets = rng.normal(size=(100_000, 3)) @ root.T
    offsets = np.vstack([offsets, -offsets])
    path_m = paths(
        position + offsets, np.full(len(offsets), 2000.0), np.ones((len(offsets), 1), np.int64), antennas
    ).length_m[:, 0]
    assert model.residual_m[1] == pytest.approx(1000 * LIGHT_M_PER_NS - path_m.mean(), abs=0.5)
    assert 1 < model.curvature_m2[1] / np.var(path_m - offsets @ model.by_position[1]) < 2.1
