import gzip
import json
import random
from dataclasses import replace

import pytest
from wamstation.cli import main
from wamstation.ingest.beast import REPLY, BeastReader, encode
from wamstation.simulate import Flight, Radar, Receiver, Scenario, faults, random_scenario, write_recording

from tests.support.text import HTTP, JSON, SBS, UNTIMED_AVR

SCENARIO = random_scenario(2, 9, 30)


@pytest.fixture
def inspect(capsys):
    def run(path):
        assert main(["inspect", str(path), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def capture(scenario, folder):
    write_recording(scenario, folder, arrivals=False)
    return folder / "rx000.beast"


@pytest.mark.parametrize("clock", ["12mhz", "20mhz", "gps"])
@pytest.mark.parametrize("adsb_share", [0, 2 / 3])
def test_a_healthy_capture(inspect, tmp_path, clock, adsb_share):
    scenario = random_scenario(2, 9, 30, adsb_share=adsb_share).with_receiver(
        0, clock=clock, faults=(faults.Wrap(at_s=9),)
    )
    summary = inspect(capture(scenario, tmp_path))
    assert (summary["clock_format"], summary["aircraft"], summary["aircraft_with_adsb"]) == (clock, 9, 9 * adsb_share)
    assert summary["duration_s"] == pytest.approx(30, abs=0.5)
    assert summary["advice"] == summary["dropped"] == {}


@pytest.mark.parametrize(
    "scenario, fault",
    [
        (SCENARIO.with_receiver(0, faults=(faults.Restart(at_s=10),)), "restarted"),
        (SCENARIO.with_receiver(0, faults=(faults.Step(at_s=10, size_s=-0.4),)), "clock_steps"),
        (SCENARIO.with_receiver(0, faults=(faults.Duplicates(delay_s=5e-6),)), "duplicates"),
        (SCENARIO.with_receiver(0, faults=(faults.LoopedResults(),)), "looped_results"),
        (SCENARIO.with_receiver(0, faults=(faults.CorruptBytes(share=0.005),)), "corrupt_stream"),
        (SCENARIO.with_receiver(1, stream="rx000"), "two_clocks"),
        (SCENARIO.with_receiver(0, beast_id=1).with_receiver(1, stream="rx000", beast_id=2), "several_ids"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_is_named_alone(inspect, tmp_path, scenario, fault):
    assert list(inspect(capture(scenario, tmp_path))["advice"]) == [fault]


@pytest.mark.parametrize("ticks, fault", [(0, "no_timestamps"), (12_345, "unknown_clock")])
def test_stamps_that_say_nothing(inspect, tmp_path, ticks, fault):
    (path := tmp_path / "a.beast").write_bytes(encode(ticks, bytes.fromhex("8d40621d58c382d690c8ac2863a7")) * 200)
    assert list(inspect(path)["advice"]) == [fault]


def test_avr_text_gives_the_same(inspect, tmp_path):
    binary = inspect(capture(SCENARIO, tmp_path))
    text = inspect(capture(SCENARIO.with_receiver(0, output="avr"), tmp_path))
    assert text.pop("size_bytes") > binary.pop("size_bytes")
    assert text == binary


def test_gzip_gives_the_same_and_text_says_it(inspect, tmp_path, capsys):
    path = capture(SCENARIO, tmp_path)
    (packed := tmp_path / "a.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert inspect(packed) == inspect(path)
    main(["inspect", str(packed)])
    text = capsys.readouterr().out
    assert "Clock     12 MHz\n" in text and "9, of which 6 send ADS-B" in text and "Nothing is wrong" in text


@pytest.mark.parametrize(
    "data, cause",
    [
        (None, "No such file"),
        (b"", "is empty"),
        (UNTIMED_AVR * 9, "Its feed is AVR text with no timestamps, as on port 30002: use the decoder's Beast"),
        (SBS * 9, "Its feed is SBS"),
        (JSON * 9, "Its feed is JSON"),
        (HTTP, "Its feed is the answer of a web server"),
        (random.Random(1).randbytes(500_000), "holds neither Beast frames nor AVR lines"),
    ],
    ids=["missing", "empty", "untimed AVR", "SBS", "JSON", "HTTP", "noise"],
)
def test_what_is_no_capture_is_refused(tmp_path, capsys, data, cause):
    path = tmp_path / "a.beast"
    if data is not None:
        path.write_bytes(data)
    assert main(["inspect", str(path)]) == 2
    assert capsys.readouterr().err.startswith(f"{path}: {cause}")


def test_the_real_captures(inspect, shared):
    helsinki, ulss7 = (inspect(shared / "data/captures" / name) for name in ("helsinki.beast", "ulss7.beast"))
    assert helsinki["records"].items() >= {"long": 46_450, "short": 7989, "heartbeats": 5, "mode_ac": 0}.items()
    assert (helsinki["clock_format"], helsinki["duration_s"], helsinki["advice"]) == ("12mhz", 899.9, {})
    assert ulss7["records"].items() >= {"long": 3986, "short": 4942, "mode_ac": 5026}.items()
    assert (ulss7["clock_format"], ulss7["duration_s"], list(ulss7["advice"])) == ("12mhz", 60.9, ["duplicates"])
    assert ulss7["dropped"]["duplicate"] == pytest.approx((3986 + 4942) / 2, abs=5)
    assert helsinki["mode_ac_match"] is None and ulss7["mode_ac_match"]["replies"] == 5026
    assert ulss7["mode_ac_match"]["share"] > 10 * ulss7["mode_ac_match"]["chance_share"] > 0


def replies_in(path):
    reader = BeastReader(mode_ac=True)
    reader.push(0, path.read_bytes(), 0.0)
    frames = reader.read()
    return frames.take(frames.tail == REPLY)


def test_the_reader_gives_the_replies_of_a_real_capture(shared):
    replies = replies_in(shared / "data/captures/ulss7.beast")
    assert len(replies) == 5026 and not (replies.head & 0x8808).any()


def under_radar(*flights, **receiver):
    receiver = Receiver("rx000", 50, 8.5, garbled_share=0, **receiver)
    return Scenario((receiver,), flights, duration_s=150, radars=(Radar(50, 8),))


MODE_S = Flight("abc123", 50.3, 8.5, squawk="1234", adsb=True)


@pytest.mark.parametrize("block_bytes", [1 << 20, 3000])
@pytest.mark.parametrize(
    "receiver", [{}, {"clock": "gps"}, {"faults": (faults.Wrap(at_s=70),)}, {"faults": (faults.Restart(at_s=70),)}]
)
def test_the_share_of_replies_that_match_mode_s(inspect, tmp_path, monkeypatch, receiver, block_bytes):
    monkeypatch.setattr("wamstation.storage.recording.capture._BLOCK_BYTES", block_bytes)
    other = Flight("000001", 49.7, 8.5, height_m=3000, squawk="7000", mode_ac=True)
    path = capture(under_radar(MODE_S, other, **receiver), tmp_path)
    code, match = replies_in(path).head, inspect(path)["mode_ac_match"]
    by_squawk, by_altitude = (code == 0x1234).mean(), (code == 0x1624).mean()  # 32,000 ft
    assert match["replies"] == len(code) and min(by_squawk, by_altitude) > 0.2
    shares = match["squawk_share"], match["altitude_share"], match["share"]
    assert shares == pytest.approx((by_squawk, by_altitude, by_squawk + by_altitude), abs=1e-4)


def test_a_squawk_matches_only_at_about_its_time(inspect, tmp_path):
    other = Flight("000001", 49.7, 8.5, height_m=3000, squawk="1234", mode_ac=True, start_s=80)
    early = under_radar(replace(MODE_S, end_s=40), other)
    path = capture(early, tmp_path)
    share = (replies_in(path).ticks < 1060 * 12e6).mean()
    assert inspect(path)["mode_ac_match"]["share"] == pytest.approx(share, abs=1e-4) and 0.2 < share < 0.5


def test_random_replies_match_as_often_as_chance_says(inspect, tmp_path, capsys):
    path = capture(random_scenario(1, 40, 30).with_receiver(0, false_replies_per_s=1000), tmp_path)
    match = inspect(path)["mode_ac_match"]
    assert match["share"] == pytest.approx(match["chance_share"], rel=0.15) and match["share"] > 0.01
    main(["inspect", str(path)])
    assert f"Mode A/C  {100 * match['share']:.1f} % of {match['replies']:,} replies match" in capsys.readouterr().out
