import json
import re
import socket
import subprocess
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
from wamstation.commands.demo.scenario import MODE_AC_SQUAWK, demo_scenario
from wamstation.commands.demo.table import MAX_ROWS, TrackTable
from wamstation.config.receivers import read_sites
from wamstation.messages import TrackReport, Update
from wamstation.simulate import Truth

from tests.support import WAMSTATION, wait_for
from tests.support.mqtt import Subscriber


@pytest.mark.slow
def test_it_shows_tracks_with_their_error_though_its_ports_are_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        command = [*WAMSTATION, "demo", "--duration", "90", "--mqtt-port", port, "--web-port", port]
        with subprocess.Popen(
            command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        ) as demo:
            try:
                shown = ""
                while not (summary := re.search(r"(\d+) aircraft located, median error (\d+) m", shown)):
                    line = demo.stdout.readline()
                    assert line, shown
                    shown += line
                url, mqtt_port = re.search(r"Display +(\S+)\n.* -p (\d+)", shown).groups()
                assert json.load(build_opener(ProxyHandler({})).open(url + "data/aircraft.json"))["aircraft"]
                with Subscriber(int(mqtt_port)) as heard:
                    wait_for(lambda: heard.on("wam/main/tracks/+"))
            finally:
                demo.terminate()
            assert "Traceback" not in demo.stdout.read()
    assert demo.returncode == 0
    assert int(summary[2]) < 500


def test_the_compose_receiver_list_is_that_of_the_demo():
    assert read_sites(Path(__file__).parents[2] / "config" / "receivers.csv") == demo_scenario().sites()


def test_a_full_table_shows_the_mode_ac_aircraft_with_its_error(capsys):
    scenario = demo_scenario()
    truth, time, reports = Truth(scenario), scenario.epoch_s + 1, []
    for flight in scenario.flights_between(1, 2):
        lat, lon, _ = truth.position(flight.icao, time)
        own = {"icao": "ffffff", "mode_ac": True, "squawk": flight.squawk} if flight.mode_ac else {"icao": flight.icao}
        common = {"time": time, "r95_m": 50, "status": "tracking", "adsb_check": "none"}
        reports.append(TrackReport(lat=lat + 0.001, lon=lon, **common, **own))
    TrackTable(truth, "").offer(Update(tracks=reports))
    assert len(reports) > MAX_ROWS
    assert re.search(rf"^ffffff  A/C {MODE_AC_SQUAWK} .* 111  none$", capsys.readouterr().out, re.MULTILINE)
