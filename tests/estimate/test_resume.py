"""A pipeline that takes up where another left off."""

from dataclasses import replace

import numpy as np
import pytest
from wamstation.checkpoint import Checkpoint
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import Simulation, Truth, faults, random_scenario, roughen
from wamstation.simulate.trial import Trial, drive

from tests.support.trials import accused, elapsed_s, flights_inside, inside_r95, receivers_at, triangle

STOP_S = 40
PLAIN = roughen(random_scenario(8, 20, STOP_S + 140), seed=2)
LIAR = next(flight for flight in PLAIN.flights if flight.adsb)
SCENARIO = replace(PLAIN, flights=tuple(replace(f, lie=faults.Teleported()) if f is LIAR else f for f in PLAIN.flights))


def stopped(scenario):
    """The reports so far, the survey, and the checkpoint as it is after being stored."""
    trial, pipeline = run_between(scenario, 0, STOP_S)
    return trial, pipeline.learnt(), Checkpoint.model_validate_json(pipeline.checkpoint().model_dump_json())


def run_between(scenario, from_s, to_s, learnt=(), checkpoint=None, started_s=None, sites=None):
    pipeline, simulation = Pipeline(Tracking(), learnt, checkpoint), Simulation(scenario)
    for site in (sites := sites or scenario.sites()):
        pipeline.add_receiver(site)
    pipeline.advance(scenario.epoch_s + (started_s or from_s))
    chunks = []
    while simulation.time_s < to_s:
        chunks += [each for each in simulation.advance(5.0) if from_s < each.arrival_s - scenario.epoch_s < to_s]
    while chunks and pipeline.due_s < chunks[0].arrival_s:
        pipeline.advance(pipeline.due_s)
    updates = list(drive(pipeline, sites, chunks, scenario.epoch_s + to_s))
    reports = [report for update in updates for report in update.tracks]
    return Trial(scenario, updates, reports, Truth(scenario).errors_m(reports)), pipeline


@pytest.fixture(scope="module")
def before():
    return stopped(SCENARIO)


def ids(trial):
    return {report.icao: report.track_id for report in trial.reports}


def wrong(trial):
    return [r for r, error_m in zip(trial.reports, trial.errors_m, strict=True) if error_m > max(300, 3 * r.r95_m)]


def share_back(trial, by_s):
    return len({r.icao for r in trial.reports if elapsed_s(trial, r) <= by_s}) / len(ids(trial))


def test_tracks_are_back_at_once_under_their_ids_and_a_liar_is_still_known(before):
    old, *state = before
    new, _ = run_between(SCENARIO, STOP_S + 5, STOP_S + 15, *state)
    assert share_back(new, STOP_S + 7) > 0.9 and ids(new).items() <= ids(old).items()
    ran_on_m = run_between(SCENARIO, 0, STOP_S + 15)[0].errors_of(after_s=STOP_S + 10)
    assert np.median(new.errors_of(after_s=STOP_S + 10)) < 1.3 * np.median(ran_on_m)
    assert np.median(new.errors_m) < 19 and inside_r95(new) > 0.85
    assert {r.adsb_check for r in new.reports_of(LIAR.icao)} - {"none"} == {"disagrees"} and accused(new) == {LIAR.icao}
    assert new.reports[0].squawk == old.reports_of(new.reports[0].icao)[-1].squawk
    assert {(e.kind, e.receiver) for e in new.events} <= {(e.kind, e.receiver) for e in old.events if e.receiver}


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [faults.Restart(at_s=STOP_S + 1), *(faults.Step(at_s=STOP_S + 1, size_s=size_s) for size_s in (2e-6, -4e-5, 0.02))],
    ids=str,
)
@pytest.mark.parametrize("small", [False, True], ids=["eight", "three"])
def test_a_clock_that_changed_meanwhile_causes_no_wrong_report(before, fault, small):
    scenario = triangle(flights_inside(10, adsb=True), STOP_S + 30) if small else SCENARIO
    _, *state = stopped(scenario) if small else before
    new, _ = run_between(scenario.with_receiver(1, faults=(fault,)), STOP_S + 5, STOP_S + 30, *state)
    assert not wrong(new) and accused(new) <= {LIAR.icao}
    assert small or share_back(new, STOP_S + 7) > 0.8
    assert new.statuses("rx001")[-1].state == "synchronised"


