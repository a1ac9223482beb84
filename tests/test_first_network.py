"""Runs the commands of the manual's first page, with the demo's feeds in place of the three receivers."""

import re
import shlex
import subprocess
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
from wamstation.config.receivers import read_list

from tests.support import WAMSTATION, free_port, listening, wait_for

PAGE = (Path(__file__).parents[1] / "docs" / "first-network.md").read_text()
# The page waits for ten minutes of traffic, of which this much will do here.
SHORTER = {"--duration 600": "--duration 30", "evaluate flights": "evaluate flights --skip 15"}


def block(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL))


@pytest.mark.slow
def test_a_first_network_is_planned_checked_run_surveyed_and_evaluated(tmp_path):
    first = next(port for port in range(21_000, 22_000, 8) if not any(map(listening, range(port, port + 8))))
    web_port, said = free_port(), {}
    (tmp_path / "station.toml").write_text(
        f"{block('toml')}[broker]\nport = {free_port()}\n".replace("8080", str(web_port))
    )
    (tmp_path / "receivers.csv").write_text(block("csv"))
    assert len(read_list(tmp_path / "receivers.csv", pytest.fail)) == 3

    def located():
        return b'"hex"' in build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{web_port}/data/aircraft.json").read()

    with subprocess.Popen(
        [*WAMSTATION, "demo", "--feeds-only", f"127.0.0.1:{first}"], stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            lines = [demo.stdout.readline() for _ in range(9)]
            chosen = [line for line in lines if line.startswith(("name", "mannheim", "koblenz", "fulda"))]
            (tmp_path / "receivers.csv").write_text("".join(chosen))
            for line in re.findall(r"^wamstation (.*)", block("sh"), re.MULTILINE):
                for long, short in SHORTER.items():
                    line = line.replace(long, short)
                command, verb = f"exec {shlex.join(WAMSTATION)} {line}", line.split()[0]
                with subprocess.Popen(command, shell=True, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
                    if verb == "run":
                        try:
                            wait_for(lambda: listening(web_port) and located())
                        finally:
                            process.terminate()
                    said[verb] = process.stdout.read()
                assert process.returncode == 0, line
        finally:
            demo.terminate()
    assert list(said) == ["plan", "check-config", "run", "record", "survey", "evaluate"]
    assert "cannot calibrate without ADS-B" in said["plan"] and len(read_list(tmp_path / "surveyed.csv")) == 3
    assert int(re.search(r"(\d+) m  median", said["evaluate"])[1]) < 300
    assert (tmp_path / "plan.html").exists() and (tmp_path / "evaluation.html").exists()
