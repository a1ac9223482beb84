import asyncio
import re
import signal
import subprocess
import tomllib
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from wamstation.base.runtime.tasks import cancel

from tests.inputs.mlat.speaking import Speaker
from tests.support import free_port, need, until, wait_for
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.station import StationProcess

DEPLOY = Path(__file__).parents[1] / "deploy"


def test_the_access_rules_let_only_the_station_publish(tmp_path):
    (passwords := tmp_path / "passwords").write_text("station:one\nreader:two\n")
    subprocess.run([need("mosquitto_passwd"), "-U", passwords], check=True)
    settings = (DEPLOY / "mosquitto" / "mosquitto.conf").read_text().replace("\nlistener 1883", "")
    settings = settings.replace("/mosquitto/data", str(tmp_path)).replace(
        "/mosquitto/config", str(DEPLOY / "mosquitto")
    )
    with (
        Mosquitto(tmp_path, settings) as broker,
        Subscriber(broker.port, "wam/#", "station", "one") as station,
        Subscriber(broker.port, "wam/#", "reader", "two") as reader,
    ):
        reader.client.publish("wam/main/health", '"forged"', qos=1).wait_for_publish()
        station.client.publish("wam/main/health", '"true"', qos=1).wait_for_publish()
        assert wait_for(lambda: reader.on("#")) == ["true"]


@pytest.mark.slow
async def test_haproxy_hands_the_feeders_to_the_standby_and_leaves_them_there(tmp_path, mosquitto):
    ports = {example: free_port() for example in ("31090", "31091", "31092", "8081", "8082")}
    example = (DEPLOY / "haproxy.cfg").read_text().replace("0.0.0.0", "127.0.0.1").replace("maxconn 4000", "maxconn 99")
    (tmp_path / "haproxy.cfg").write_text(re.sub("|".join(ports), lambda found: str(ports[found[0]]), example))

    async def station(name, feeders, web):
        (tmp_path / name).mkdir(exist_ok=True)
        config = f'station = "{name}"\n[mqtt]\nport = {mosquitto.port}\n[web]\nlisten = {ports[web]}\n[mlat_clients]\n'
        config += f'listen = {ports[feeders]}\nallow_anyone = true\nproxies = ["127.0.0.1"]\ndrain_s = 6\n'
        process = cleanup.enter_context(StationProcess(tmp_path / name, config))
        await until(lambda: process.logged("health changed"))
        return process

    async def dial(opening):
        reader, writer = await asyncio.open_connection("127.0.0.1", ports["31090"], local_addr=("127.0.0.2", 0))
        cleanup.callback(writer.close)
        writer.write(opening)
        return reader, writer

    async def feed(user):
        while True:
            with suppress(ConnectionError, ValueError):
                await (await Speaker.join(dial, user=user)).reader.read()
            await asyncio.sleep(0.1)

    with ExitStack() as cleanup:
        one, two = await station("one", "31091", "8081"), await station("two", "31092", "8082")
        log = cleanup.enter_context((tmp_path / "haproxy.log").open("w"))
        haproxy = cleanup.enter_context(subprocess.Popen([need("haproxy"), "-f", tmp_path / "haproxy.cfg"], stderr=log))
        cleanup.callback(haproxy.kill)
        feeders = [asyncio.create_task(feed(f"rx{number}")) for number in range(12)]
        await until(lambda: len(one.logged("feeder connected")) == 12)
        assert {line["peer"] for line in one.logged("feeder connected")} == {"127.0.0.2"}

        one.signal(signal.SIGTERM)
        await until(lambda: len(two.logged("feeder connected")) >= 6)
        assert len(one.logged("feeder disconnected")) == 6 and one.process.poll() is None
        await until(lambda: len(two.logged("feeder connected")) == 12)
        assert await asyncio.to_thread(one.process.wait) == 0

        one = await station("one", "31091", "8081")
        await until(lambda: "stations/one is UP" in (tmp_path / "haproxy.log").read_text())
        await Speaker.join(dial, user="newcomer")
        assert not one.logged("feeder connected")
        await cancel(*feeders)


def test_the_recipe_for_mlat_servers_files_writes_only_where_the_unit_may():
    unit = dict(re.findall(r"^(\w+)=(.*)", (DEPLOY / "wamstation.service").read_text(), re.MULTILINE))
    page = (DEPLOY.parent / "docs" / "from-mlat-server.md").read_text()
    recipe = tomllib.loads(re.search("```toml(.*?)```", page, re.DOTALL)[1])
    assert Path(recipe["track_log"]["path"]).parent == Path("/var/lib", unit["StateDirectory"])
    assert recipe["work_dir"]["path"] == f"/run/{unit['RuntimeDirectory']}" and not int(unit["UMask"], 8) & 0o004
