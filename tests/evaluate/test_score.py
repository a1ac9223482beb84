"""Evidence made by hand: one aircraft flies north at 200 m/s."""

import numpy as np
import pytest
from wamstation.evaluate.comparison import Comparison
from wamstation.evaluate.folds import Evidence, Located, in_fold
from wamstation.evaluate.score import score
from wamstation.evaluate.witness import Claimed, Moments
from wamstation.simulate.scenario import moved

CLAIMED_S = np.arange(0.25, 600, 0.5)


def at(time_s):
    return Moments(np.ones(len(time_s), np.int64), np.rint(1000 * np.asarray(time_s, float)).astype(np.int64))


def scored(reported_s, east_m=0.0, north_m=0.0, vouched=True, doubts_s=(), viewed_s=CLAIMED_S):
    def place(time_s):
        return 50 + time_s * 200 / 111_240, np.full(len(time_s), 8.0)

    every, ones = np.ones(len(CLAIMED_S), bool), np.ones(len(reported_s))
    claims = Claimed(at(CLAIMED_S), *place(CLAIMED_S), 9000.0 * every, every & vouched, every)
    lat, lon = moved(*place(reported_s), east_m * ones, north_m * ones)
    reports = Located(
        at(reported_s), lat, lon, 25 * ones, 389 * ones, 0 * ones, np.outer(ones, [100, 0, 100]), ones > 0
    )
    return score(Comparison(Evidence(claims, at(viewed_s), reports, at(doubts_s)), 100.0))


def test_the_error_is_split_along_and_across_the_track():
    found = scored(np.arange(600.0), east_m=-9, north_m=40)
    assert (found.median_m, found.rms_m, found.along_median_m, found.across_median_m) == (41, 41, 40, 9)
    assert (found.inside_r95, found.inside_r95_allowing_for_adsb, found.update_probability) == (0, 1, 1)
    assert (found.aircraft, found.reports) == (1, 500) and all(each.met for each in found.ed142["terminal"])


def test_a_gap_and_a_false_position_cost_updates_but_not_out_of_view():
    reported_s = np.r_[0:200, 220:500.0]
    found = scored(reported_s, east_m=3000 * (reported_s // 5 == 60), viewed_s=CLAIMED_S[CLAIMED_S < 500])
    assert (found.update_probability, found.false_share) == pytest.approx((75 / 80, 5 / 380), abs=1e-4)
    measured = {each.figure: (each.measured, each.met) for each in found.ed142["terminal"]}
    assert measured["long_gap_share"] == (4 / 80, False) and measured["aircraft_with_that_probability"] == (0, False)


def test_claims_near_a_doubt_and_those_of_low_accuracy_are_set_aside_and_counted():
    reported_s = np.arange(600.0)
    found = scored(reported_s, east_m=5000 * (reported_s > 490), vouched=CLAIMED_S > 150, doubts_s=[599])
    assert (found.claims, found.false_claims, found.low_accuracy_claims, found.rms_m) == (1000, 242, 100, 0)


def test_each_aircraft_of_a_fleet_is_in_one_fold_and_the_folds_are_even():
    held = np.array([in_fold(0x3C6400 + 4 * np.arange(200), fold, 4) for fold in range(4)])
    assert (held.sum(axis=0) == 1).all() and held.sum(axis=1).min() > 45
