"""A report says how long ago its aircraft was heard, and how long ago its position was measured."""

from dataclasses import replace

import pytest
from wamstation.simulate import faults, random_scenario
from wamstation.simulate.trial import run_trial

from tests.support.trials import elapsed_s, reports_of


def test_both_ages_grow_once_an_aircraft_falls_silent():
    scenario = random_scenario(6, 12, 45)
    silent, *others = scenario.flights
    trial = run_trial(replace(scenario, flights=(replace(silent, end_s=30), *others)))
    heard = [report for report in reports_of(trial, silent.icao, after_s=20) if elapsed_s(trial, report) < 30]
    assert heard and all(0 <= report.frame_age_s <= report.fix_age_s < 3 for report in heard)
    last = reports_of(trial, silent.icao)[-1]
    assert elapsed_s(trial, last) > 36
    assert (last.frame_age_s, last.fix_age_s) == pytest.approx([elapsed_s(trial, last) - 30] * 2, abs=1.5)


def test_an_aircraft_that_one_receiver_still_hears_has_fresh_frames_and_an_old_fix():
    scenario = random_scenario(6, 12, 38)
    for number in range(1, 6):
        scenario = scenario.with_receiver(number, faults=(faults.Outage(at_s=30),))
    trial = run_trial(scenario)
    late = [report for report in trial.reports if elapsed_s(trial, report) == 35 and report.status != "ended"]
    assert [report.fix_age_s for report in late] == pytest.approx([5] * len(late), abs=1.5)
    assert sum(report.frame_age_s <= 1 for report in late) >= 6