@pytest.mark.slow
@pytest.mark.parametrize("started_s", [STOP_S + 2, STOP_S + 60], ids=["late feeds", "late start"])
def test_after_a_minute_the_clocks_are_found_afresh_and_the_ids_kept(before, started_s):
    old, *state = before
    new, _ = run_between(SCENARIO, STOP_S + 60, STOP_S + 75, *state, started_s=started_s)
    assert share_back(new, STOP_S + 62) == 0 and not wrong(new)
    assert len(ids(new).items() & ids(old).items()) > 0.9 * len(ids(new).keys() & ids(old).keys()) > 9


@pytest.mark.slow
@pytest.mark.parametrize("from_s", [0, STOP_S + 125], ids=["the same recording again", "too old"])
def test_a_checkpoint_of_another_time_changes_nothing(before, from_s):
    _, learnt, checkpoint = before
    with_it, without = (run_between(SCENARIO, from_s, from_s + 12, learnt, each)[0] for each in (checkpoint, None))
    assert with_it.reports == without.reports != []


def test_a_second_restart_before_any_frame_has_come_loses_nothing(before):
    old, *state = before
    assert Pipeline(Tracking(), *state).checkpoint() == state[1]
    _, idle = run_between(SCENARIO, STOP_S + 3, STOP_S + 3, *state, started_s=STOP_S + 1)
    new, _ = run_between(SCENARIO, STOP_S + 6, STOP_S + 10, idle.learnt(), idle.checkpoint())
    assert share_back(new, STOP_S + 8) > 0.9 and ids(new).items() <= ids(old).items()


def test_a_checkpoint_that_is_newer_than_the_survey_brings_its_antennas(before):
    old, _, checkpoint = before
    new, _ = run_between(SCENARIO, STOP_S + 5, STOP_S + 15, (), checkpoint)
    assert share_back(new, STOP_S + 7) > 0.8 and inside_r95(new) > 0.9
    assert np.median(new.errors_m) < 2 * np.median(old.errors_of(after_s=STOP_S - 10))


def test_a_checkpoint_follows_a_step_of_the_hosts_clock(before):
    _, learnt, checkpoint = before
    later = replace(SCENARIO, epoch_s=SCENARIO.epoch_s + 3600)
    new, _ = run_between(later, STOP_S + 5, STOP_S + 9, learnt, checkpoint.later_by(3600))
    assert share_back(new, STOP_S + 7) > 0.9 and not wrong(new)


def test_a_receiver_that_is_now_stated_elsewhere_is_not_resumed(before):
    first, *rest = SCENARIO.sites()
    sites = [replace(first, lat=first.lat + 0.01), *rest]
    _, pipeline = run_between(SCENARIO, STOP_S + 1, STOP_S + 1, *before[1:], sites=sites)
    assert [clock.name for clock in pipeline.checkpoint().clocks] == [site.name for site in rest]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 6))
def test_a_step_that_few_aircraft_could_not_show_is_not_taken_for_none(seed):
    scenario = triangle(flights_inside(4, adsb=True), STOP_S + 60)
    scenario = replace(scenario, receivers=receivers_at((-70, -40), (70, -40), (0, 80), (10, -90)), seed=seed)
    _, *state = stopped(scenario)
    stepped = scenario.with_receiver(0, faults=(faults.Step(at_s=STOP_S + 1, size_s=-4e-6),))
    new, _ = run_between(stepped, STOP_S + 33, STOP_S + 60, *state)
    assert not wrong(new) and not accused(new) and len(new.reports) > 40


@pytest.mark.slow
@pytest.mark.parametrize("step_s", [-0.4, 0.4])
def test_a_small_step_of_the_hosts_clock_meanwhile_is_soon_out_of_the_reports_times(before, step_s):
    later = replace(SCENARIO, epoch_s=SCENARIO.epoch_s + step_s)
    new, _ = run_between(later, STOP_S + 5, STOP_S + 35, *before[1:])
    assert inside_r95(new, after_s=STOP_S + 9) > 0.9 and share_back(new, STOP_S + 9) > 0.8
