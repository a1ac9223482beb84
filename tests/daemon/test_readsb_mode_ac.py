"""What docs/feeders.md says of readsb and Mode A/C, held against a real one."""

import asyncio

import pytest
from wamstation.base.runtime.tasks import cancel
from wamstation.config.fields import Endpoint
from wamstation.ingest.beast import BeastReader, Tally
from wamstation.inputs.dialled import MODE_AC_SETTINGS, follow_feed
from wamstation.simulate import LiveFeeds, random_scenario

from tests.support import free_port, until
from tests.support.readsb import readsb

FRAMES = 300  # among which dozens of replies come


class Counting:
    def __init__(self):
        self.reader = BeastReader()

    def set_connected(self, name, connected):
        pass

    def feed(self, name, data):
        self.reader.push(0, data, 0.0)
        self.reader.read()

    async def gets_replies(self):
        await until(lambda: self.reader.tally[0, Tally.SHORT] + self.reader.tally[0, Tally.LONG] > FRAMES)
        return self.reader.tally[0, Tally.MODE_AC] > 0


@pytest.fixture
async def decoder():
    """The port of a decoder that sends replies unasked."""
    feeds = LiveFeeds(random_scenario(1, 60, 600, radars=3))
    await feeds.start()

    async def relay(_, writer):
        reader, upstream = await asyncio.open_connection("127.0.0.1", feeds.ports["rx000"])
        upstream.write(MODE_AC_SETTINGS)
        try:
            while (data := await reader.read(1 << 16)) and not writer.is_closing():
                writer.write(data)
        finally:
            upstream.close()
            writer.close()

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]
        await feeds.stop()


@pytest.mark.parametrize(
    "flags, asked, sent",
    [
        ([], True, False),
        (["--modeac-auto"], False, False),
        (["--modeac-auto"], True, True),
        (["--modeac"], False, True),
    ],
)
async def test_a_dialled_readsb(tmp_path, decoder, flags, asked, sent):
    port, sink = free_port(), Counting()
    with readsb(tmp_path, f"--net-bo-port={port}", *flags, beast_in=decoder):
        task = asyncio.create_task(follow_feed("a", Endpoint("127.0.0.1", port), sink, mode_ac=asked))
        try:
            assert await sink.gets_replies() == sent
        finally:
            await cancel(task)


async def test_a_pushed_feed_has_no_replies_whatever_is_asked(tmp_path, decoder):
    sink = Counting()

    async def listen(reader, writer):
        writer.write(MODE_AC_SETTINGS)
        while data := await reader.read(1 << 16):
            sink.feed("a", data)
        writer.close()

    async with await asyncio.start_server(listen, "127.0.0.1", 0) as server:
        ports = {"beast_in": decoder, "beast_reduce_plus_out": server.sockets[0].getsockname()[1]}
        with readsb(tmp_path, "--modeac", "--net-beast-reduce-optimize-for-mlat", **ports):
            assert not await sink.gets_replies()
