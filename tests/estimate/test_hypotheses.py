"""The model of competing hypotheses: what an alternative adds to a radius, and what rules it out."""

import pickle

import numpy as np
import pytest
from scipy.stats import norm
from wamstation.base.antennas import TERMS, Antennas
from wamstation.base.geodesy import length, to_ecef
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.fitting.mirror_search import displaced, find_mirrors
from wamstation.estimate.hypotheses import MISLEADING_RADII, RISK, RULED_OUT, weight_in_radius
from wamstation.estimate.models.ranging import paths
from wamstation.estimate.models.sites import usual_labels
from wamstation.estimate.survey import prior
from wamstation.estimate.tracks.alternatives import MIRROR, Alternatives
from wamstation.settings import Site, Tracking
from wamstation.simulate import random_scenario

from tests.support.trials import place, run_pipeline

ROW = np.array([0])


@pytest.mark.parametrize("chance", [0.0005, 0.002, 0.01, 0.06, 0.2, 0.5, 1.0])
@pytest.mark.parametrize("wider_m", [30.0, 1000.0, 1e5])
def test_a_radius_holds_the_mixture_to_the_stated_risk(chance, wider_m):
    r95_m = 1.96 * np.sqrt(10.0**2 + weight_in_radius(np.array(chance)) * wider_m**2)

    def beyond(distance_m):
        return 2 * ((1 - chance) * norm.sf(distance_m / 10.0) + chance * norm.sf(distance_m / np.hypot(10.0, wider_m)))

    assert beyond(MISLEADING_RADII * r95_m) < 1.01 * RISK
    assert beyond(r95_m) < 0.1


def test_an_alternative_that_is_ruled_out_widens_nothing():
    alternatives = Alternatives.new(1)
    alternatives.note_place(ROW, MIRROR, np.array([[50e3, 0.0]]))
    assert not alternatives.are_ruled_out() and alternatives.covariance_m2()[0, 0, 0] > 25e3**2
    alternatives.weigh(ROW, MIRROR, RULED_OUT + 0.1)
    assert alternatives.are_ruled_out() and not alternatives.covariance_m2().any()


def test_a_prior_counts_once_however_often_it_is_met():
    alternatives = Alternatives.new(1)
    for _ in range(100):
        alternatives.weigh(ROW, MIRROR, 3.0, 0.0)
    assert alternatives.log_ratio[0, MIRROR] == 3.0


def test_weak_evidence_against_a_track_adds_up_between_weaker_evidence_for_it():
    alternatives = Alternatives.new(1, RULED_OUT + 1)
    for log_ratio in [-3.0, 0.01] * 40:
        alternatives.weigh(ROW, MIRROR, log_ratio, log_ratio / 10)
    assert alternatives.log_ratio[0, MIRROR] < 0


@pytest.mark.parametrize("seed", range(5))
def test_behind_one_of_three_receivers_each_solution_leads_to_the_other(seed):
    rng = np.random.default_rng(seed)
    corners_km = np.array([(0.0, 15.0), (-15.0, -10.0), (15.0, -10.0)]) + rng.normal(0, 1, (3, 2))
    antennas = Antennas.of([Site("rx", *place(*km), 100.0) for km in corners_km], np.zeros((3, TERMS)))
    receiver, height_m = np.arange(3)[None], np.array([3000.0])
    true = to_ecef(*place(rng.normal(0, 3), rng.uniform(60, 120)), height_m)
    mirror = displaced(true, find_mirrors(true, receiver, np.ones((1, 3)), antennas).best()[0])
    apart_m = paths(mirror, height_m, receiver, antennas).length_m - paths(true, height_m, receiver, antennas).length_m
    assert length(mirror - true) > 30e3 and np.ptp(apart_m) < 30
    back = displaced(mirror, find_mirrors(mirror, receiver, np.ones((1, 3)), antennas).best()[0])
    assert length(back - true) < 2000


@pytest.mark.parametrize(
    ("sigma_m", "least_m", "most_m"), [(np.inf, 300, 900), (5.0, 0, 6)], ids=["untested", "tested"]
)
def test_a_wrong_site_stays_in_the_covariance_until_evidence_could_have_shown_it(sigma_m, least_m, most_m):
    evidence = NormalEquations(np.eye(TERMS) / sigma_m**2, np.zeros(TERMS))
    posterior = prior.infer(evidence, [Site("rx", 50.11234, 8.68123, 100)], 16.0, Tracking(), usual_labels(1))
    assert least_m < posterior.with_alternatives[0, 0] ** 0.5 < most_m
    assert posterior.covariance[0, 0] ** 0.5 < 60


def test_evidence_that_rounding_has_made_negative_is_no_evidence():
    evidence, labels = NormalEquations(-1e-8 * np.eye(TERMS), np.zeros(TERMS)), np.full((1, 3), 5)
    posterior = prior.infer(evidence, [Site("rx", 50.11234, 8.68123, 100)], 16.0, Tracking(), labels)
    assert not posterior.terms.any() and np.isfinite(posterior.with_alternatives).all()


def test_publishing_changes_no_state():
    scenario = random_scenario(5, 8, 15)
    estimator, now_s = run_pipeline(scenario)[1].estimator, scenario.epoch_s + 15
    assessed = estimator._assessor.assess(now_s)

    def state():
        return pickle.dumps([estimator.joint.tracks.alternatives, estimator.joint.tracks.life, estimator.checkpoint()])

    before = state()
    first, second = (estimator._assessor.publish(assessed, now_s) for _ in range(2))
    assert state() == before and len(first.lat) == 8 and (first.lat == second.lat).all()
