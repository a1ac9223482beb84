import asyncio
import contextlib

import pytest
from pydantic import ValidationError
from structlog.testing import capture_logs
from wamstation.config.feeders import FeederSections, PushedBeast
from wamstation.ingest.beast import encode
from wamstation.inputs.limits import Limits
from wamstation.inputs.listeners import build_listeners, reload_listeners
from wamstation.inputs.pushed import PushedServer
from wamstation.settings import Site

from tests.support import until

UUID = "0123abcd-4567-89ab-cdef-0123456789ab"
ROOF = {"name": "roof", "uuid": UUID.upper(), "lat": 50, "lon": 8, "height_m": 100, "private": True}
FRAME = encode(0x1A1A, bytes.fromhex("5dabc123000000"))
HEARTBEAT = b"\x1a1" + bytes(9)


def greeting(uuid=UUID):
    return b"\x1a\xe4" + uuid.encode()


async def closed(reader):
    with contextlib.suppress(ConnectionError):
        assert await reader.read() == b""


@pytest.fixture
def serve(started, sink, port):
    return lambda **limits: started(PushedServer(PushedBeast(listen=port, receivers=[ROOF]), sink, Limits(**limits)))


@pytest.mark.parametrize("uuid", [UUID, UUID.replace("-", "") + "ffff", UUID.replace("-", "")])
async def test_a_listed_feed_is_passed_on_without_its_uuid(serve, sink, dial, uuid):
    await serve()
    assert sink.sites == {"roof": Site("roof", 50, 8, 100, private=True)} and sink.connected == {"roof": False}
    _, writer = await dial()
    for byte in HEARTBEAT + greeting(uuid) + FRAME:
        writer.write(bytes([byte]))
        await asyncio.sleep(0)
    await until(lambda: sink.data["roof"] == FRAME)
    assert sink.connected["roof"]
    writer.close()
    await until(lambda: not sink.connected["roof"])


@pytest.mark.parametrize(
    "opening, reason",
    [(greeting(UUID[::-1]) + FRAME, "begins 'ba987654', is not in"), (FRAME * 20, "beast_reduce_plus_out")],
)
async def test_strangers_are_refused_with_the_cause_in_the_log(serve, sink, dial, opening, reason):
    await serve()
    with capture_logs() as logs:
        await closed((await dial(opening))[0])
    assert reason in logs[0]["reason"] and not sink.data


async def test_a_new_connection_replaces_a_dead_one(serve, sink, dial):
    await serve()
    old, _ = await dial(greeting() + FRAME)
    await until(lambda: sink.data["roof"])
    await dial(greeting() + FRAME)
    await closed(old)
    await until(lambda: sink.data["roof"] == FRAME * 2)
    assert sink.connected["roof"]


@pytest.mark.parametrize(
    "limits, opening, reason",
    [
        ({"handshake_s": 0.02}, b"", "did not say who it is"),
        ({"silence_s": 0.02}, greeting(), "has sent nothing"),
        ({"bytes_per_s": 100}, greeting() + FRAME * 1000, "more than 100 bytes a second"),
    ],
    ids=["handshake", "silence", "rate"],
)
async def test_limits(serve, dial, limits, opening, reason):
    await serve(tick_s=0.01, **limits)
    with capture_logs() as logs:
        await closed((await dial(opening))[0])
    assert any(reason in entry.get("reason", "") for entry in logs)


async def test_idle_strangers_cannot_keep_a_feeder_out_or_fill_the_log(serve, sink, dial):
    await serve(strangers=3)
    with capture_logs() as logs:
        strangers = [await dial() for _ in range(50)]
        await closed(strangers[46][0])
    await dial(greeting() + FRAME)
    await until(lambda: sink.data["roof"] == FRAME)
    assert len(logs) == 30


async def test_a_reload_changes_who_is_listed(started, sink, dial, port):
    (listener,) = build_listeners(FeederSections(pushed_beast={"listen": port, "receivers": [ROOF]}), sink)
    await started(listener)
    reader, _ = await dial(greeting())
    await until(lambda: sink.connected["roof"])
    receivers = [ROOF | {"name": "barn"}, ROOF | {"name": "hilltop", "uuid": "f" * 32}]
    reload_listeners([listener], FeederSections(pushed_beast={"listen": port, "receivers": receivers}))
    await closed(reader)
    assert list(sink.sites) == ["barn"]


async def test_a_taken_port_is_an_error_that_says_what_for(serve):
    await serve()
    with pytest.raises(OSError, match="cannot listen for pushed Beast feeders"):
        await serve()


@pytest.mark.parametrize(
    "second, mistake",
    [({"name": "barn"}, "same uuid"), ({"name": "Roof", "uuid": "f" * 32}, "two receivers"), ({"uuid": "x"}, "32 hex")],
)
def test_mistakes_in_the_list(second, mistake):
    with pytest.raises(ValidationError, match=mistake):
        PushedBeast(listen=30004, receivers=[ROOF, ROOF | second])
