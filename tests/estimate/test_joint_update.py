"""The fast joint filter against the patent's equations, written out densely and literally."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from wamstation.base.roster import Roster
from wamstation.base.timebase import Timebase
from wamstation.estimate.fitting import kalman
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.fitting.tdoa import Tdoa, gate
from wamstation.estimate.joint.clocks import COMMON_MODE_VARIANCE, OFFSET_NOISE, Clocks
from wamstation.estimate.joint.conditional import Conditional
from wamstation.estimate.joint.equations import JointEquations
from wamstation.estimate.joint.links import Links
from wamstation.estimate.joint.shared import SharedEquations
from wamstation.estimate.models.kinematics import position_basis
from wamstation.estimate.models.ranging import Linearised

from tests.support.sets import make_sets

RECEIVERS, AIRCRAFT, STEP_S = 5, 4, 0.5
SHARED = 2 * RECEIVERS


def random_covariance(rng, size, scale):
    root = rng.normal(size=(size, size))
    return scale**2 * (root @ root.T / size + 0.1 * np.eye(size))


def make_filter(rng):
    roster = Roster()
    clocks = Clocks(roster, Timebase(roster))
    clocks.admit(np.arange(RECEIVERS), 1, random_covariance(rng, 2 * RECEIVERS, 20))
    clocks.wander[:RECEIVERS] = rng.uniform(0.1, 50, RECEIVERS)
    covariance = np.array([random_covariance(rng, 6, 30) for _ in range(AIRCRAFT)])
    rows = Conditional.new(rng.normal(size=(AIRCRAFT, 6)), covariance, Links.new(AIRCRAFT, RECEIVERS))
    rows.links.receiver[:] = [rng.permutation(RECEIVERS) for _ in range(AIRCRAFT)]
    rows.links.used_s[:] = 0.0
    gain = rng.normal(size=(AIRCRAFT, 6, RECEIVERS, 2))
    rows.gain[:] = (gain - gain.mean(axis=2, keepdims=True)).reshape(AIRCRAFT, 6, -1)
    return clocks, rows


def dense_covariance(shared_covariance, rows):
    """The covariance of (31): the shared state, then each aircraft."""
    gain = np.zeros((AIRCRAFT, 6, SHARED))
    for row, links in enumerate(rows.links.receiver):
        gain[row][:, (2 * links[:, None] + [0, 1]).ravel()] = rows.gain[row]
    lift = np.vstack([np.eye(SHARED), *gain])
    return lift @ shared_covariance @ lift.T + block_diag(np.zeros((SHARED, SHARED)), *rows.covariance)


def patent_update(covariance, jacobian, noise_m2, y, hb):
    """(35) and (38), about a zero mean. The covariance is their limit as the emission times' variance grows."""
    czy, cy_inverse = covariance @ jacobian.T, np.linalg.inv(jacobian @ covariance @ jacobian.T + np.diag(noise_m2))
    to_emission = np.linalg.inv(hb.T @ cy_inverse @ hb) @ hb.T @ cy_inverse
    mean = czy @ cy_inverse @ (y - hb @ (to_emission @ y))
    return mean, covariance - czy @ (cy_inverse - cy_inverse @ hb @ to_emission) @ czy.T


