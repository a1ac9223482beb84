"""What the pipeline does when it is mistreated."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pyModeS import util
from wamstation.estimate.survey.surveyor import Surveyor
from wamstation.ingest.beast import encode
from wamstation.pipeline import Pipeline
from wamstation.settings import MAX_RECEIVERS, Site, Tracking
from wamstation.simulate import Simulation, Truth, random_scenario
from wamstation.simulate.trial import Trial, drive, run_trial

from tests.support.trials import assert_tracks_well, elapsed_s, faults_named, two_networks

SCENARIO = random_scenario(8, 16, 40)


def meddled(scenario, meddle, tracking=None):
    """A trial in which `meddle(pipeline, elapsed_s, unix_s)` is called before each chunk."""
    pipeline = Pipeline(tracking or Tracking())

    def chunks():
        for chunk in Simulation(scenario).chunks():
            meddle(pipeline, chunk[0] - scenario.epoch_s, chunk[0])
            yield chunk

    updates = list(drive(pipeline, scenario.sites(), chunks(), scenario.epoch_s + scenario.duration_s))
    reports = [report for update in updates for report in update.tracks]
    return Trial(scenario, updates, reports, Truth(scenario).errors_m(reports)), pipeline


def once(at_s, action):
    done = []

    def meddle(pipeline, elapsed, _):
        if elapsed > at_s and not done:
            done.append(action(pipeline))

    return meddle


def ended(trial):
    return {report.icao for report in trial.reports if report.status == "ended"}


def test_receivers_come_and_go_without_costing_a_track():
    def swap(pipeline):
        pipeline.remove_receiver("rx000")
        pipeline.remove_receiver("rx001")
        pipeline.add_receiver(SCENARIO.sites()[1])

    trial, _ = meddled(SCENARIO, once(20, swap))
    assert not ended(trial)
    assert [name for update in trial.updates for name in update.removed_receivers] == ["rx000"]
    assert {name for r in trial.reports if elapsed_s(trial, r) > 27 for name in r.receivers} & {"rx000", "rx001"} == {
        "rx001"
    }
    assert_tracks_well(trial, median_m=25)


def test_a_broken_track_costs_only_itself():
    trial, _ = meddled(SCENARIO, once(20, lambda p: p.estimator.joint.tracks.joint.covariance[3].fill(np.nan)))
    assert len(ended(trial)) == 1
    assert_tracks_well(trial)


def test_a_broken_network_starts_afresh_and_the_other_carries_on():
    scenario = two_networks(40)
    trial, _ = meddled(scenario, once(20, lambda p: p.estimator.joint.clocks.covariance.blocks[0, 2, 2:3].fill(-1.0)))
    assert [event.kind for event in trial.events] == ["reset"]
    assert ended(trial) <= {flight.icao for flight in scenario.flights[:12]}
    assert_tracks_well(trial, after_s=30, median_m=30)


@pytest.mark.slow
@pytest.mark.parametrize("operation", ["inv", "cholesky", "solve"])
def test_a_singular_matrix_in_the_survey_costs_no_more_than_its_tracks(monkeypatch, operation):
    real, close_window, failed = getattr(np.linalg, operation), Surveyor._close_window, []

    def singular(*_):
        failed.append(True)
        raise np.linalg.LinAlgError

    def breaking_once(self, *arguments):
        due = not failed and self.atlas.patches[0].observed_s
        monkeypatch.setattr(np.linalg, operation, singular if due else real)
        try:
            return close_window(self, *arguments)
        finally:
            monkeypatch.setattr(np.linalg, operation, real)

    monkeypatch.setattr(Surveyor, "_close_window", breaking_once)
    trial = run_trial(replace(SCENARIO, duration_s=50))
    assert failed and not trial.events and not faults_named(trial)
    assert {r.track_id for r in trial.reports} == {r.track_id for r in trial.reports if r.status == "ended"}
    assert_tracks_well(trial, after_s=35)


def all_call(address):
    body = bytes([0x5D]) + int(address).to_bytes(3)
    return body + util.crc((body + bytes(3)).hex()).to_bytes(3)


@pytest.mark.slow
@pytest.mark.parametrize("invented", [True, False])
def test_a_feed_of_nonsense_leaves_the_others_alone(invented):
    rng, sent_s = np.random.default_rng(1), [0.0]

    def flood(pipeline, elapsed, unix_s):
        pipeline.add_receiver(Site("wild", 50.0, 8.5, 100.0))
        if elapsed > sent_s[0] + 0.1:
            sent_s[0], ticks = elapsed, int(elapsed * 12e6)
            frames = [all_call(address) for address in rng.integers(1, 1 << 24, 40)] * 2
            data = b"".join(encode(ticks + 2400 * i, frame) for i, frame in enumerate(frames))
            pipeline.feed("wild", data if invented else rng.bytes(5000), unix_s)

    trial, pipeline = meddled(SCENARIO, flood, Tracking(max_aircraft=200))
    assert len(pipeline.traffic.aircraft) <= 200
    assert set(faults_named(trial)) == {"wild"}
    assert_tracks_well(trial)


def test_overload_is_shed_and_shown():
    trial = run_trial(SCENARIO, Tracking(max_receptions_per_s=400))
    health = trial.health[-1]
    assert health.overloaded and health.status == "degraded" and health.counts["shed"] > 0
    assert_tracks_well(trial, after_s=25, median_m=30)


def test_tracking_resumes_after_a_gap_of_hours():
    pipeline, later = Pipeline(Tracking()), replace(SCENARIO, epoch_s=SCENARIO.epoch_s + 20_000, duration_s=20)
    for scenario in (replace(SCENARIO, duration_s=15), later):
        updates = list(drive(pipeline, scenario.sites(), Simulation(scenario).chunks(), scenario.epoch_s + 15))
    reports = [report for update in updates for report in update.tracks if report.status == "tracking"]
    assert len(reports) > 100 and np.median(Truth(later).errors_m(reports)) < 30


def test_too_many_receivers_are_refused():
    pipeline = Pipeline(Tracking())
    for number in range(MAX_RECEIVERS):
        pipeline.add_receiver(Site(f"rx{number}", number / 80, 0.0, 0.0))
    with pytest.raises(ValueError, match="one more: a station takes at most 5000"):
        pipeline.add_receiver(Site("one more", 1.0, 1.0, 0.0))


@pytest.mark.slow
def test_warming_up_compiles_every_kernel_that_is_needed_later():
    script = """
