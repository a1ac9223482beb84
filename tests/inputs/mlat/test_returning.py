"""Feeders that come back, come by way of a proxy, or are handed to a standby."""

import asyncio

import pytest
from wamstation.config.feeders import MlatClients
from wamstation.inputs import listener
from wamstation.inputs.limits import Limits
from wamstation.inputs.mlat.server import MlatServer

from tests.inputs.mlat.speaking import HELLO, Speaker, lines
from tests.support import until

UUID = "0123abcd-4567-89ab-cdef-0123456789ab"
LINE = b"PROXY TCP4 192.0.2.7 127.0.0.1 4321 31090\r\n"


@pytest.fixture
def serve(started, sink, port):
    def start(kept=(), **section):
        section = MlatClients(listen=port, **{"allow_anyone": True} | section)
        return started(MlatServer(section, sink, Limits(tick_s=0.01), kept=kept))

    return start


async def sending(dial, **hello):
    client = await Speaker.join(dial, **hello)
    client.send({"seen": ["abc123"]})
    assert await client.next("start_sending") == ["abc123"]
    return client


@pytest.mark.parametrize("compress", ["none", "zlib2"])
async def test_a_client_that_returns_is_asked_at_once_until_it_says_what_it_hears(serve, sink, dial, compress):
    await serve()
    (await sending(dial)).writer.close()
    await until(lambda: not sink.connected["alice"])
    client = await Speaker.join(dial, compress=[compress])
    client.send({"rate_report": {}})
    assert await client.next("start_sending") == ["abc123"]
    client.send({"seen": ["def456"]})
    assert await client.next("stop_sending") == ["abc123"]


async def test_feeders_keep_their_names_and_their_aircraft_across_a_restart(serve, sink, dial):
    first = await serve()
    await sending(dial, uuid=UUID, privacy=True)
    await sending(dial, user="bob")
    kept, site = first.kept(), sink.sites["alice"]
    await first.stop()
    sink.sites.clear()
    await serve(kept, deny=["bob"])
    assert sink.sites == {"alice": site} and not sink.connected["alice"] and UUID not in repr(kept)
    assert "alice_2" in (await Speaker.join(dial)).welcome["motd"]
    assert await (await Speaker.join(dial, uuid=UUID, privacy=True)).next("start_sending") == ["abc123"]


@pytest.mark.parametrize(("uuid", "admitted"), [([UUID], True), ([], False), ([UUID, UUID], False), ([[UUID]], False)])
async def test_a_uuid_may_come_as_a_list_of_one(serve, dial, uuid, admitted):
    await serve(allow_anyone=False, allow=[UUID])
    assert ("deny" not in (await Speaker.join(dial, uuid=uuid)).welcome) == admitted


async def test_a_volunteer_is_one_that_no_list_names(serve, sink, dial):
    server = await serve(allow=["bob"])
    for user in "alice", "bob":
        await Speaker.join(dial, user=user)
    assert (sink.sites["alice"].volunteer, sink.sites["bob"].volunteer) == (True, False)
    server.reload(MlatClients(listen=1, allow=["alice", "bob"]))
    assert not sink.sites["alice"].volunteer


@pytest.mark.parametrize(
    ("proxies", "line", "peer"),
    [
        ([], LINE, "127.0.0.1"),
        (["192.0.2.0/24", "::1"], LINE, "127.0.0.1"),
        (["127.0.0.0/8"], LINE, "192.0.2.7"),
        (["127.0.0.1"], b"PROXY TCP6 ::ffff:192.0.2.7 ::1 4321 1\r\n", "192.0.2.7"),
        (["127.0.0.1"], b"PROXY UNKNOWN\r\n", "127.0.0.1"),
        (["127.0.0.1"], b"", "127.0.0.1"),
    ],
)
async def test_only_a_listed_proxy_is_believed_however_its_line_is_cut(serve, dial, proxies, line, peer):
    server = await serve(proxies=proxies)
    _, writer = await dial()
    for part in line[:3], line[3:9], line[9:] + lines(HELLO):
        writer.write(part)
        await asyncio.sleep(0.01)
    assert (await until(lambda: server.feeders.get("alice"))).peer == peer


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (LINE, "mlat_clients.deny"),
        (b"PROXY TCP4 nowhere 127.0.0.1 1 2\r\n", "malformed"),
        (b"PROXY " + b"x" * 200, "too long"),
        (b"\r\n\r\n\x00\r\nQUIT\n!", "version 2"),
    ],
)
async def test_behind_a_proxy_a_denied_address_and_a_bad_line_are_told_why(serve, dial, line, reason):
    await serve(proxies=["127.0.0.1"], deny=["192.0.2.7"])
    assert reason in (await Speaker.join(dial, line)).welcome["deny"][0]


@pytest.mark.parametrize(("proxies", "feeders", "left"), [([], 12, 12), (["::1"], 12, 6), (["::1"], 11, 11)])
async def test_behind_a_proxy_a_drain_lets_half_go_if_each_half_is_a_network(
    serve, dial, monkeypatch, proxies, feeders, left
):
    monkeypatch.setattr(listener, "_NOTICE_S", 0.01)
    server = await serve(proxies=proxies, drain_s=0.02)
    for number in range(feeders):
        await Speaker.join(dial, user=f"rx{number}")
    await server.drain()
    assert len(server.feeders) == left
