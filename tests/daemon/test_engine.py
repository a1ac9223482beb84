import asyncio
import time
from contextlib import aclosing

import pytest
from wamstation.base.runtime import steady_clock
from wamstation.daemon.engine import MAX_WAITING_BYTES, Engine
from wamstation.pipeline import Pipeline, warm_up
from wamstation.settings import MAX_RECEIVERS, Site, Tracking

from tests.support.outputs import track


@pytest.fixture
def engine():
    warm_up()
    engine = Engine(Tracking(bin_s=0.05, deadline_s=0.05))
    engine.add_receiver(Site("hill", 50, 8, 100))
    return engine


@pytest.fixture
async def updates(engine):
    async with aclosing(engine.updates(asyncio.Event())) as updates:
        yield updates


async def next_with(part, updates):
    return await anext(update async for update in updates if getattr(update, part))


@pytest.mark.slow
@pytest.mark.parametrize("step_s", [-3600, 3600])
async def test_a_step_of_the_host_clock_moves_published_times_and_not_the_pipeline(
    engine, updates, monkeypatch, step_s
):
    await anext(updates)
    real_time, advance, seen_s = time.time, Pipeline.advance, []
    monkeypatch.setattr(steady_clock.time, "time", lambda: real_time() + step_s)
    monkeypatch.setattr(Pipeline, "advance", lambda self, now_s: seen_s.append(now_s) or advance(self, now_s))
    engine.set_connected("hill", False)
    status = (await next_with("receivers", updates)).receivers[0]
    assert status.time == pytest.approx(real_time() + step_s, abs=100)
    assert seen_s and seen_s == pytest.approx([real_time()] * len(seen_s), abs=100)


@pytest.mark.slow
async def test_a_flood_is_cut_and_counted_against_its_own_feed(engine, updates):
    engine.add_receiver(Site("vale", 50.5, 8, 100))
    for _ in range(100):
        engine.feed("hill", bytes(100_000))
    engine.feed("vale", bytes(100))
    counts = {status.name: status.counts for status in (await next_with("receivers", updates)).receivers}
    assert counts["hill"]["handover_dropped_bytes"] == pytest.approx(10_000_000 - MAX_WAITING_BYTES, abs=100_000)
    assert "handover_dropped_bytes" not in counts["vale"]


@pytest.mark.slow
async def test_a_fault_in_the_pipeline_costs_its_state_and_not_the_receivers(updates, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(Pipeline, "advance", lambda *_: 1 / 0)
        assert (await anext(updates)).events[0].kind == "reset"
    assert (await next_with("receivers", updates)).receivers[0].name == "hill"


async def test_a_fault_in_the_pipeline_ends_every_track_that_was_published(engine, updates, monkeypatch):
    engine._worker._pipeline.explainer.reporter.published[7] = track(track_id=7)
    monkeypatch.setattr(Pipeline, "advance", lambda *_: 1 / 0)
    assert [(report.track_id, report.status) for report in (await anext(updates)).tracks] == [(7, "ended")]


@pytest.mark.slow
def test_a_receiver_past_the_limit_is_refused_at_once(engine):
    for number in range(MAX_RECEIVERS - 1):
        engine.add_receiver(Site(f"r{number}", 50, 8, 100))
    engine.add_receiver(Site("hill", 50, 8, 120))
    with pytest.raises(ValueError, match="limit of 5000"):
        engine.add_receiver(Site("one more", 50, 8, 100))
