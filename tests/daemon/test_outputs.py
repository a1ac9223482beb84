"""Every output at once, behind the real pipeline."""

import asyncio
import socket
from dataclasses import replace

import aiohttp
from wamstation.base.runtime.tasks import running
from wamstation.config.outputs import OutputSections
from wamstation.daemon.outputs import build_outputs
from wamstation.outputs.report import Report
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import Simulation, random_scenario
from wamstation.simulate.trial import drive

from tests.support import free_port, until

DOCUMENTS = "metrics", "healthz", *(f"data/{name}.json" for name in ("aircraft", "tracks", "trails", "station"))


def test_nothing_is_on_until_it_is_configured():
    assert build_outputs(OutputSections(), "main") == []


async def test_a_private_receiver_is_named_and_its_position_reaches_no_output(tmp_path):
    scenario = random_scenario(receivers=6, aircraft=10, duration_s=17)
    scenario = scenario.with_receiver(0, lat=50.123412, lon=8.456712, height_m=234.567)
    private, *public = scenario.sites()
    chunks, until_s = Simulation(scenario).chunks(), scenario.epoch_s + scenario.duration_s
    web_port, sbs_port, report = free_port(), free_port(), Report("private")
    sections = OutputSections(
        asterix={"destination": free_port(socket.SOCK_DGRAM)},
        sbs_results={"listen": sbs_port},
        track_log={"path": tmp_path / "tracks.csv"},
        work_dir={"path": tmp_path},
        web={"listen": web_port},
    )
    outputs = build_outputs(sections, "main")
    async with running(outputs), aiohttp.ClientSession(f"http://127.0.0.1:{web_port}/") as session:
        reader, writer = await asyncio.open_connection("127.0.0.1", sbs_port)
        await until(lambda: outputs[1].consumers)
        for update in drive(Pipeline(Tracking()), [replace(private, private=True), *public], chunks, until_s):
            for output in *outputs, report:
                output.offer(update)
            await until(outputs[3]._waiting.empty)
        said = {name: await (await session.get(name)).text() for name in DOCUMENTS}
    said["sbs"] = (await reader.read()).decode()
    writer.close()
    report.write(tmp_path / "report.html")
    said |= {file.name: file.read_text("utf-8") for file in tmp_path.iterdir()}

    assert said["sbs"].startswith("MSG,3")
    assert all(private.name in said[name] for name in ("data/station.json", "tracks.csv", "report.html"))
    assert all(private.name in said[name] for name in ("sync.json", "clients.json"))
    assert f"{public[0].lat:.8f}"[:6] in said["data/station.json"]
    assert [
        name for name, text in said.items() if any(part in text for part in ("50.12341", "8.45671", "234.567"))
    ] == []
