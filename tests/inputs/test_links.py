"""clients.json of a running station says how its feeders are connected."""

import asyncio
import json

import pytest
from wamstation.config.station import Config
from wamstation.daemon.station import Station
from wamstation.outputs.files.mlat_server import work_dir
from wamstation.pipeline import warm_up

from tests.inputs.mlat.speaking import Speaker
from tests.support import free_port, until

UUIDS = "01234567-89ab-cdef-0123-456789abcdef", "11111111-2222-3333-4444-555555555555"


@pytest.mark.slow
async def test_clients_json_tells_each_feeders_connection(tmp_path, monkeypatch, mosquitto, port, dial):
    monkeypatch.setattr(work_dir, "EVERY_S", 0.0)
    pushed_port, site = free_port(), {"name": "mast", "lat": 50.5, "lon": 8.5, "height_m": 90}
    config = Config(
        mqtt={"port": mosquitto.port},
        mlat_clients={"listen": port, "allow_anyone": True},
        pushed_beast={"listen": pushed_port, "receivers": [site | {"uuid": UUIDS[1]}]},
        work_dir={"path": tmp_path / "work", "identify_feeders": True},
    )
    warm_up()
    station, stop, file = Station(config), asyncio.Event(), tmp_path / "work" / "clients.json"
    running = asyncio.create_task(station.run(stop))
    await station.started.wait()
    speaker = await Speaker.join(dial, uuid=UUIDS[0], client_version="0.4.2", privacy=True)
    _, pusher = await asyncio.open_connection("127.0.0.1", pushed_port)
    pusher.write(b"\x1a\xe4" + UUIDS[1].encode())
    await until(lambda: len(json.loads(file.read_text())) == 2)
    clients = json.loads(file.read_text())
    stop.set()
    await running

    keys = "connection", "uuid", "source_ip", "source_port", "lat"
    own_ports = [str(writer.get_extra_info("sockname")[1]) for writer in (speaker.writer, pusher)]
    alice, mast = ([clients[name][key] for key in keys] for name in ("alice", "mast"))
    assert alice == ["alice v3 dump1090 0.4.2 tcp none", UUIDS[0], "127.0.0.1", own_ports[0], None]
    assert mast == ["mast beast tcp", UUIDS[1], "127.0.0.1", own_ports[1], 50.5]
    pusher.close()
