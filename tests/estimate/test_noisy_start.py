"""A small network whose only fit is noisy."""

from dataclasses import replace

import pytest
from wamstation.estimate.coldstart import calibration
from wamstation.simulate import random_scenario
from wamstation.simulate.trial import run_trial

from tests.support.trials import elapsed_s


def first_report_s(noise_ns):
    scenario = random_scenario(5, 20, 25)
    trial = run_trial(replace(scenario, receivers=tuple(replace(rx, noise_ns=noise_ns) for rx in scenario.receivers)))
    return elapsed_s(trial, trial.reports[0])


@pytest.mark.slow
def test_a_noisy_start_is_put_off_for_a_while_and_a_clean_one_is_not(monkeypatch):
    clean_s, noisy_s, patience_s = first_report_s(60), first_report_s(300), 12.0
    monkeypatch.setattr(calibration, "CULPRIT_PATIENCE_S", patience_s)
    assert first_report_s(60) == clean_s < noisy_s < patience_s < first_report_s(300) < patience_s + 8
