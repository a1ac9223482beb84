from dataclasses import replace

import numpy as np
import pytest
from wamstation.cli import main
from wamstation.config.receivers import write_sites
from wamstation.estimate.survey.reach import HEARD, LONGEST_M, MISSED
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import random_scenario
from wamstation.storage.state.file import State, read_state, write_state

from tests.support.trials import run_pipeline

pytestmark = pytest.mark.slow
SCENARIO = random_scenario(6, 40, 70, adsb_share=0).with_receiver(0, range_m=60e3).with_receiver(1, detection=0.3)


@pytest.fixture(scope="module")
def run():
    return run_pipeline(SCENARIO)


def test_a_short_range_is_bracketed_and_a_deaf_receiver_has_its_share(run):
    trial, pipeline = run
    short, whole = (pipeline.estimator.surveyor.reach.ranges_m(each) for each in (0, 2))
    missed_m = short[MISSED][short[MISSED] < LONGEST_M]
    assert 50e3 < short[HEARD].max() <= 61e3 < whole[HEARD].max() and len(missed_m) > 3 and np.median(missed_m) > 55e3
    assert np.max([each.reach["rx000"].heard_m for each in trial.updates if each.reach][-1]) == pytest.approx(
        58e3, abs=4e3
    )
    shares = [trial.statuses(f"rx00{i}")[-1].heard_share for i in (1, 2)]
    assert shares == pytest.approx([0.3, SCENARIO.receivers[2].detection], abs=0.1)


def test_it_outlives_a_restart_and_a_private_receivers_is_not_told(run, tmp_path):
    write_state(tmp_path / "state", State(run[1].learnt()))
    pipeline, (first, second, *_) = (
        Pipeline(Tracking(), read_state(tmp_path / "state", pytest.fail).learnt),
        SCENARIO.sites(),
    )
    for site in first, replace(second, private=True):
        pipeline.add_receiver(site)
    reach = pipeline.advance(SCENARIO.epoch_s).reach
    assert list(reach) == ["rx000"] and np.max(reach["rx000"].heard_m) > 50e3


def test_a_plan_takes_it_from_the_state_file(run, tmp_path, capsys):
    write_state(tmp_path / "state", State(run[1].learnt()))
    write_sites(tmp_path / "list.csv", SCENARIO.sites())
    unheard = [each for each in run[0].reports[-40:] if "rx000" not in each.receivers]
    for report in unheard:
        place = f"{report.lat},{report.lon},{report.geometric_height_m}"
        main(["plan", str(tmp_path / "list.csv"), "--at", place, "--state", str(tmp_path / "state")])
    assert len(unheard) > 5 and capsys.readouterr().out.count("with 6 in range") < len(unheard) / 2
