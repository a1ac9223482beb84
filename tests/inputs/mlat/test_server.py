import asyncio
import json
import socket
import time
import zlib

import pytest
from structlog.testing import capture_logs
from wamstation.config.feeders import MlatClients
from wamstation.ingest.beast import encode
from wamstation.inputs.limits import Limits
from wamstation.inputs.mlat.names import DEAD_AFTER_S, MAX_NAMES_OF_A_UUID
from wamstation.inputs.mlat.server import ABSENCE_S, MlatServer
from wamstation.messages import ReceiverStatus, TrackReport, Update
from wamstation.settings import Site

from tests.inputs.mlat.speaking import HELLO, Speaker, lines, packet
from tests.support import until

UUID, OTHER_UUID = "0123abcd-4567-89ab-cdef-0123456789ab", "e" * 32
SHORT, LONG = "5dabc123000000", "8d40621d58c382d690c8ac2863a7"
MLAT, MLAT_BYTES = {"mlat": {"t": 12_000, "m": SHORT}}, encode(12_000, bytes.fromhex(SHORT))


def track(**changes):
    fields = {"icao": "abc123", "time": 1e9, "lat": 50.5, "lon": 8.25, "r95_m": 104, "receivers": ["alice", "x", "y"]}
    return TrackReport(
        **fields | {"status": "tracking", "adsb_check": "none", "pressure_altitude_ft": 35_000} | changes
    )


@pytest.fixture
def serve(started, sink, port):
    def start(limits=None, **section):
        section = MlatClients(listen=port, **section or {"allow_anyone": True})
        return started(MlatServer(section, sink, Limits(tick_s=0.01, **limits or {}), reserved=["Roof"]))

    return start


@pytest.mark.slow
@pytest.mark.parametrize("offer", [["none"], ["none", "zlib"], ["none", "zlib", "zlib2"]], ids=lambda offer: offer[-1])
async def test_a_whole_conversation(serve, sink, dial, offer):
    server = await serve(allow=["alice"], motd="Hello")
    client = await Speaker.join(dial, compress=offer, privacy=True)
    assert client.welcome.items() >= {"compress": offer[-1], "split_sync": True, "motd": "Hello"}.items()
    assert "udp_transport" not in client.welcome
    assert sink.sites["alice"] == Site("alice", 50, 8, 100, private=True)

    client.send({"rate_report": {}}, {"input_connected": "yes"}, {"heartbeat": {"client_time": 1}})
    assert (await client.next("heartbeat"))["server_time"] > 0
    client.send({"seen": ["abc123"]})
    assert await client.next("start_sending") == ["abc123"]
    client.send(MLAT, {"ssync": {"t": 13_000, "m": LONG}})
    await until(lambda: sink.data["alice"] == MLAT_BYTES + encode(13_000, bytes.fromhex(LONG)))

    server.offer(Update(tracks=[track(ground_speed_kt=100, track_deg=270, vertical_rate_fpm=-640, squawk="1000")]))
    assert await client.next("result") == {
        **{"@": 1e9, "addr": "abc123", "lat": 50.5, "lon": 8.25, "alt": 35_000, "gdop": 0.2, "nstations": 3},
        **{"callsign": None, "squawk": "1000", "nsvel": 0, "ewvel": -100, "vrate": -640},
    }
    status = ReceiverStatus(name="alice", time=0, state="synchronised", peers=["x", "y"], outlier_share=0.031)
    server.offer(Update(receivers=[status]))
    server.tick(time.monotonic() + 16)
    assert await client.next("stats") == {"peer_count": 2, "bad_sync_timeout": 0, "outlier_percent": 3.1}

    client.send({"lost": ["abc123"]}, {"input_disconnected": "yes"})
    assert await client.next("stop_sending") == ["abc123"]
    assert not sink.connected["alice"]


async def test_nothing_follows_a_zlib2_welcome_until_the_client_has_spoken(serve, dial):
    server = await serve()
    neighbour = await Speaker.join(dial, user="bob")
    neighbour.send({"seen": ["abc123"]})
    await neighbour.next("start_sending")
    client = await Speaker.join(dial, compress=["zlib2"])
    server.tick(time.monotonic())
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(client.reader.read(1), 0.05)
    client.send({"rate_report": {}})
    assert await client.next("start_sending") == ["abc123"]


