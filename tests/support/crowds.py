"""Networks that behave as large ones do, and ways to drive them."""

from dataclasses import replace

from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import Region, Scenario, Simulation, Truth, random_flights, random_receivers
from wamstation.simulate.trial import Trial

from tests.support.trials import elapsed_s


def crowd(receivers, aircraft, duration_s, seed=1):
    """So close together that nearly every receiver hears every aircraft. Half of those have ADS-B."""
    region = Region(radius_m=110_000.0)
    listeners = tuple(replace(each, burst_s=0.2) for each in random_receivers(receivers, region, seed))
    return Scenario(listeners, random_flights(aircraft, region, duration_s, 0.5, seed), duration_s, seed=seed)


def watched(scenario, watch=lambda pipeline, elapsed_s: None, late_s=lambda elapsed_s: 0.0, tracking=None):
    """A trial and its pipeline. Each step is taken `late_s` after it is due, and followed by `watch`."""
    pipeline, epoch_s = Pipeline(tracking or Tracking()), scenario.epoch_s
    for site in scenario.sites():
        pipeline.add_receiver(site)
    updates = [pipeline.advance(epoch_s)]
    for arrival_s, name, data in Simulation(scenario).chunks():
        while (now_s := pipeline.due_s + late_s(pipeline.due_s - epoch_s)) < arrival_s:
            updates.append(pipeline.advance(now_s))
            watch(pipeline, now_s - epoch_s)
        pipeline.feed(name, data, arrival_s)
    reports = [report for update in updates for report in update.tracks]
    return Trial(scenario, updates, reports, Truth(scenario).errors_m(reports)), pipeline


def states(trial, after_s):
    """Every state that any receiver has had since then."""
    return {each.state for update in trial.updates for each in update.receivers if elapsed_s(trial, each) > after_s}


def tracks_of_each(trial):
    """The most tracks that any one address has had."""
    pairs = {(report.icao, report.track_id) for report in trial.reports}
    return max(sum(icao == other for other, _ in pairs) for icao, _ in pairs)
