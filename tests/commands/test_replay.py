import csv
import gzip
import json
import shutil
import subprocess
import sys

import pytest
from jsonschema import Draft202012Validator
from wamstation.cli import main
from wamstation.config.schemas import schema
from wamstation.simulate import random_scenario, write_recording

SCENARIO = random_scenario(receivers=6, aircraft=10, duration_s=24)


def replayed(folder, out):
    assert main(["replay", str(folder), "--out", str(out), "--messages", str(out.with_suffix(".messages"))]) == 0
    return out.read_bytes()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    write_recording(SCENARIO, folder / "recording")
    assert replayed(folder / "recording", folder / "tracks.jsonl").count(b"\n") > 50
    return folder


@pytest.fixture
def copy(original, tmp_path):
    return shutil.copytree(original / "recording", tmp_path / "recording")


@pytest.mark.slow
def test_another_process_gives_the_same_bytes_and_loads_no_network_library(original):
    script = (
        "import sys; from wamstation.cli import main; main(sys.argv[1:]);"
        "sys.exit(str({'aiohttp', 'aiomqtt', 'amqtt', 'prometheus_client'} & set(sys.modules)))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script, "replay", original / "recording", "--out", "-"], capture_output=True
    )
    assert run.stdout == (original / "tracks.jsonl").read_bytes()
    assert run.stderr.decode().endswith(" reports.\nset()\n")


def test_no_report_depends_on_what_arrived_later(original, copy):
    cut_s = SCENARIO.epoch_s + 18
    for path in copy.glob("*.arrivals"):
        header, *rows = path.read_text().splitlines(keepends=True)
        path.write_text(header + "".join(row for row in rows if float(row.split(",")[0]) <= cut_s))
    whole, cut = (original / "tracks.jsonl").read_bytes().splitlines(), replayed(copy, copy / "out").splitlines()
    published_before = sum(json.loads(line)["time"] < cut_s - 2 for line in whole)
    assert published_before > 20
    assert cut[:published_before] == whole[:published_before]


def test_a_gzipped_recording_gives_the_same_bytes(original, copy):
    for path in [*copy.glob("*.beast"), *copy.glob("*.arrivals")]:
        path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    assert replayed(copy, copy / "out") == (original / "tracks.jsonl").read_bytes()


def test_a_gap_of_a_year_is_jumped(copy):
    with (copy / "rx000.arrivals").open("a") as file:
        file.write(f"{SCENARIO.epoch_s + 3e7},{(copy / 'rx000.beast').stat().st_size}\n")
    replayed(copy, copy / "out")
    assert (copy / "out.messages").read_text().count("/health") < 100


def test_every_payload_fits_its_schema(original):
    names = {"receivers": "receiver", "health": "health", "events": "event", "unlocated": "unlocated"}
    payloads = [("track", json.loads(line)) for line in (original / "tracks.jsonl").read_text().splitlines()]
    for line in map(json.loads, (original / "tracks.messages").read_text().splitlines()):
        payloads.append((names[line["topic"].split("/")[2]], line["payload"]))
    validators = {name: Draft202012Validator(schema(name)) for name in {name for name, _ in payloads}}
    assert validators.keys() >= {"track", "receiver", "health", "unlocated"}
    for name, payload in payloads:
        validators[name].validate(payload)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("recording", "say where the results go"),
        ("nowhere --out old", "nowhere: not a folder"),
        (". --out old", "is not a recording, but holds 1"),
        ("recording --out recording/rx000.beast", "is part of a recording"),
        ("recording --out old --report no/page.html", "its folder does not exist"),
        ("recording --out /dev/full", "/dev/full: No space left"),
    ],
)
def test_a_mistake_is_named_and_no_file_is_lost(copy, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(copy.parent)
    (copy.parent / "old").write_text("kept")
    assert main(["replay", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert (copy.parent / "old").read_text() == "kept"


def test_the_budget_gives_the_parts_of_each_radius_of_one_aircraft(original, capsys):
    icao = SCENARIO.flights[0].icao
    assert main(["replay", str(original / "recording"), "--budget", icao.upper(), "--quiet"]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    reports = map(json.loads, (original / "tracks.jsonl").read_text().splitlines())
    live = [(r["time"], r["r95_m"]) for r in reports if r["icao"] == icao and r["status"] != "ended"]
    assert len(rows) > 10 and [(float(row["time"]), float(row["r95_m"])) for row in rows] == live
    assert all(0 < float(row["tracking_m"]) < float(row["r95_m"]) for row in rows)


@pytest.mark.parametrize(
    ("words", "cause"), [(["DLH4"], "six hex digits"), (["4a0001", "--out", "-"], "must be files")]
)
def test_a_budget_that_cannot_be_given_is_refused(original, capsys, words, cause):
    assert main(["replay", str(original / "recording"), "--budget", *words]) == 2
    assert cause in capsys.readouterr().err