async def test_only_results_that_are_news_go_to_those_who_contributed(serve, dial):
    server = await serve()
    client = await Speaker.join(dial)
    unwanted = [{"adsb_check": "agrees"}, {"status": "coasting"}, {"non_icao": True}, {"duplicate_address": True}]
    unwanted += [{"receivers": ["bob"]}, {"pressure_altitude_ft": None}]
    wanted = track(icao="5f00f0", adsb_check="disagrees", pressure_altitude_ft=None, geometric_height_m=3048)
    server.offer(Update(tracks=[*(track(**changes) for changes in unwanted), wanted]))
    assert (await client.next("result")).items() >= {"addr": "5f00f0", "alt": 10_000}.items()


@pytest.mark.parametrize(
    "section, hello, admitted",
    [
        ({"allow": []}, {}, False),
        ({"allow": ["bob"]}, {"uuid": "bob"}, False),
        ({"allow": [UUID.upper()]}, {"uuid": UUID}, True),
        ({"allow": [UUID]}, {"user": UUID}, False),
        ({"allow_anyone": True}, {"user": "roof"}, False),
        ({"allow_anyone": True}, {"user": "hilltop"}, False),
    ],
)
async def test_admission(serve, sink, dial, section, hello, admitted):
    await serve(**section)
    client = await Speaker.join(dial, **hello)
    assert ("deny" not in client.welcome) == bool(sink.sites) == admitted


@pytest.mark.parametrize(
    "line, reason",
    [
        (lines(HELLO | {"lat": 151.234, "privacy": True}), "impossible lat. Are --lat and --lon swapped?"),
        (lines(HELLO | {"lat": 0, "lon": 0}), "0/0"),
        (lines(HELLO | {"alt": float("nan")}), "impossible alt"),
        (lines(HELLO | {"version": 9}), "Versions 2 and 3"),
        (lines(HELLO | {"compress": ["brotli"]}), "none of the compression methods"),
        (lines({"version": 3}), "has no lat"),
        (b"\x1a3 a Beast feed\n", "not an mlat-client handshake"),
        (b"[" * 60_000 + b"\n", "not an mlat-client handshake"),
        (b"PROXY a\nPROXY b\n", "not an mlat-client handshake"),
        (b" " * 65_537, "more than 65,536 bytes"),
    ],
    ids=range(10),
)
async def test_a_bad_handshake_is_told_why(serve, dial, line, reason):
    await serve()
    with capture_logs() as logs:
        reader, _ = await dial(line)
        reply = json.loads(await reader.readline())
    assert reason in reply["deny"][0] and reply["reconnect_in"] > 0
    assert logs and "151.2" not in str(logs)


async def test_a_proxy_line_is_skipped_and_an_unsafe_name_made_safe(serve, sink, dial):
    await serve()
    for user in "../+/#\n", "../#/+\n", "x" * 200:
        await Speaker.join(dial, b"PROXY TCP4 127.0.0.1 127.0.0.1 1 2\r\n", user=user)
    assert [name[:-9] for name in sink.sites] == ["_______", "_______", "x" * 39]


async def test_a_connected_name_is_given_up_only_to_its_own_uuid(serve, sink, dial):
    await serve(allow=["alice", "ALICE"])
    first = await Speaker.join(dial, uuid=UUID)
    for hello in {"user": "ALICE"}, {"uuid": "f" * 32}:
        assert "already connected" in (await Speaker.join(dial, **hello)).welcome["deny"][0]
    await Speaker.join(dial, uuid=UUID, lat=51)
    assert "newer connection" in (await first.next("deny"))[0]
    assert sink.sites["alice"].lat == 51 and sink.connected["alice"]


async def leave(sink, client, name):
    client.writer.close()
    await until(lambda: not sink.connected[name])


async def test_a_name_stays_with_its_uuid_while_the_feeder_is_remembered(serve, sink, dial):
    server = await serve(allow=[UUID, OTHER_UUID])
    await leave(sink, await Speaker.join(dial, uuid=UUID), "alice")
    for user in "alice", "Alice":
        assert "another UUID" in (await Speaker.join(dial, user=user, uuid=OTHER_UUID, lat=51)).welcome["deny"][0]
    owner = await Speaker.join(dial, uuid=UUID.upper())
    assert sink.sites["alice"].lat == 50 and sink.connected["alice"]
    await leave(sink, owner, "alice")
    server.tick(time.monotonic() + ABSENCE_S + 1)
    await Speaker.join(dial, uuid=OTHER_UUID, lat=51)
    assert sink.sites["alice"].lat == 51


