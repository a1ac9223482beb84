"""One section, several addresses."""

import asyncio
import socket

import pytest
from wamstation.base.runtime.errors import InputError
from wamstation.config.feeders import MlatClients
from wamstation.config.load import load_config
from wamstation.inputs.mlat.server import MlatServer

from tests.inputs.mlat.speaking import Speaker
from tests.support import free_port, listening


def dialling(port):
    async def dial(opening):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(opening)
        return reader, writer

    return dial


async def test_feeders_on_every_address_join_one_station_under_one_limit(started, sink):
    ports = [free_port() for _ in range(3)]
    section = MlatClients(listen=ports[0], also_listen=ports[1:], allow_anyone=True, max_connections=2)
    server = await started(MlatServer(section, sink))
    speakers = [await Speaker.join(dialling(port), user=f"on{port}") for port in reversed(ports)]
    assert set(sink.sites) == {f"on{port}" for port in ports[1:]}
    assert "full" in speakers[-1].welcome["deny"][0]
    await server.stop()
    assert not any(map(listening, ports))
    for speaker in speakers:
        speaker.writer.close()


async def test_an_address_that_is_taken_is_named_and_the_others_are_given_back(sink, port):
    with socket.create_server(("127.0.0.1", 0)) as rival:
        taken = rival.getsockname()[1]
        with pytest.raises(OSError, match=rf"mlat-client feeders on 127.0.0.1:{taken}: address already in use"):
            await MlatServer(MlatClients(listen=port, also_listen=taken), sink).start()
    assert not listening(port)


@pytest.mark.parametrize(
    ("text", "mistake"),
    [
        ("[mlat_clients]\nlisten = [31090, 31091]", "mlat_clients.listen takes one address. Put the others in also_"),
        ('[pushed_beast]\nlisten = 1\nalso_listen = [2, "127.0.0.1:1"]', "pushed_beast listens on 127.0.0.1:1 twice"),
        ("[sbs_results]\nconnect = 1\nalso_listen = 2", "sbs_results has also_listen without listen"),
        ('[beast_results]\nlisten = 1\nalso_listen = [2, "here"]', r"also_listen\[1\] is 'here', not an address"),
    ],
)
def test_a_mistake_in_the_addresses_is_named(tmp_path, text, mistake):
    (tmp_path / "station.toml").write_text(text)
    with pytest.raises(InputError, match=mistake):
        load_config(tmp_path / "station.toml")
