"""The keys, columns and types are those of mlat-server 9b27a6d."""

import csv
import json
import threading
from collections import Counter
from dataclasses import replace

import pytest
from wamstation.base.runtime.tasks import running
from wamstation.config.outputs import TrackLog, WorkDir
from wamstation.messages import ClockStep, FeederLink, Unlocated, UnlocatedAircraft, Update
from wamstation.outputs.files.mlat_server import documents
from wamstation.outputs.files.mlat_server.positions import PositionRows
from wamstation.outputs.files.mlat_server.work_dir import WorkDirWriter
from wamstation.outputs.files.track_log import TrackLogger

from tests.support import until
from tests.support.outputs import NOON_S, bare_track, health, mode_ac_track, receiver, track

LINK = FeederLink("v3 dump1090 0.4.2 tcp zlib2", "192.0.2.7", 56000, "01234567-89ab-cdef-0123-456789abcdef")
HIDDEN = {"lat": None, "lon": None, "height_m": None}


def network(time_s=NOON_S + 2):
    clock = {"time": time_s, "network": 1, "peers": ["a", "b", "private", "gone", "waiting", "elsewhere"]}
    a = {"lat": 46.680746, "lon": -7.665534, "noise_ns": 300, "rate_error_ppm": -2.0, "outlier_share": 0.1}
    b = {"noise_ns": 400, "rate_error_ppm": 66.3, "outlier_share": 0.2}
    receivers = [
        receiver(
            "a",
            **clock | a | {"peers": clock["peers"][1:], "frames_per_s": 56.4, "shared_receptions": [240, 31, 5, 5, 5]},
        ),
        receiver(
            "b",
            **clock
            | b
            | {"peers": ["a"], "shared_receptions": [240], "recent_steps": [ClockStep(time=NOON_S, size_s=0.001)]},
        ),
        receiver("private", **clock | HIDDEN | {"peers": ["a"], "noise_ns": None}),
        receiver("gone", **clock, state="disconnected"),
        receiver("waiting", **clock, state="waiting"),
        receiver("elsewhere", **clock | {"network": 2, "peers": []}),
    ]
    unlocated = [Unlocated(icao="00000c", cause="too_few_receivers", reason="", receivers=2)]
    return Update(
        receivers=receivers,
        unlocated=UnlocatedAircraft(time=time_s, aircraft=unlocated),
        health=health(time=time_s),
        links={"a": LINK},
    )


def read(folder):
    return [json.loads((folder / f"{name}.json").read_text()) for name in ("sync", "clients", "aircraft")]


async def written(folder, *updates, **settings):
    writer = WorkDirWriter(WorkDir(path=folder, **settings), Counter())
    async with running([writer]):
        for update in updates:
            writer.offer(update)
            await until(writer._waiting.empty)
    assert writer.trouble is None
    assert sorted(file.name for file in folder.iterdir()) == ["aircraft.json", "clients.json", "sync.json"]
    return read(folder)


@pytest.fixture
def flying():
    honest = track(icao="00000a", adsb_check="agrees", receivers=["a", "b", "private"])
    others = track(icao="00000d", non_icao=True), track(icao="00000e", status="coasting")
    return Update(tracks=[honest, track(icao="00000b", receivers=["a", "b"]), *others])


async def test_sync_holds_each_synchronised_pair_and_only_rough_places(tmp_path, flying):
    sync, _, _ = await written(tmp_path, flying, network())
    peers = {"b": [240, 0.5, 68, 0, 1, 28.0, 0, 1], "private": [31, -1.0, None, 0, 0, 10.0, 0, 1]}
    assert sync["a"] == {"peers": peers, "bad_syncs": 0, "lat": 46.7, "lon": -7.65}
    assert sync["b"]["peers"] == {"a": [240, 0.5, -68, 0, 1, 28.0, 0, 2]}
    assert (sync["private"]["lat"], sync["private"]["lon"]) == (None, None)
    assert sync["waiting"]["peers"] == {} and "gone" not in sync


async def test_every_name_has_mlat_servers_form_and_none_is_lost_to_another(tmp_path):
    users = {"John_Doe-1a2b3c4d": "John Doe", "John_Doe": "John_Doe", "Köln-Süd": None, "x" * 48: "x" * 60}
    links = {name: replace(LINK, user=user) for name, user in users.items() if user}
    receivers = [receiver(name, network=1, peers=[each for each in users if each != name]) for name in users]
    sync, clients, _ = await written(tmp_path, Update(receivers=receivers, health=health(time=NOON_S), links=links))
    keys = ["John_Doe_2", "John_Doe", "K_ln-S_d", "x" * 40]
    assert list(sync) == list(clients) == [each["user"] for each in clients.values()] == keys
    assert list(sync["John_Doe_2"]["peers"]) == keys[1:]


async def test_clients_names_addresses_and_uuids_only_on_request(tmp_path, flying):
    _, clients, _ = await written(tmp_path / "identified", flying, network(), identify_feeders=True)
    assert list(clients["a"].items()) == [
        *{"user": "a", "uid": 0, "uuid": LINK.uuid, "coords": "46.680746,-7.665534"}.items(),
        *{"lat": 46.680746, "lon": -7.665534, "alt": 150.0, "privacy": False}.items(),
        *{"connection": "a v3 dump1090 0.4.2 tcp zlib2", "source_ip": "192.0.2.7", "source_port": "56000"}.items(),
        *{"message_rate": 56, "peer_count": 2, "bad_sync_timeout": 0, "outlier_percent": 10.0}.items(),
        *{"bad_peer_list": "[]", "sync_interest": ["00000a"], "mlat_interest": ["00000b"]}.items(),
    ]
    assert [clients["private"][key] for key in ("privacy", "coords", "lat", "lon", "alt")] == [True, "", *[None] * 3]
    assert not (tmp_path / "identified" / "clients.json").stat().st_mode & 0o007

    _, clients, _ = await written(tmp_path / "plain", flying, network())
    assert [clients["a"][key] for key in ("uuid", "source_ip", "source_port")] == [None, "", ""]


