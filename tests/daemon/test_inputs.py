import asyncio
from contextlib import asynccontextmanager

import pytest
from wamstation.base.runtime.tasks import Backoff, cancel, running
from wamstation.config.fields import Endpoint
from wamstation.config.sites import Receiver
from wamstation.daemon.inputs import Dialler, Guests
from wamstation.ingest.beast import encode
from wamstation.inputs.dialled import follow_feed
from wamstation.settings import Site

from tests.support import free_port, until


class Calls(list):
    """A feed sink that only remembers."""

    def __getattr__(self, method):
        return lambda *arguments: self.append((method, *arguments))


@asynccontextmanager
async def receiver_at(port):
    connections = []
    server = await asyncio.start_server(lambda *streams: connections.append(streams), "127.0.0.1", port)
    yield connections
    server.close()
    for _, writer in connections:
        writer.close()


def dialled(name, port, height_m=100):
    return Receiver(name=name, lat=50, lon=8, height_m=height_m, host="127.0.0.1", port=port)


async def test_a_feed_may_start_late_and_come_back():
    calls, port = Calls(), free_port()
    task = asyncio.create_task(follow_feed("a", Endpoint("127.0.0.1", port), calls))
    for data in b"first", b"second":
        await asyncio.sleep(0.05)
        calls.clear()
        async with receiver_at(port) as connections:
            reader, writer = (await until(lambda: connections))[0]
            assert await reader.readexactly(12) == b"\x1a1C\x1a1d\x1a1f\x1a1j"
            writer.write(data)
        await until(lambda: len(calls) == 3)
        assert calls == [("set_connected", "a", True), ("feed", "a", data), ("set_connected", "a", False)]
    await cancel(task)


async def test_a_silent_connection_is_replaced():
    calls, port = Calls(), free_port()
    async with receiver_at(port) as connections:
        task = asyncio.create_task(follow_feed("a", Endpoint("127.0.0.1", port), calls, silence_s=0.05))
        await until(lambda: len(connections) >= 2)
        await cancel(task)
    assert calls[:2] == [("set_connected", "a", True), ("set_connected", "a", False)]


def test_waits_grow_until_a_connection_has_lasted():
    backoff = Backoff(longest_s=2)
    waits_s = [backoff.after(lasted_s) for lasted_s in (0, 0, 1, 0, 0, 60)]
    assert waits_s == pytest.approx([0.25, 0.5, 1, 2, 2, 0.25], rel=0.25)


async def test_a_new_list_disturbs_only_the_receivers_that_changed():
    calls, port, other_port = Calls(), free_port(), free_port()
    dialler = Dialler([dialled("corrected", port), dialled("rehosted", port), dialled("removed", port)], calls)
    async with receiver_at(port) as old, receiver_at(other_port) as new, running([dialler]):
        await until(lambda: sum(call[-1] is True for call in calls) == 3)
        calls.clear()
        await dialler.follow([dialled("corrected", port, height_m=120), dialled("rehosted", other_port)])
        await until(lambda: new and ("set_connected", "rehosted", True) in calls)
        assert len(old) == 3
    assert calls[:2] == [("remove_receiver", "removed"), ("add_receiver", Site("corrected", 50, 8, 120))]
    assert not [call for call in calls if call[:2] == ("set_connected", "corrected")]


def test_a_feeder_cannot_act_as_a_dialled_receiver():
    calls = Calls()
    guests = Guests(calls, dialled={"hill"})
    with pytest.raises(ValueError, match="belongs to a receiver"):
        guests.add_receiver(Site("HILL", 50, 8, 100))
    guests.feed("hill", b"x")
    guests.remove_receiver("hill")
    guests.feed("vale", b"y")
    assert calls == [("feed", "vale", b"y")]


@pytest.mark.parametrize(("data", "prompt"), [(encode(0x1A1A, bytes(7)), True), (b"\x1a1" + bytes(9), False)])
async def test_only_a_link_that_delivers_frames_is_always_dialled_again_at_once(monkeypatch, data, prompt):
    def hang_up(_, writer):
        writer.write(data)
        writer.write_eof()
        writers.append(writer)

    async def no_sleep(wait_s, sleep=asyncio.sleep):
        if asyncio.current_task() is task:
            waits_s.append(wait_s)
        await sleep(0.001)

    waits_s, writers, port = [], [], free_port()
    monkeypatch.setattr(asyncio, "sleep", no_sleep)
    async with await asyncio.start_server(hang_up, "127.0.0.1", port):
        task = asyncio.create_task(follow_feed("a", Endpoint("127.0.0.1", port), Calls()))
        await until(lambda: len(waits_s) > 6)
        await cancel(task)
        for writer in writers:
            writer.close()
    assert (max(waits_s) <= 1) == prompt
