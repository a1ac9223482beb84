import asyncio
from collections import defaultdict

import pytest

from tests.support import free_port


class Sink:
    """Keeps what a listener hands over. It has a configured receiver named "hilltop"."""

    def __init__(self):
        self.sites, self.connected, self.data = {}, {}, defaultdict(bytes)

    def add_receiver(self, site):
        if site.name == "hilltop":
            raise ValueError("hilltop is a configured receiver.")
        self.sites[site.name] = site

    def remove_receiver(self, name):
        del self.sites[name]

    def set_connected(self, name, connected):
        assert name in self.sites
        self.connected[name] = connected

    def feed(self, name, data):
        assert name in self.sites
        self.data[name] += data


@pytest.fixture
def sink():
    return Sink()


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
async def started():
    """Starts a listener. An exception in any of its callbacks fails the test."""
    listeners, failures = [], []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: failures.append(context))

    async def start(listener):
        listeners.append(listener)
        await listener.start()
        return listener

    yield start
    for listener in listeners:
        await listener.stop()
    assert not failures


@pytest.fixture
async def dial(port):
    writers = []

    async def connect(opening=b""):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writers.append(writer)
        writer.write(opening)
        return reader, writer

    yield connect
    for writer in writers:
        writer.transport.abort()