async def test_aircraft_holds_the_located_and_the_merely_heard(tmp_path, flying):
    _, _, aircraft = await written(tmp_path, flying, flying, network())
    assert list(aircraft) == ["00000A", "00000B", "00000C"]
    assert aircraft["00000A"] == {
        **{"icao": "00000A", "elapsed_seen": 1.5, "interesting": 1, "allow_mlat": 1, "tracking": 3},
        **{"sync_interest": 3, "mlat_interest": 0, "adsb_seen": 3, "mlat_message_count": None},
        **{"mlat_result_count": 2, "mlat_kalman_count": 2, "sync_count_1min": None, "sync_bad_percent": None},
        **{"last_result": 1.5, "lat": 50.03, "lon": 8.57, "alt": 35_000, "heading": 300, "speed": 450},
    }
    assert list(aircraft["00000C"]) == list(aircraft["00000A"])[:13]
    assert (aircraft["00000C"]["tracking"], aircraft["00000B"]["mlat_interest"]) == (2, 2)


async def test_what_has_passed_is_forgotten_and_numbers_stay(tmp_path, flying):
    later, too_soon = network(NOON_S + 47), network(NOON_S + 52)
    del later.receivers[0]
    sync, clients, aircraft = await written(tmp_path, flying, network(), network(NOON_S + 17), later, too_soon)
    assert list(aircraft) == ["00000C"] and "a" not in sync
    assert clients["b"]["uid"] == 1
    sync, _, _ = await written(tmp_path, network(), network(NOON_S + 17))
    assert sync["a"]["peers"]["b"][4] == 0  # the step was told once


async def test_peers_are_bounded(tmp_path):
    names = [f"rx{number}" for number in range(documents.MAX_PEERS + 20)]
    receivers = [receiver(name, peers=[peer for peer in names if peer != name]) for name in names]
    sync, _, _ = await written(tmp_path, Update(receivers=receivers, health=health()))
    assert {len(entry["peers"]) for entry in sync.values()} == {documents.MAX_PEERS}


async def test_a_failed_write_leaves_whole_files_and_is_told_until_one_succeeds(tmp_path):
    writer = WorkDirWriter(WorkDir(path=tmp_path), losses := Counter())
    async with running([writer]):
        (tmp_path / "sync.json.tmp").mkdir()
        writer.offer(network())
        assert await until(lambda: writer.trouble) == "The work directory cannot be written: Is a directory."
        assert read(tmp_path) == [{}, {}, {}]
        (tmp_path / "sync.json.tmp").rmdir()
        writer.offer(network(NOON_S + 17))
        await until(lambda: not writer.trouble)
    assert "a" in read(tmp_path)[0] and losses["work_dir"] == 1


async def test_a_disk_that_hangs_holds_up_nothing_and_keeps_one_moment_waiting(tmp_path, monkeypatch):
    writer = WorkDirWriter(WorkDir(path=tmp_path), losses := Counter())
    hanging, freed = threading.Event(), threading.Event()
    async with running([writer]):
        monkeypatch.setattr(writer, "_write", lambda _: hanging.set() or freed.wait())
        writer.offer(network())
        await until(hanging.is_set)
        for number in range(1, 10):
            writer.offer(network(NOON_S + 20 * number))
        trouble = writer.trouble
        freed.set()
    assert "does not keep up" in trouble and losses["work_dir"] == 8


async def test_a_folder_that_cannot_be_made_is_refused_at_the_start(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(FileExistsError):
        await written(tmp_path / "taken")


async def test_the_log_has_the_columns_of_write_csv(tmp_path):
    sites = [receiver("a"), receiver("b", lat=50.005), receiver("c", lat=51), receiver("d", **HIDDEN)]
    reports = [
        track(lat=-0.00001, lon=-8.57, track_deg=359.8),
        bare_track(icao="000001", callsign="=1+1", receivers=["=a", "b"]),
        track(icao="000002", status="coasting"),
        track(icao="000003", status="ended"),
        track(icao="000004", non_icao=True),
        track(track_id=2),
    ]
    logger = TrackLogger(TrackLog(path=tmp_path / "positions.csv", format="mlat-server"), Counter())
    async with running([logger]):
        for update in Update(health=health()), Update(receivers=sites, health=health()), Update(tracks=reports):
            logger.offer(update)
    full, bare = (tmp_path / "positions.csv").read_text().splitlines()
    assert full == (
        '1750075200.500,3C6444,DLH4AB  ,7421,-0.000010,-8.570000,35000,36,4,3,"a,b,c,d",0,'
        "-0.000010,-8.570000,36000,0,450,-1280,36"
    )
    assert next(csv.reader([bare]))[2:] == [
        "11      ",
        "",
        "50.030000",
        "8.570000",
        "",
        "-1",
        "2",
        "2",
        "'=a,b",
        "-2",
        "",
    ]


async def test_a_mode_ac_track_is_left_out_since_its_id_would_pass_for_an_address(tmp_path):
    update = Update(tracks=[track(), mode_ac_track()])
    said = (
        json.dumps(await written(tmp_path, update, network())).lower(),
        PositionRows().encode(update).decode().lower(),
    )
    assert [("3c6444" in text, "a1b2c3" in text) for text in said] == [(True, False)] * 2