@pytest.mark.parametrize("seed", range(5))
def test_the_update_equals_equations_35_and_38(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    clocks, rows = make_filter(rng)
    clocks.predict(STEP_S)
    sets = make_sets([dict.fromkeys(rng.permutation(RECEIVERS)[: rng.integers(2, 6)].tolist(), 0) for _ in range(14)])
    row, age_s, count = rng.integers(0, AIRCRAFT, len(sets)), rng.uniform(-0.5, 0, len(sets)), len(sets.heard)
    measured = rng.normal(0, 50, count) + rng.normal(0, 1e3, len(sets))[sets.set_of]
    fit, noise_m2 = Linearised(measured, rng.normal(size=(count, 3)), np.zeros(count)), rng.uniform(100, 900, count)

    jacobian = np.zeros((count, SHARED + 6 * AIRCRAFT))
    for i, (each, receiver) in enumerate(zip(sets.set_of, sets.heard.receiver, strict=True)):
        jacobian[i, 2 * receiver :][:2] = 1, age_s[each]
        jacobian[i, SHARED + 6 * row[each] :][:6] = *fit.by_position[i], *fit.by_position[i] * age_s[each]
    before = rows.mean.copy()
    prior = dense_covariance(clocks.covariance.blocks[0], rows)
    mean, covariance = patent_update(prior, jacobian, noise_m2, measured, np.eye(len(sets))[sets.set_of])

    monkeypatch.setattr(clocks, "_separate_common_mode", lambda members: None)  # the patent fixes no gauge
    shared, everyone = SharedEquations(clocks.nodes), np.ones(AIRCRAFT, bool)
    tdoa = Tdoa.of(sets, row, position_basis(age_s, 1, 6), fit, 1 / noise_m2)
    link = rows.link(sets, row, np.ones(count, bool), 0.0)
    rows.update(JointEquations.of(tdoa, age_s, link, rows.links), everyone, shared)
    step = clocks.update(shared, 0)
    rows.follow(step, clocks)

    np.testing.assert_allclose(np.r_[step, (rows.mean - before).ravel()], mean, atol=1e-6)
    np.testing.assert_allclose(dense_covariance(clocks.covariance.blocks[0], rows), covariance, atol=1e-5)
    np.testing.assert_allclose(rows.position_m2[0], covariance[SHARED:, SHARED:][:3, :3], atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_prediction_equals_equation_39_for_each_aircraft_with_the_clocks(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    clocks, rows = make_filter(rng)
    a, q = np.array([[1, STEP_S], [0, 1]]), np.array([[STEP_S**3 / 3, STEP_S**2 / 2], [STEP_S**2 / 2, STEP_S]])
    moving, shaking = np.kron(a, np.eye(3)), 3 * np.kron(q, np.eye(3))
    transition = block_diag(*[a] * RECEIVERS, *[moving] * AIRCRAFT)
    clock_noise = [wander * q + np.diag([OFFSET_NOISE * STEP_S, 0]) for wander in clocks.wander[:RECEIVERS]]
    noise = block_diag(*clock_noise, *[shaking] * AIRCRAFT)
    expected = transition @ dense_covariance(clocks.covariance.blocks[0], rows) @ transition.T + noise
    expected_mean = rows.mean @ moving.T

    monkeypatch.setattr("wamstation.estimate.joint.gains.ignore_common_mode", lambda gain, links: None)
    rows.predict(moving, shaking, clocks.predict(STEP_S), 0.0)
    got = dense_covariance(clocks.covariance.blocks[0], rows)
    np.testing.assert_allclose(rows.mean, expected_mean)
    for row in range(AIRCRAFT):
        kept = np.ix_(*[np.r_[:SHARED, SHARED + 6 * row : SHARED + 6 * row + 6]] * 2)
        np.testing.assert_allclose(got[kept], expected[kept], atol=1e-6)


def test_fixing_the_gauge_leaves_clock_differences_alone():
    clocks, _ = make_filter(np.random.default_rng(1))
    clocks.predict(STEP_S)
    differences = np.kron(np.diff(np.eye(RECEIVERS), axis=0), np.eye(2))
    before = differences @ clocks.covariance.blocks[0] @ differences.T
    clocks.update(SharedEquations(clocks.nodes), 0)
    np.testing.assert_allclose(differences @ clocks.covariance.blocks[0] @ differences.T, before, atol=1e-5)
    assert (clocks.variance[:RECEIVERS] < COMMON_MODE_VARIANCE * 10).all()


def test_the_update_of_small_filters_is_kalmans_even_on_singular_information():
    rng = np.random.default_rng(2)
    covariance, jacobian, measured = random_covariance(rng, 9, 10), rng.normal(size=(2, 6)), rng.normal(size=2)
    full = np.hstack([jacobian, np.zeros((2, 3))])
    innovation = full @ covariance @ full.T + np.eye(2)
    gain = covariance @ full.T @ np.linalg.inv(innovation)
    got = covariance[None].copy()
    step, log_likelihood = kalman.update(got, NormalEquations.of(jacobian[None], measured[None], np.ones((1, 2))))
    np.testing.assert_allclose(step[0], gain @ measured, atol=1e-9)
    np.testing.assert_allclose(got[0], covariance - gain @ full @ covariance, atol=1e-8)
    surprise = measured @ np.linalg.solve(innovation, measured) + np.linalg.slogdet(innovation)[1]
    assert log_likelihood[0] == pytest.approx((measured @ measured - surprise) / 2)


@pytest.mark.parametrize(
    ("residual_m", "accepted"),
    [
        ([10, -20, 5, 0, 15], [1, 1, 1, 1, 1]),
        ([10, 400, 5, 0, -9000], [1, 0, 1, 1, 0]),
        ([0, 900], [0, 0]),
        ([0, 3000, -5000, 20], [0, 0, 0, 0]),
    ],
)
def test_the_gate_drops_outliers_and_sets_that_fit_nothing(residual_m, accepted):
    count = len(residual_m)
    arguments = np.array(residual_m) + 1e5, np.ones((count, 3)), np.full(count, 400.0), np.eye(3)[None]
    assert gate(np.array([count]), *arguments).tolist() == accepted


def test_a_receiver_can_join_networks_that_have_only_just_merged():
    roster = Roster()
    clocks = Clocks(roster, Timebase(roster))
    clocks.admit(np.arange(3), 1, 100 * np.eye(6))
    clocks.admit(np.arange(3, 5), 2, 100 * np.eye(4))
    clocks.merge(2, into=1)
    clocks.admit(np.array([5]), 1, 100 * np.eye(2))
    assert np.linalg.eigvalsh(clocks.covariance.blocks).min() > 0
    assert clocks.variance[3, 0] > COMMON_MODE_VARIANCE[0] > clocks.variance[0, 0]
