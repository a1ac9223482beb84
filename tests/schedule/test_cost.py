"""Work that would add nothing is not done."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.estimate.tracks.selection import LARGE_STATION

from tests.support.crowds import crowd, watched
from tests.support.trials import assert_tracks_well, faults_named, inside_r95


@pytest.mark.slow
def test_a_late_feed_that_no_aircraft_needs_is_not_waited_for():
    def watch(pipeline, _):
        assert pipeline._late._pipeline is None

    trial, _ = watched(crowd(9, 10, 50).with_receiver(1, delay_s=2.0), watch)
    assert faults_named(trial) == {"rx001": {"late"}}


@pytest.mark.slow
@pytest.mark.parametrize(("burst_s", "span_s"), [(0.05, 0.5), (0.45, 1.0)])
def test_a_large_station_whose_feeds_are_slow_takes_a_second_at_a_time(burst_s, span_s):
    scenario, spans_s = crowd(LARGE_STATION + 1, 8, 30), []
    scenario = replace(scenario, receivers=tuple(replace(each, burst_s=burst_s) for each in scenario.receivers))
    trial, _ = watched(scenario, lambda pipeline, _: spans_s.append(pipeline.scheduler.span_s))
    assert spans_s[0] == 0.5 and np.median(spans_s[-10:]) == span_s
    assert len(trial.errors_of(after_s=20, before_s=28.5)) >= 8 * 8 and inside_r95(trial) > 0.9
    assert_tracks_well(trial)
