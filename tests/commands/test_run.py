"""The daemon as an operator meets it: TCP feeds in, Mosquitto out, signals from outside."""

import asyncio
import os
import signal
import socket
import subprocess

import numpy as np
import pytest
from wamstation.messages import TrackReport
from wamstation.pipeline import warm_up
from wamstation.settings import Site
from wamstation.simulate import LiveFeeds, random_scenario
from wamstation.storage.recording.reader import Recording
from wamstation.storage.state.file import read_state

from tests.inputs.mlat.speaking import Speaker
from tests.support import WAMSTATION, free_port, need, until, wait_for
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.station import StationProcess, receiver_blocks

HEALTH, TRACKS = "wam/main/health", "wam/main/tracks/+"
PASSWORD = "pässword-in-no-log"


@pytest.fixture(scope="module", autouse=True)
def compiled():
    warm_up()


@pytest.fixture
def absent_receiver():
    return receiver_blocks([Site("hill", 50, 8, 100)], {"hill": free_port()})


@pytest.fixture
async def feeds():
    feeds = LiveFeeds(random_scenario(receivers=8, aircraft=15, duration_s=600))
    await feeds.start()
    yield feeds
    await feeds.stop()


def tracking(heard):
    return [report for report in heard.on(TRACKS) if report["status"] == "tracking"]


def track_ids(reports):
    return {(report["icao"], report["track_id"]) for report in reports}


async def fresh_tracks(heard, aircraft=8):
    heard.messages.clear()
    await until(lambda: len(track_ids(tracking(heard))) >= aircraft)
    return tracking(heard)


@pytest.mark.slow
async def test_a_day_in_the_life(tmp_path, feeds):
    """One run through every event, since each start of a live station costs seconds."""
    broker, sites = Mosquitto(tmp_path), feeds.scenario.sites()
    head = f'state_file = "survey.zip"\n[mqtt]\nport = {broker.port}\n[recording]\nfolder = "saved"\nmin_free_mb = 0\n'
    with StationProcess(tmp_path, head + receiver_blocks(sites[:7], feeds.ports)) as station:
        await until(lambda: station.logged("broker not reached"))
        with broker, Subscriber(broker.port) as heard:
            first = await fresh_tracks(heard)
            assert np.median(feeds.truth.errors_m([TrackReport(**report) for report in first])) < 300

            station.config.write_text(head + "[[receivers]]\nlat = 200\n")
            station.signal(signal.SIGHUP)
            refusal = (await until(lambda: station.logged("configuration refused")))[0]
            assert any("receivers[0].lat is 200" in mistake for mistake in refusal["mistakes"])

            station.config.write_text(head + receiver_blocks([*sites[:6], sites[7]], feeds.ports))
            station.signal(signal.SIGHUP)
            await until(lambda: None in heard.on("wam/main/receivers/rx006") and heard.on("wam/main/receivers/rx007"))
            assert "rx006" not in {line["receiver"] for line in station.logged("feed lost")}
            assert len(track_ids(first) & track_ids(await fresh_tracks(heard))) >= 5, "tracks survive a reload"

        await until(lambda: station.logged("broker lost"))
        with broker, Subscriber(broker.port) as heard:
            await until(lambda: heard.on(HEALTH) and heard.on("wam/main/receivers/rx007") and tracking(heard))
            assert not any(heard.on("wam/main/receivers/rx006"))
            await until(lambda: heard.latest("wam/main/receivers/rx007").get("state") == "synchronised")

            await feeds.stop()
            await until(lambda: heard.latest("wam/main/receivers/rx000").get("state") == "disconnected")
            await until(lambda: heard.latest(HEALTH)["status"] == "degraded")

            station.signal(signal.SIGTERM)
            assert await asyncio.to_thread(station.process.wait) == 0
            await until(lambda: heard.latest(HEALTH)["status"] == "offline")
            assert heard.latest(HEALTH)["reasons"] == ["The station was stopped."]
            last_status = {report["icao"]: report["status"] for report in heard.on(TRACKS)}
            assert set(last_status.values()) == {"ended"}
        assert "exception" not in station.log_text
    assert len(Recording(next((tmp_path / "saved").iterdir())).sites) == 8
    kept = {each.site.name for each in read_state(tmp_path / "survey.zip", pytest.fail).learnt[0].antennas}
    assert {"rx000", "rx007"} < kept


