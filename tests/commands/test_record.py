import asyncio
import math
import signal

import pytest
from wamstation.ingest.beast import BeastReader, Tally
from wamstation.simulate import LiveFeeds, Simulation, random_scenario
from wamstation.storage.recording.reader import Recording

from tests.support import WAMSTATION, until
from tests.support.station import receiver_blocks


@pytest.mark.slow
async def test_it_saves_each_feed_untouched(tmp_path):
    feeds = LiveFeeds(random_scenario(receivers=3, aircraft=10, duration_s=600))
    await feeds.start()
    config, folder = tmp_path / "station.toml", tmp_path / "saved"
    config.write_text(receiver_blocks(feeds.scenario.sites(), feeds.ports))
    process = await asyncio.create_subprocess_exec(*WAMSTATION, "record", "--config", config, folder)
    try:
        await until(lambda: sum(path.stat().st_size > 200 for path in folder.glob("*.beast")) == 3)
    finally:
        process.send_signal(signal.SIGTERM)
        assert await process.wait() == 0
        await feeds.stop()

    recording, chunks = Recording(folder), []
    recording.deliver(1e10, lambda *chunk: chunks.append(chunk))
    assert (recording.sites, recording.next_s) == (feeds.scenario.sites(), math.inf)
    simulation, sent = Simulation(feeds.scenario), []
    while simulation.time_s < max(time for *_, time in chunks) - feeds.scenario.epoch_s + 1:
        sent += simulation.advance(0.5)
    for site in recording.sites:
        saved = b"".join(data for name, data, _ in chunks if name == site.name)
        assert saved and saved in b"".join(data for _, name, data in sent if name == site.name)


@pytest.mark.slow
@pytest.mark.parametrize("mode_ac", [False, True])
async def test_it_asks_for_mode_ac_only_when_told_to(tmp_path, mode_ac):
    feeds = LiveFeeds(random_scenario(receivers=1, aircraft=60, duration_s=600, radars=3))
    await feeds.start()
    config, capture = tmp_path / "station.toml", tmp_path / "saved" / "rx000.beast"
    config.write_text(receiver_blocks(feeds.scenario.sites(), feeds.ports) + "\n[tracking]\nmode_ac = true\n" * mode_ac)
    process = await asyncio.create_subprocess_exec(*WAMSTATION, "record", "--config", config, capture.parent)
    try:
        await until(lambda: capture.exists() and capture.stat().st_size > 10_000)
    finally:
        process.send_signal(signal.SIGTERM)
        assert await process.wait() == 0
        await feeds.stop()
    reader = BeastReader()
    reader.push(0, capture.read_bytes(), 0.0)
    assert len(reader.read()) > 100 and (reader.tally[0, Tally.MODE_AC] > 0) == mode_ac
