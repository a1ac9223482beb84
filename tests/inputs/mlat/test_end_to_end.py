"""What clients send, through the server, into the pipeline and into a recording."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from wamstation.base.modes.frames import to_hex
from wamstation.config.feeders import MlatClients
from wamstation.ingest.beast import BeastReader, encode
from wamstation.inputs.mlat.frames import Translator
from wamstation.inputs.mlat.server import MlatServer
from wamstation.pipeline import Pipeline
from wamstation.settings import Site, Tracking
from wamstation.simulate import Chunk, Simulation, Truth, random_scenario
from wamstation.simulate.trial import drive
from wamstation.storage.recording.reader import Recording
from wamstation.storage.recording.writer import Recorder

from tests.inputs.mlat.speaking import Speaker
from tests.support import until
from tests.support.trials import flights_inside, triangle

CLOCKS = {"12mhz": (12e6, None), "20mhz": (20e6, None), "gps": (1e9, "utc_midnight")}


def as_clients_report(scenario, announced=CLOCKS):
    """Only what a stock client forwards, stamped at the start of the frame."""
    clocks, readers = {r.name: r.clock for r in scenario.receivers}, defaultdict(BeastReader)
    for arrival_s, name, data in Simulation(scenario).chunks():
        readers[name].push(0, data, arrival_s)
        frames, translator, sent = readers[name].read(), Translator(*announced[clocks[name]]), b""
        for ticks, head, tail in zip(frames.ticks.tolist(), frames.head.tolist(), frames.tail.tolist(), strict=True):
            if clocks[name] == "gps":
                ticks = (ticks >> 30) * 10**9 + ticks % (1 << 30) - (64_000 if tail < 0 else 120_000)
            if head >> 51 != 17 or head >> 19 & 31 == 11:
                sent += translator.single({"t": ticks, "m": to_hex(head, tail)})
        yield Chunk(arrival_s, name, sent)


def test_clients_with_mixed_clocks_locate_aircraft_without_adsb():
    scenario = random_scenario(6, 12, 40).with_receiver(0, clock="gps").with_receiver(1, clock="20mhz")
    targets = {flight.icao for flight in scenario.flights if not flight.adsb}
    updates = drive(Pipeline(Tracking()), scenario.sites(), as_clients_report(scenario), scenario.epoch_s + 40)
    reports = [track for update in updates for track in update.tracks if track.icao in targets]
    assert {report.icao for report in reports} == targets
    assert {"rx000", "rx001"} <= {name for report in reports for name in report.receivers}
    assert np.median(Truth(scenario).errors_m(reports)) < 50


def test_three_radarcapes_that_announce_no_epoch_need_no_adsb_even_at_midnight():
    scenario = replace(triangle(flights_inside(4), clock="gps"), epoch_s=20_000 * 86_400 - 25.0)
    chunks = as_clients_report(scenario, {"gps": (1e9, None)})
    updates = list(drive(Pipeline(Tracking()), scenario.sites(), chunks, scenario.epoch_s + 40))
    reports = [track for update in updates for track in update.tracks if track.time > scenario.epoch_s + 15]
    assert len(reports) > 90 and np.median(Truth(scenario).errors_m(reports)) < 50
    assert not any(status.faults for update in updates for status in update.receivers)


async def test_a_client_is_recorded_as_a_beast_feed(started, dial, port, tmp_path):
    recorder = Recorder(tmp_path / "recording", 0)
    await recorder.start()
    server = await started(MlatServer(MlatClients(listen=port, allow=["alice"]), recorder))
    client = await Speaker.join(dial, privacy=True)
    client.send({"mlat": {"t": 5, "m": "5dabc123000000"}})
    client.writer.write_eof()
    await until(lambda: not server.feeders)
    await recorder.stop()
    recording, read = Recording(tmp_path / "recording"), []
    recording.deliver(1e10, lambda name, data, _: read.append((name, data)))
    assert recording.sites == [Site("alice", 50, 8, 100, private=True)]
    assert read == [("alice", encode(5, bytes.fromhex("5dabc123000000")))]
