from dataclasses import replace

import numpy as np
import pytest
from wamstation.simulate import random_scenario
from wamstation.simulate.trial import run_trial

from tests.support.tampering import run_tampered
from tests.support.trials import assert_tracks_well, faults_named

NETWORK = random_scenario(8, 16, 45, adsb_share=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("from_s", "rate"), [(0, 0.0), (0, 7e-6), (20, 3e-6)])
def test_copies_of_one_antenna_are_named_and_move_nothing(from_s, rate):
    site = NETWORK.sites()[7]
    copies = [replace(site, name=f"copy{i}", lat=site.lat + 0.009) for i in range(8)]

    def repeat(heard):
        if heard.name != site.name or heard.elapsed_s < from_s:
            return [heard]
        shifted = [round(heard.ticks * (1 + rate * i)) + 12_345_678 * i for i in range(len(copies))]
        return [heard, *(replace(heard, name=c.name, ticks=t) for c, t in zip(copies, shifted, strict=True))]

    trial = run_tampered(NETWORK, repeat, copies)
    assert faults_named(trial) == {copy.name: {"copy"} for copy in copies}
    assert "repeat those of rx007" in trial.statuses("copy5")[-1].advice
    assert_tracks_well(trial, after_s=20)


def test_two_quiet_receivers_on_one_mast_are_no_copies():
    scenario = NETWORK.with_receiver(0, noise_ns=25.0)
    second = replace(scenario.receivers[0], name="second")
    trial = run_trial(replace(scenario, receivers=(*scenario.receivers, second)))
    assert not faults_named(trial)
    assert np.mean(["second" in report.receivers for report in trial.reports]) > 0.5
