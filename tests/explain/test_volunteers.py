"""Health is about the service, and a volunteer matters to it only by way of coverage."""

from dataclasses import replace

import pytest
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import Simulation, faults, random_scenario
from wamstation.simulate.trial import drive

from tests.support.trials import flights_inside, receivers_at, triangle

EIGHT = random_scenario(8, 15, 40)
FOUR = replace(triangle(flights_inside(8, adsb=True)), receivers=receivers_at((-70, -40), (70, -40), (0, 80), (0, -60)))


def last_health(scenario, volunteer, leaving):
    def chunks():
        for chunk in Simulation(scenario).chunks():
            if chunk.name in leaving and chunk.arrival_s > scenario.epoch_s + 20:
                pipeline.set_connected(chunk.name, False)
            else:
                yield chunk

    pipeline, sites = Pipeline(Tracking()), [replace(site, volunteer=volunteer) for site in scenario.sites()]
    return [update.health for update in drive(pipeline, sites, chunks(), scenario.epoch_s + 40) if update.health][-1]


@pytest.mark.slow
def test_a_volunteers_absence_and_fault_are_notes_and_a_configured_receivers_are_reasons():
    scenario = EIGHT.with_receiver(2, faults=(faults.Step(at_s=12, size_s=1e-4, every_s=6),))
    troubles = ["disconnected: rx001", "faulty: rx002 (clock_steps)"]
    of_volunteers, of_configured = (last_health(scenario, each, {"rx001"}) for each in (True, False))
    assert (of_volunteers.status, of_volunteers.notes) == ("ok", [f"volunteers {each}" for each in troubles])
    assert (of_configured.status, of_configured.reasons) == ("degraded", troubles)


@pytest.mark.slow
def test_volunteers_without_whom_aircraft_are_lost_are_a_reason():
    health = last_health(FOUR, True, {"rx001", "rx002"})
    assert health.status == "degraded"
    assert health.reasons == ["8 aircraft are no longer located without some volunteers", "disconnected: rx001, rx002"]
