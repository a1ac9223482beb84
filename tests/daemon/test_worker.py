import asyncio
import os
import signal
from contextlib import aclosing, closing

import pytest
from wamstation.daemon import engine, worker
from wamstation.daemon.worker import Worker, WorkerError
from wamstation.pipeline import Pipeline
from wamstation.settings import Site, Tracking
from wamstation.simulate import Simulation, random_scenario

from tests.support import PATIENCE_S

pytestmark = pytest.mark.slow


async def moved_out(mover):
    mover.move_out(mode_ac=False)
    async with asyncio.timeout(PATIENCE_S):
        while mover._pipeline:
            await mover.run(Pipeline.checkpoint)
            await asyncio.sleep(0.1)


async def test_a_pipeline_that_moves_in_the_middle_of_a_run_says_just_the_same():
    scenario, staying, said = random_scenario(8, 10, 30), Pipeline(Tracking()), []
    calls = [(Pipeline.add_receiver, (site,)) for site in scenario.sites()]
    with closing(Worker(Pipeline(Tracking()))) as mover:
        for arrival_s, name, data in Simulation(scenario).chunks():
            if arrival_s > scenario.epoch_s + 15:
                await moved_out(mover)
            if arrival_s >= staying.due_s:
                said.append(engine._step(staying, calls, arrival_s))
                assert await mover.run(engine._step, calls, arrival_s) == said[-1]
                calls = []
            calls.append((Pipeline.feed, (name, data, arrival_s)))

        with pytest.raises(WorkerError, match="KeyError: 'nobody'"):
            await mover.run(Pipeline.surveyed, "nobody")
        assert await mover.run(Pipeline.surveyed, "rx000") == staying.surveyed("rx000")
    assert sum(len(update.tracks) for update, _ in said) > 150


async def test_the_thread_carries_on_when_no_process_can_be_had(monkeypatch):
    monkeypatch.setattr(worker.sys, "executable", "/nowhere/python")
    with closing(Worker(Pipeline(Tracking()))) as mover:
        mover.move_out(mode_ac=False)
        assert await mover.run(Pipeline.learnt) == ()


async def test_a_process_that_is_killed_costs_its_state_and_not_the_receivers(monkeypatch):
    monkeypatch.setattr(engine, "OWN_PROCESS_FROM", 1)
    monkeypatch.setattr(engine, "cores", lambda: 2)
    station = engine.Engine(Tracking(bin_s=0.05, deadline_s=0.05))
    station.add_receiver(Site("hill", 50, 8, 100))
    async with asyncio.timeout(PATIENCE_S), aclosing(station.updates(asyncio.Event())) as updates:
        await anext(update async for update in updates if station._worker._pipeline is None)
        os.kill(station._worker._process.pid, signal.SIGKILL)
        assert (await anext(update async for update in updates if update.events)).events[0].kind == "reset"
        assert (await anext(update async for update in updates if update.receivers)).receivers[0].name == "hill"
