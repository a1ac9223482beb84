"""A station whose steps come late."""

import numpy as np
import pytest
from wamstation.estimate.tracks.selection import FEWER_RECEIVERS
from wamstation.estimate.tracks.table import MOST_RECEIVERS
from wamstation.schedule.overload import SAVING_FOR_S, Overload

from tests.support.crowds import crowd, tracks_of_each, watched
from tests.support.trials import assert_tracks_well, elapsed_s, faults_named, inside_r95


@pytest.mark.parametrize(
    ("overdue_s", "overloaded"),
    [
        ([np.inf, 9, 0.5, 0, 30, 0], False),
        ([0.5, 0.5, 0.1] * 5, False),
        ([0.2] * 9, False),
        ([2, 1, 0.5], False),
        ([0.5] * 5, True),
    ],
)
def test_only_steps_that_are_late_again_and_again_are_a_lack_of_time(overdue_s, overloaded):
    overload = Overload()
    for step, each_s in enumerate(overdue_s, 1 - len(overdue_s)):
        overload.note(each_s, 100.0 + step)
    assert overload.is_on(100.0) == overloaded
    assert not overload.is_on(100.0 + SAVING_FOR_S)


@pytest.mark.slow
@pytest.mark.parametrize("late_s", [0.6, 1.6])
def test_accuracy_gives_way_before_coverage_and_comes_back(late_s):
    trial, _ = watched(crowd(26, 10, 75), late_s=lambda elapsed_s: late_s * (20 < elapsed_s < 40))

    def during(messages, start_s, end_s):
        return [message for message in messages if start_s < elapsed_s(trial, message) < end_s]

    def most_receivers(start_s, end_s):
        return max(len(report.receivers) for report in during(trial.reports, start_s, end_s))

    assert {health.overloaded for health in during(trial.health, 28, 55)} == {True}
    assert all("overloaded" in health.reasons[0] for health in during(trial.health, 28, 55))
    assert {health.overloaded for health in during(trial.health, 0, 20)} == {False}
    assert {health.overloaded for health in during(trial.health, 63, 75)} == {False}
    assert (most_receivers(36, 55), most_receivers(68, 75)) == (FEWER_RECEIVERS, MOST_RECEIVERS)
    assert len(trial.errors_of(after_s=20, before_s=40)) >= 0.95 * 10 * 20
    assert tracks_of_each(trial) == 1 and inside_r95(trial) > 0.9 and not faults_named(trial)
    assert_tracks_well(trial)


@pytest.mark.slow
def test_a_hold_up_that_is_made_up_for_sheds_nothing():
    trial, _ = watched(crowd(8, 10, 35), late_s=lambda elapsed_s: 2.5 * (20 < elapsed_s < 21))
    assert not any(health.overloaded or health.counts["shed"] for health in trial.health)
    assert_tracks_well(trial)