import gc
from numba.core.dispatcher import Dispatcher
from tests.support.trials import flights_inside, triangle
from wamstation.pipeline import warm_up
from wamstation.settings import Tracking
from wamstation.simulate import faults, random_scenario
from wamstation.simulate.trial import run_trial

def compiled():
    return {(each.__name__, s) for each in gc.get_objects() if isinstance(each, Dispatcher) for s in each.signatures}

warm_up()
before = compiled()
run_trial(triangle(flights_inside(1, adsb=True), 20))
run_trial(random_scenario(8, 12, 20, adsb_share=0).with_receiver(0, faults=(faults.Step(at_s=15, size_s=1e-3),)))
run_trial(random_scenario(70, 30, 20))
run_trial(random_scenario(8, 16, 40, mode_ac_share=0.3), Tracking(mode_ac=True))
assert before and compiled() == before, compiled() - before
"""
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=Path(__file__).parents[1], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2])
def test_a_network_that_began_wrong_is_given_up(seed):
    spoilt = []

    def spoil(pipeline, _, unix_s):
        if pipeline.estimator.joint.clocks.members and not spoilt:
            spoilt.append(unix_s)
            pipeline.timebase.offset_ns[:8] += np.random.default_rng(seed).integers(-90_000, 90_000, 8)

    trial, _ = meddled(replace(SCENARIO, duration_s=50), spoil)
    assert [event.kind for event in trial.events if "adsb" not in event.kind] == ["reset"]
    errors_m = trial.errors_of(after_s=42)
    assert len(errors_m) > 0.9 * 8 * len(SCENARIO.flights) and errors_m.max() < 200
