"""The loop that reads its feeds in rounds, on real sockets."""

import asyncio
import socket

import pytest
from wamstation.base.runtime import rounds

from tests.support import PATIENCE_S, until


class Reading(asyncio.Protocol):
    def __init__(self):
        self.data, self.arrived, self.lost = b"", asyncio.Event(), asyncio.Event()

    def data_received(self, data):
        self.data += data
        self.arrived.set()

    def connection_lost(self, exc):
        self.lost.set()


async def connected(deferred):
    """A transport, what it has read, and the socket at its other end."""
    near, far = socket.socketpair()
    transport, reading = await asyncio.get_running_loop().create_connection(Reading, sock=near)
    far.setblocking(False)
    if deferred:
        rounds.read_in_rounds(transport)
    return transport, reading, far


def run(main):
    return rounds.run(asyncio.wait_for(main, PATIENCE_S))


def test_a_feed_waits_for_a_round_or_a_timer_and_other_sockets_do_not(monkeypatch):
    monkeypatch.setattr(rounds, "ROUND_S", 10 * PATIENCE_S)

    async def main():
        (feed, fed, feeder), (other, told, teller) = await connected(True), await connected(False)
        with feeder, teller:
            await asyncio.sleep(0)  # the first round
            feeder.send(b"frames")
            teller.send(b"request")
            await told.arrived.wait()
            assert (fed.data, told.data) == (b"", b"request")
            await until(lambda: fed.data == b"frames")
        feed.close()
        other.close()

    run(main())


@pytest.mark.parametrize("busy", [False, True])
def test_a_feed_is_read_and_its_end_is_seen_however_idle_or_busy_the_loop_is(busy):
    async def spin():
        while busy:
            await asyncio.sleep(0)

    async def main():
        spinning = asyncio.create_task(spin())
        for _ in range(2):  # the second takes the descriptor of the first
            _, reading, far = await connected(True)
            with far:
                for chunk in b"a", b"b":
                    reading.arrived.clear()
                    far.send(chunk)
                    await reading.arrived.wait()
            await reading.lost.wait()
            assert reading.data == b"ab"
        spinning.cancel()

    run(main())


def test_more_than_a_socket_holds_can_be_written_to_a_feed():
    async def main():
        transport, _, far = await connected(True)
        sent, received = bytes(range(256)) * 4096, b""
        with far:
            transport.write(sent)
            assert transport.get_write_buffer_size()
            transport.close()
            while chunk := await asyncio.get_running_loop().sock_recv(far, len(sent)):
                received += chunk
        assert received == sent

    run(main())