@pytest.mark.slow
async def test_a_killed_station_leaves_its_will_and_its_password_shows_nowhere(tmp_path, absent_receiver):
    subprocess.run([need("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "station", PASSWORD], check=True)
    with Mosquitto(tmp_path, f"password_file {tmp_path}/users") as broker:
        config = f'[mqtt]\nport = {broker.port}\nuser = "station"\npassword_env = "SECRET"\n{absent_receiver}'
        login = {"user": "station", "password": PASSWORD}
        with Subscriber(broker.port, **login) as heard, StationProcess(tmp_path, config, SECRET=PASSWORD) as station:
            await until(lambda: heard.on("wam/main/receivers/hill"))
            station.signal(signal.SIGKILL)
            await until(lambda: heard.latest(HEALTH).get("status") == "offline")
        with Subscriber(broker.port, **login) as late:
            await until(lambda: HEALTH in late.retained)
    assert late.retained[HEALTH]["reasons"] == ["The broker lost its connection to the station."]
    assert "in-no-log" not in f"{station.log_text} {heard.messages}"


@pytest.mark.slow
async def test_on_its_own_broker_it_reports_to_systemd_and_outlives_a_full_disk(tmp_path, absent_receiver):
    port, address = free_port(), f"\0wamstation-test-{tmp_path.name}-{free_port()}"
    (tmp_path / "survey.zip").write_bytes(bytes(100))
    config = 'state_file = "survey.zip"\n'
    config += f'[broker]\nport = {port}\n[recording]\nfolder = "saved"\nmin_free_mb = 1_000_000_000\n{absent_receiver}'
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address)
        systemd.settimeout(90)
        with StationProcess(tmp_path, config, NOTIFY_SOCKET="@" + address[1:]) as station:
            assert systemd.recv(1000) == b"READY=1"
            assert systemd.recv(1000).startswith(b"WATCHDOG=1\nSTATUS=")
            with Subscriber(port) as heard:
                await until(lambda: "Recording has stopped" in str(heard.latest(HEALTH).get("reasons")))
                station.signal(signal.SIGINT)
                assert station.process.wait() == 0
            assert "exception" not in station.log_text and "survey.zip.set-aside-1" in station.log_text
    assert read_state(tmp_path / "survey.zip", pytest.fail).learnt == ()


@pytest.mark.slow
async def test_a_folder_that_cannot_be_made_stops_only_the_recording(tmp_path, absent_receiver, mosquitto):
    (tmp_path / "saved").write_text("in the way")
    config = f'[mqtt]\nport = {mosquitto.port}\n[recording]\nfolder = "saved"\n{absent_receiver}'
    with Subscriber(mosquitto.port) as heard, StationProcess(tmp_path, config) as station:
        outputs = await until(lambda: heard.latest(HEALTH).get("outputs"))
        assert outputs == {"mqtt": "ok", "recording": "failing"}
        assert station.logged("recording stopped")[0]["cause"] == "Not a directory"


@pytest.mark.slow
def test_a_taken_broker_port_exits_1_so_that_systemd_retries(tmp_path, absent_receiver):
    with socket.create_server(("127.0.0.1", 0)) as other:
        config = f"[broker]\nport = {other.getsockname()[1]}\n{absent_receiver}"
        with StationProcess(tmp_path, config) as station:
            assert station.process.wait() == 1
            assert "is taken" in station.log_text and "Traceback" not in station.log_text


@pytest.mark.slow
async def test_no_failed_reload_keeps_the_next_from_denying_a_feeder(tmp_path, mosquitto):
    port = free_port()
    config = f"[mqtt]\nport = {mosquitto.port}\n[mlat_clients]\nlisten = {port}\nallow_anyone = true\n"

    async def dial(opening):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(opening)
        return reader, writer

    def health_complains():
        return "last reload was refused" in str(heard.latest(HEALTH).get("reasons"))

    with Subscriber(mosquitto.port) as heard, StationProcess(tmp_path, config) as station:
        await until(lambda: station.logged("started"))
        alice = await Speaker.join(dial)
        mistakes = ['receivers_file = "~no-such-user/r.csv"\n', f'state_file = "{"x" * 5000}"\n']
        for count, mistake in enumerate(mistakes, 1):
            station.config.write_text(mistake + config)
            station.signal(signal.SIGHUP)
            await until(lambda count=count: station.log_text.count('"level": "error"') == count)
        await until(health_complains)
        station.config.write_text(config + 'deny = ["alice"]\n')
        station.signal(signal.SIGHUP)
        assert "mlat_clients.deny" in (await alice.next("deny"))[0]
        await until(lambda: not health_complains())
        alice.writer.close()


@pytest.mark.slow
async def test_a_killed_station_resumes_and_no_second_one_takes_its_state_file(tmp_path, feeds, mosquitto):
    config = f'state_file = "{tmp_path}/survey.zip"\n[mqtt]\nport = {mosquitto.port}\n'
    config += receiver_blocks(feeds.scenario.sites(), feeds.ports)
    (elsewhere := tmp_path / "second").mkdir()
    with Subscriber(mosquitto.port) as heard:
        with StationProcess(tmp_path, config):
            await fresh_tracks(heard)
            with StationProcess(elsewhere, config) as second:
                assert await asyncio.to_thread(second.process.wait) == 1
                assert "another station or replay is using this state file" in second.log_text
            await until((tmp_path / "survey.zip.checkpoint").exists)
        await until(lambda: heard.latest(HEALTH).get("status") == "offline")
        before = track_ids(tracking(heard))
        with StationProcess(tmp_path, config) as station:
            assert len(track_ids(await fresh_tracks(heard)) & before) >= 7
            assert "exception" not in station.log_text


@pytest.mark.slow
def test_after_compile_a_start_compiles_nothing(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    said = subprocess.run([*WAMSTATION, "compile"], env=os.environ | cache, capture_output=True, text=True, check=True)
    config = f"[broker]\nport = {free_port()}\n[tracking]\nmode_ac = true\n[mlat_clients]\nlisten = {free_port()}\n"
    with StationProcess(tmp_path, config, **cache) as station:
        wait_for(lambda: station.logged("started"))
        assert said.stdout.startswith("Compiled") and not station.logged("compiling")
