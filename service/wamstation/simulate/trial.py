"""Runs a scenario through the pipeline and compares the reports with the truth."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wamstation.base.arrays import Floats
from wamstation.messages import Event, Health, ReceiverStatus, TrackReport, Update
from wamstation.pipeline import Pipeline
from wamstation.settings import Site, Tracking
from wamstation.simulate.scenario import Scenario
from wamstation.simulate.simulation import Chunk, Simulation
from wamstation.simulate.truth import Truth


def drive(pipeline: Pipeline, sites: Iterable[Site], chunks: Iterable[Chunk], until_s: float) -> Iterator[Update]:
    """Feed chunks, and advance the pipeline whenever it is due up to a Unix time, as a daemon that keeps up does."""
    for site in sites:
        pipeline.add_receiver(site)
    started = False
    for arrival_s, name, data in chunks:
        if not started:
            started = True
            yield pipeline.advance(arrival_s)
        while pipeline.due_s < arrival_s:
            yield pipeline.advance(pipeline.due_s)
        pipeline.feed(name, data, arrival_s)
    if not started:
        yield pipeline.advance(until_s)
    while pipeline.due_s <= until_s:
        yield pipeline.advance(pipeline.due_s)


@dataclass
class Trial:
    scenario: Scenario
    updates: list[Update]
    reports: list[TrackReport]
    errors_m: Floats  # horizontal, one for each report; infinite for one that belongs to no flight

    @cached_property
    def flights(self) -> list[str | None]:
        """For each report, the `icao` that the scenario gives its flight. None for a stray Mode A/C track."""
        return Truth(self.scenario).flights_of(self.reports)

    def reports_of(self, icao: str) -> list[TrackReport]:
        """Of the flight that has this `icao` in the scenario, whatever the station calls it."""
        return [report for report, flight in zip(self.reports, self.flights, strict=True) if flight == icao]

    @property
    def strays(self) -> dict[str, list[TrackReport]]:
        """The Mode A/C tracks that follow no Mode A/C flight, by the station's `icao`: ghosts, and Mode S doubles."""
        strays: dict[str, list[TrackReport]] = {}
        for report, flight in zip(self.reports, self.flights, strict=True):
            if flight is None:
                strays.setdefault(report.icao, []).append(report)
        return strays

    def errors_of(self, icao: str | None = None, after_s: float = 0.0, before_s: float = np.inf) -> Floats:
        """The errors of the `tracking` reports in a span of the scenario's time, for one aircraft or for all."""
        chosen = [
            report.status == "tracking"
            and icao in (None, flight)
            and after_s <= report.time - self.scenario.epoch_s < before_s
            for report, flight in zip(self.reports, self.flights, strict=True)
        ]
        return self.errors_m.take(np.flatnonzero(chosen))

    def statuses(self, name: str) -> list[ReceiverStatus]:
        return [status for update in self.updates for status in update.receivers if status.name == name]

    @property
    def health(self) -> list[Health]:
        return [update.health for update in self.updates if update.health]

    @property
    def events(self) -> list[Event]:
        return [event for update in self.updates for event in update.events]


def run_trial(scenario: Scenario, tracking: Tracking | None = None) -> Trial:
    """Run a whole scenario, and end its tracks."""
    pipeline = Pipeline(tracking or Tracking())
    until_s = scenario.epoch_s + scenario.duration_s
    updates = [*drive(pipeline, scenario.sites(), Simulation(scenario).chunks(), until_s), pipeline.finish()]
    reports = [report for update in updates for report in update.tracks]
    return Trial(scenario, updates, reports, Truth(scenario).errors_m(reports))
