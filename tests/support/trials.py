"""Questions that tests ask of a simulated run."""

from dataclasses import replace

import numpy as np
from wamstation.base.geodesy import ground_distance_m
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import Flight, Receiver, Scenario, Simulation, Truth, random_scenario
from wamstation.simulate.scenario import moved
from wamstation.simulate.trial import Trial, drive


def place(east_km, north_km, lat=50.0, lon=8.5):
    return tuple(map(float, moved(lat, lon, east_km * 1e3, north_km * 1e3)))


def receivers_at(*places_km, **settings):
    """Receivers east and north of the usual centre, with clocks of their own."""
    return tuple(
        Receiver(f"rx{i:03d}", *place(*km), origin_s=5000.0 * (i + 1), rate_ppm=17.0 * (i - 1), **settings)
        for i, km in enumerate(places_km)
    )


def triangle(flights, duration_s=40, **settings):
    return Scenario(receivers_at((-70, -40), (70, -40), (0, 80), **settings), tuple(flights), duration_s)


def flights_inside(count, **settings):
    """Aircraft that cross the middle of the triangle."""
    return [
        Flight(f"4b00{i:02x}", *place(25 * np.sin(2.4 * i), 25 * np.cos(2.4 * i)), track_deg=67.0 * i, **settings)
        for i in range(count)
    ]


def with_flights(scenario, *flights):
    return replace(scenario, flights=(*scenario.flights, *flights))


def elapsed_s(trial, message):
    return message.time - trial.scenario.epoch_s


def reports_of(trial, icao, after_s=0.0):
    return [report for report in trial.reports if report.icao == icao and elapsed_s(trial, report) >= after_s]


def faults_named(trial):
    """Every fault that was ever named, by receiver."""
    named = {}
    for update in trial.updates:
        for status in update.receivers:
            if status.faults:
                named.setdefault(status.name, set()).update(status.faults)
    return named


def contributions_s(trial, name):
    """The times of the reports that a receiver contributed to."""
    return np.unique([elapsed_s(trial, r) for r in trial.reports if name in r.receivers and r.status == "tracking"])


def assert_tracks_well(trial, after_s=15.0, median_m=20.0, coverage=0.9):
    """Nearly every aircraft is reported every second, close to the truth, and none far from it."""
    errors_m = trial.errors_of(after_s=after_s)
    expected = len(trial.scenario.flights) * (trial.scenario.duration_s - after_s - 1)
    assert len(errors_m) >= coverage * expected
    assert np.median(errors_m) < median_m
    assert trial.errors_m.max() < 2100


def inside_r95(trial, after_s=0.0):
    late = [elapsed_s(trial, report) >= after_s for report in trial.reports]
    return np.mean((trial.errors_m <= [report.r95_m for report in trial.reports])[late])


def misleading(trial):
    """The reports that are far off, and far beyond their own radius."""
    return [r for r, error_m in zip(trial.reports, trial.errors_m, strict=True) if error_m > max(2100, 3 * r.r95_m)]


def accused(trial):
    return {report.icao for report in trial.reports if report.adsb_check == "disagrees"}


def run_pipeline(scenario, learnt=(), tracking=None):
    """A trial, and the pipeline as it ended."""
    pipeline, until_s = Pipeline(tracking or Tracking(), learnt), scenario.epoch_s + scenario.duration_s
    updates = list(drive(pipeline, scenario.sites(), Simulation(scenario).chunks(), until_s))
    reports = [report for update in updates for report in update.tracks]
    return Trial(scenario, updates, reports, Truth(scenario).errors_m(reports)), pipeline


def site_errors_m(scenario, sites):
    pairs = zip(scenario.receivers, sites, strict=True)
    return np.array([ground_distance_m(true.lat, true.lon, site.lat, site.lon) for true, site in pairs])


def two_networks(duration_s):
    west = random_scenario(6, 12, duration_s, seed=1)
    east = random_scenario(6, 12, duration_s, seed=2, lon=place(620, 0)[1])
    receivers = [replace(each, range_m=330e3) for each in west.receivers]
    receivers += [replace(each, name=f"east{i}", range_m=330e3) for i, each in enumerate(east.receivers)]
    return replace(west, receivers=tuple(receivers), flights=west.flights + east.flights)
