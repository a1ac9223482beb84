"""Receivers that are described anew, or taken away, while the station runs."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.estimate.survey import atlas
from wamstation.simulate import faults, random_scenario, roughen

from tests.support.crowds import states, tracks_of_each, watched
from tests.support.trials import inside_r95, run_pipeline, site_errors_m

SCENARIO = roughen(random_scenario(7, 20, 60), seed=3).with_receiver(1, faults=(faults.Misplaced(east_m=600),))
SITES = SCENARIO.sites()


def reloaded(change, at_s=40):
    def watch(pipeline, elapsed_s):
        if elapsed_s > at_s and not done:
            done.append(pipeline.roster.position.copy())
            for site in [change(pipeline, site) for site in SITES]:
                pipeline.add_receiver(site)
            done.append(pipeline.roster.position.copy())

    done = []
    return *watched(SCENARIO, watch), np.linalg.norm(done[1] - done[0], axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda pipeline, site: replace(site, accuracy_m=None if site.name == "rx001" else 30.0, clock="12mhz"),
        lambda pipeline, site: pipeline.surveyed(site.name),
    ],
    ids=["an accuracy", "the output of survey"],
)
def test_a_corrected_site_keeps_its_clock_its_tracks_and_its_survey(change):
    trial, pipeline, moved_m = reloaded(change)
    assert moved_m.max() < 0.1 and states(trial, 39) == {"synchronised"} and tracks_of_each(trial) == 1
    assert len(trial.errors_of(after_s=40, before_s=50)) >= 0.95 * len(trial.errors_of(after_s=30, before_s=40))
    assert np.median(trial.errors_of(after_s=40)) < 1.2 * np.median(trial.errors_of(after_s=30, before_s=40))
    assert inside_r95(trial, 40) > 0.9
    assert site_errors_m(SCENARIO, [pipeline.surveyed(site.name) for site in SITES])[1] < 40


@pytest.mark.slow
def test_a_fault_that_a_reload_corrects_is_no_longer_named():
    trial, *_ = reloaded(lambda pipeline, site: pipeline.surveyed(site.name))
    named = ["misplaced" in status.faults for status in trial.statuses("rx001")]
    assert any(named) and not any(named[-3:])


@pytest.mark.slow
def test_a_site_that_is_put_elsewhere_starts_afresh_alone():
    trial, _, moved_m = reloaded(lambda _, site: replace(site, lat=site.lat + 0.02 * (site.name == "rx003")))
    assert np.flatnonzero(moved_m).tolist() == [3] and tracks_of_each(trial) == 1


@pytest.fixture
def surveyed():
    return run_pipeline(replace(SCENARIO, duration_s=25))[1]


@pytest.mark.parametrize(("days", "kept"), [(20, True), (22, False)])
def test_a_feeder_that_is_forgotten_keeps_its_survey_for_three_weeks(surveyed, days, kept):
    terms = surveyed.roster.terms[1].copy()
    surveyed.remove_receiver("rx001")
    surveyed.advance(SCENARIO.epoch_s + days * 86_400)
    assert len(surveyed.learnt()[0].antennas) == 6 + kept
    surveyed.add_receiver(SITES[1])
    assert terms.any() and np.array_equal(surveyed.roster.terms[1], terms * kept)


def test_a_guess_at_a_private_site_is_not_confirmed_by_its_survey(surveyed):
    surveyed.add_receiver(replace(SITES[1], private=True))
    surveyed.remove_receiver("rx001")
    surveyed.add_receiver(SITES[1])
    assert not surveyed.roster.terms[1].any()


def test_the_absent_are_bounded(surveyed, monkeypatch):
    monkeypatch.setattr(atlas, "MOST_ABSENT", 2)
    for site in SITES[:4]:
        surveyed.remove_receiver(site.name)
    assert [each.site for each in surveyed.learnt()[0].antennas] == list(SITES[2:])