async def test_open_admission_gives_a_name_in_use_a_suffix_that_stays(serve, sink, dial):
    await serve()
    await leave(sink, await Speaker.join(dial, uuid=UUID), "alice")
    second = await Speaker.join(dial, uuid=OTHER_UUID, lat=51)
    assert "this feeder is 'alice_2'" in second.welcome["motd"]
    second.send(MLAT)
    await until(lambda: sink.data["alice_2"] == MLAT_BYTES)
    await leave(sink, second, "alice_2")
    for hello in {"lat": 52}, {"uuid": OTHER_UUID, "lat": 51}, {"uuid": UUID}:
        await Speaker.join(dial, **hello)
    assert {name: site.lat for name, site in sink.sites.items()} == {"alice": 50, "alice_2": 51, "alice_3": 52}
    assert all(sink.connected.values())


async def test_a_suffix_fits_the_longest_name(serve, sink, dial):
    await serve()
    for uuid in UUID, OTHER_UUID:
        await Speaker.join(dial, user="x" * 48, uuid=uuid)
    assert list(sink.sites) == ["x" * 48, "x" * 46 + "_2"]


@pytest.mark.parametrize("section", [{"allow_anyone": True}, {"allow": ["alice"]}])
async def test_a_feeder_with_no_uuid_replaces_its_own_dead_connection(serve, sink, dial, section):
    server = await serve(**section)
    dead = await Speaker.join(dial)
    old = server.feeders["alice"]
    old.heard_s -= DEAD_AFTER_S + 1
    await Speaker.join(dial, lat=51)
    assert server.feeders["alice"] is old, "a namesake elsewhere is another feeder"
    await Speaker.join(dial)
    assert "newer connection" in (await dead.next("deny"))[0]
    assert sink.sites["alice"].lat == 50 and sink.connected["alice"]


@pytest.mark.parametrize("address, removed", [("127.0.0.1", []), ("127.0.0.2", ["alice"])])
async def test_a_stranger_with_the_name_and_the_very_site_of_a_private_feeder_starts_afresh(
    serve, sink, dial, port, address, removed
):
    async def dial_from_address(opening):
        reader, writer = await asyncio.open_connection("127.0.0.1", port, local_addr=(address, 0))
        writer.write(opening)
        return reader, writer

    await serve()
    await leave(sink, await Speaker.join(dial, privacy=True), "alice")
    sink.remove_receiver = (forgotten := []).append
    (await Speaker.join(dial_from_address, privacy=True)).writer.close()
    assert forgotten == removed


async def test_a_uuid_holds_only_a_few_names(serve, sink, dial):
    await serve(allow=[UUID])
    clients = [await Speaker.join(dial, user=f"n{i}", uuid=UUID) for i in range(MAX_NAMES_OF_A_UUID)]
    respelt = UUID.replace("-", "").upper()
    assert "already feeds under 4 names" in (await Speaker.join(dial, user="more", uuid=respelt)).welcome["deny"][0]
    assert "deny" not in (await Speaker.join(dial, user="n0", uuid=UUID)).welcome
    await leave(sink, clients[1], "n1")
    await Speaker.join(dial, user="more", uuid=UUID)
    assert set(sink.sites) == {"n0", "n2", "n3", "more"}


async def test_passing_strangers_do_not_push_out_a_remembered_uuid(serve, sink, dial):
    await serve(allow_anyone=True, max_connections=2)
    await leave(sink, await Speaker.join(dial, uuid=UUID), "alice")
    for user in "abc":
        await leave(sink, await Speaker.join(dial, user=user), user)
    assert set(sink.sites) == {"alice", "c"}


@pytest.mark.parametrize("entry", ["ALICE", UUID.upper(), "127.0.0.1", "127.0.0.0/8"])
@pytest.mark.parametrize("has_left", [False, True])
async def test_a_denied_feeder_is_cut_off_forgotten_and_kept_out(serve, sink, dial, port, entry, has_left):
    server = await serve(allow_anyone=True, deny=["bob", OTHER_UUID, "192.0.2.0/24", "2001:db8::/32"])
    alice = await Speaker.join(dial, uuid=UUID)
    assert sink.connected["alice"]
    if has_left:
        await leave(sink, alice, "alice")
    server.reload(MlatClients(listen=port, allow_anyone=True, allow=["alice"], deny=[entry]))
    assert "mlat_clients.deny" in (await Speaker.join(dial, uuid=UUID)).welcome["deny"][0]
    assert not sink.sites and not server.feeders


