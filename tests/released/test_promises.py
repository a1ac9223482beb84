"""What a release offered keeps working, and what it stored still opens whole."""

import json
import re
from collections import Counter
from pathlib import Path

import pytest
from wamstation import simulate
from wamstation.base.geodesy import length, to_ecef
from wamstation.cli import main
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate.trial import run_trial
from wamstation.storage.recording.reader import Recording

RELEASE = Path(__file__).with_name("ab4095f")
SAID = json.loads((RELEASE / "said.json").read_text("utf-8"))
FASTEST_M_PER_S = 300.0
SIMULATOR = {
    *("Chunk", "Flight", "Leg", "LiveFeeds", "Receiver", "Region", "Scenario", "Simulation", "Traffic", "Truth"),
    *("faults", "random_flights", "random_receivers", "random_scenario", "write_recording"),
}


def part_of(now, was):
    """`now`, without the keys that have been added since `was`."""
    if isinstance(was, dict):
        return {key: part_of(now[key], value) for key, value in was.items()}
    return [part_of(*pair) for pair in zip(now, was, strict=True)] if isinstance(was, list) else now


@pytest.mark.parametrize("command", SAID["flags"])
def test_every_command_keeps_its_flags(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert set(SAID["flags"][command].split()) <= set(re.findall("--[a-z-]+", capsys.readouterr().out))


@pytest.mark.parametrize("name", SAID["understood"])
def test_a_stored_configuration_means_what_it_meant(capsys, monkeypatch, name):
    monkeypatch.chdir(RELEASE)
    assert main(["check-config", "--show", name]) == 0
    shown, warnings = capsys.readouterr()
    assert part_of(json.loads(shown), SAID["understood"][name]) == SAID["understood"][name] and not warnings


def test_a_stored_recording_is_read_to_its_last_byte():
    recording, read = Recording(RELEASE / "recording", pytest.fail), Counter()
    while recording.next_s < float("inf"):
        recording.deliver(recording.next_s, lambda name, data, _: read.update({name: len(data)}))
    assert read == SAID["bytes"]
    assert [site.name for site in recording.sites if site.private] == ["rx000"]


def test_a_stored_recording_replays_to_the_same_aircraft_in_the_same_places(capsys):
    assert main(["replay", str(RELEASE / "recording"), "--out", "-", "--quiet"]) == 0
    reports = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert {key for report in reports for key in report} >= set(SAID["report_keys"].split())
    assert {name for report in reports for name in report["receivers"]} == SAID["bytes"].keys()
    last = {report["icao"]: report for report in reports if report["status"] == "tracking"}
    assert last.keys() == SAID["last_reports"].keys()
    for icao, (time_s, lat, lon, r95_m) in SAID["last_reports"].items():
        now = last[icao]
        apart_m = length(to_ecef(lat, lon, 0.0) - to_ecef(now["lat"], now["lon"], 0.0))
        assert abs(now["time"] - time_s) <= 2
        assert apart_m < r95_m + now["r95_m"] + FASTEST_M_PER_S * abs(now["time"] - time_s)


def test_the_python_in_its_manual_still_runs():
    assert SIMULATOR.issubset(vars(simulate))
    scenario = simulate.random_scenario(receivers=8, aircraft=20, duration_s=30, adsb_share=0)
    trial = run_trial(scenario)
    assert json.loads(trial.reports[-1].to_json())["schema"] == 1 and len(trial.errors_m) == len(trial.reports)

    pipeline, recording, tracks = Pipeline(Tracking()), Recording(RELEASE / "recording"), []
    for site in recording.sites:
        pipeline.add_receiver(site)
    while (now_s := recording.next_s) < float("inf"):
        recording.deliver(now_s, pipeline.feed)
        if now_s >= pipeline.due_s:
            tracks += pipeline.advance(now_s).tracks
    assert {track.icao for track in tracks} == SAID["last_reports"].keys()
