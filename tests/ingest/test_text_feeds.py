import random
from itertools import pairwise

import pytest
from wamstation.base.modes.frames import to_hex
from wamstation.ingest.beast import BeastReader, Tally, encode
from wamstation.pipeline import Pipeline
from wamstation.settings import Site, Tracking
from wamstation.simulate import Chunk, faults, random_scenario
from wamstation.simulate.trial import drive, run_trial

from tests.support.text import HTTP, JSON, SBS, UNTIMED_AVR
from tests.support.trials import faults_named

LONG, SHORT = "8d40621d58c382d690c8ac2863a7", "5d1a1a1a000000"
SENT = [(0x1A_0000_001A + n, frame) for n, frame in enumerate([LONG, SHORT] * 20)]
BINARY = b"".join(encode(ticks, bytes.fromhex(frame)) for ticks, frame in SENT)
SCENARIO = random_scenario(6, 12, 25)


def lines(form):
    return "".join(form.format(*each) for each in SENT).encode()


def read(*streams, longest):
    """Each stream is one connection, cut at random."""
    reader, rng = BeastReader(), random.Random(1)
    for stream in streams:
        cuts = [0]
        while cuts[-1] < len(stream):
            cuts.append(cuts[-1] + rng.randint(1, longest))
        for start, stop in pairwise(cuts):
            reader.push(0, stream[start:stop], 0.0)
    got = reader.read()
    return list(zip(got.ticks.tolist(), map(to_hex, got.head.tolist(), got.tail.tolist()), strict=True)), reader


@pytest.mark.parametrize("longest", [1, 7, 100, 10_000])
@pytest.mark.parametrize("form", ["@{:012X}{};\n", "@{:012x}{};\r\n", "%{:012X}{};\n\r", "<{:012X}1A{};\n"])
def test_timed_lines_give_their_frames_however_they_are_cut(form, longest):
    frames, reader = read(lines(form), longest=longest)
    assert frames == SENT
    assert reader.tally[0, Tally.GARBAGE_BYTES] < 45  # the first line, before it was known for one


@pytest.mark.parametrize("longest", [1, 7, 10_000])
def test_a_port_may_change_its_form(longest):
    frames, reader = read(SBS, BINARY, lines("@{:012X}{};\n"), HTTP, BINARY, longest=longest)
    assert frames == SENT * 3 and not reader.text.forms


def test_heartbeats_mode_ac_and_damage_are_counted_as_in_beast():
    text = f"*0000;\n@0000000000017700;\n@000000000002{SHORT};\n@00000000X003{SHORT};\n*{SHORT};\n".encode()
    frames, reader = read(text, longest=10_000)
    assert frames == [(2, SHORT), (0, SHORT)]
    assert reader.tally[0, [Tally.HEARTBEATS, Tally.MODE_AC, Tally.GARBAGE_BYTES]].tolist() == [1, 1, 28]


def test_an_avr_feed_gives_the_same_tracks():
    trial = run_trial(SCENARIO.with_receiver(1, output="avr"))
    assert any("rx001" in report.receivers for report in trial.reports)
    assert trial.reports == run_trial(SCENARIO).reports and not faults_named(trial)


def test_a_damaged_avr_feed_is_corrupt_and_an_untimed_one_is_named():
    scenario = SCENARIO.with_receiver(1, output="avr", faults=(faults.CorruptBytes(),))
    trial = run_trial(scenario.with_receiver(2, output="untimed_avr"))
    assert faults_named(trial) == {"rx001": {"corrupt_stream"}, "rx002": {"wrong_format"}}
    assert trial.statuses("rx001")[-1].state == "synchronised"


def statuses(chunks, until_s, connected=True):
    pipeline, site = Pipeline(Tracking()), Site("a", 50, 8, 100)
    pipeline.add_receiver(site)
    pipeline.set_connected("a", connected)
    return [status for update in drive(pipeline, [], chunks, until_s) for status in update.receivers]


@pytest.mark.parametrize(
    ("text", "words"), [(SBS, "SBS"), (JSON, "JSON"), (HTTP, "web server"), (UNTIMED_AVR, "no timestamps")]
)
def test_other_text_is_named_with_the_port_to_use(text, words):
    status = statuses([Chunk(1000.0 + n, "a", text) for n in range(12)], 1012)[-1]
    assert status.faults == ["wrong_format"]
    assert words in status.advice and "port 30005" in status.advice


def test_a_web_server_that_hangs_up_is_named_until_it_stops_answering():
    told = statuses([Chunk(1000.0, "a", HTTP), Chunk(1015.0, "a", HTTP)], 1130, connected=False)
    assert {"web server" in status.advice for status in told if 1010 < status.time < 1100} == {True}
    assert "not connected" in told[-1].advice


def test_a_port_that_is_put_right_is_not_then_called_corrupt():
    chunks = [
        Chunk(1000.0 + n, "a", SBS * 50 if n < 13 else encode(12_000_000 * (n + 1), bytes.fromhex(LONG)))
        for n in range(60)
    ]
    assert {bool(status.faults) for status in statuses(chunks, 1060) if status.time > 1020} == {False}