async def test_a_suffixed_name_can_be_denied_alone(serve, sink, dial):
    await serve(allow_anyone=True, deny=["alice_2"])
    await Speaker.join(dial, uuid=UUID)
    assert "mlat_clients.deny" in (await Speaker.join(dial, uuid=OTHER_UUID)).welcome["deny"][0]
    assert list(sink.sites) == ["alice"]


async def test_a_feeder_taken_off_the_list_after_it_left_is_forgotten(serve, sink, dial, port):
    server = await serve(allow=["alice"])
    await leave(sink, await Speaker.join(dial), "alice")
    server.reload(MlatClients(listen=port, allow=["bob"]))
    assert not sink.sites


async def test_the_table_of_feeders_is_bounded(serve, sink, dial):
    server = await serve(allow_anyone=True, max_connections=2)
    alice, bob = await Speaker.join(dial), await Speaker.join(dial, user="bob")
    assert "is full" in (await Speaker.join(dial, user="carol")).welcome["deny"][0]
    alice.writer.close()
    await until(lambda: not sink.connected["alice"])
    carol = await Speaker.join(dial, user="carol")
    assert set(sink.sites) == {"bob", "carol"}
    bob.writer.close()
    carol.writer.close()
    await until(lambda: not any(sink.connected.values()))
    server.tick(time.monotonic() + ABSENCE_S + 1)
    assert not sink.sites


async def test_a_reload_sends_away_who_is_no_longer_allowed(serve, sink, dial, port):
    server = await serve()
    alice, _ = await Speaker.join(dial), await Speaker.join(dial, user="bob")
    server.reload(MlatClients(listen=port, allow=["bob"]))
    assert "mlat_clients.allow" in (await alice.next("deny"))[0]
    assert list(sink.sites) == ["bob"]


async def test_a_malformed_line_costs_only_itself(serve, sink, dial):
    await serve()
    client = await Speaker.join(dial)
    bad = [{"mlat": {"t": t, "m": m}} for t, m in [(-1, SHORT), (1.5, SHORT), (True, SHORT), (1, "5d"), (1, 7)]]
    bad += [{"sync": []}, {"seen": "abc"}, {"seen": [5]}, {"lost": 1}, {"clock_reset": {"frequency": "x"}}, {"new": 1}]
    client.send(*bad, b"\xff\n", b"\n", b"[]\n", b"9" * 5000 + b"\n", b"[" * 5000 + b"\n", MLAT)
    await until(lambda: sink.data["alice"])
    assert sink.data["alice"] == MLAT_BYTES


async def test_a_clock_reset_changes_the_format(serve, sink, dial):
    await serve()
    client = await Speaker.join(dial, clock_type="unknown", clock_frequency=0)
    client.send({"clock_reset": {"frequency": 10**9, "epoch": "utc_midnight"}}, {"clock_reset": {"reason": "midnight"}})
    client.send({"clock_jump": True}, {"mlat": {"t": 5 * 10**9, "m": SHORT}})
    await until(lambda: sink.data["alice"] == encode(5 << 30 | 64_000, bytes.fromhex(SHORT)))


@pytest.mark.parametrize(
    "data, reason",
    [
        (packet(zlib.compressobj(), b"\n" * 20_000_000), "inflates to more than"),
        (packet(zlib.compressobj(), b"x" * 70_000), "a line of more than"),
        (packet(zlib.compressobj(), b"\n" * 400_000), "bytes a second"),
        (b"\x00\x03abc", "damaged"),
        (len(ended := zlib.compress(b"{}\n")).to_bytes(2) + ended, "ended its compressed stream"),
    ],
    ids=["bomb", "line", "rate", "damaged", "ended"],
)
async def test_limits_after_the_handshake(serve, sink, dial, data, reason):
    await serve()
    client = await Speaker.join(dial, compress=["zlib"])
    client.writer.write(data)
    assert reason in (await client.next("deny"))[0]
    assert not sink.connected["alice"]


async def test_a_client_that_does_not_read_costs_bounded_memory(serve, dial):
    server = await serve()
    client = await Speaker.join(dial)
    client.writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    update = Update(tracks=[track(callsign="X" * 1000)] * 100)
    for _ in range(200):
        server.offer(update)
    assert 0 < server.feeders["alice"].unsent_bytes < 300_000
