"""Nothing that is published says more of a private site than its cell of the grid."""

import re
from dataclasses import replace

from wamstation.pipeline import Pipeline
from wamstation.settings import Site, Tracking
from wamstation.simulate import Simulation, faults, random_scenario
from wamstation.simulate.trial import drive


def test_the_survey_of_a_private_antenna_is_not_published():
    scenario = random_scenario(7, 20, 70).with_receiver(0, faults=(faults.Misplaced(east_m=900, up_m=600),))
    sites = [replace(site, private=site.name == "rx000") for site in scenario.sites()]
    updates = list(drive(Pipeline(Tracking()), sites, Simulation(scenario).chunks(), scenario.epoch_s + 70))
    statuses = [status for update in updates for status in update.receivers if status.name == "rx000"]
    assert "misplaced" in statuses[-1].faults
    assert {(each.lat, each.site_error, each.site_sigma_m) for each in statuses} == {(None, None, None)}
    words = [each.advice or "" for each in statuses] + [event.text for update in updates for event in update.events]
    assert not any(re.search(r"\d m\b", each) for each in words)


def test_a_newcomer_cannot_feel_for_a_private_site_by_the_count_of_sites():
    def reasons(lat):
        pipeline = Pipeline(Tracking())
        pipeline.add_receiver(Site("hidden", 50.05, 8.55, 100.0, private=True))
        pipeline.add_receiver(Site("probe", lat, 8.55, 100.0))
        return pipeline.advance(1e9).health.reasons

    assert (
        reasons(50.051)
        == reasons(50.07)
        == ["locating an aircraft takes receivers at 3 different sites, and there are 2"]
    )
