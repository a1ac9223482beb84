import json
import os
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from wamstation.base.runtime.errors import InputError
from wamstation.cli import main
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import Simulation, Truth, random_scenario, roughen
from wamstation.simulate.trial import drive
from wamstation.storage.state.file import State, read_state, write_checkpoint, write_state
from wamstation.storage.state.guard import locked

from tests.support.trials import run_pipeline

BEFORE = roughen(random_scenario(6, 20, 150), seed=4)


@pytest.fixture(scope="module")
def before():
    return run_pipeline(BEFORE)


@pytest.fixture
def path(before, tmp_path):
    write_state(tmp_path / "survey.zip", State(before[1].learnt(), before[1].checkpoint()))
    return tmp_path / "survey.zip"


def restarted(path, sites):
    pipeline = Pipeline(Tracking(), read_state(path, pytest.fail).learnt)
    for site in sites:
        pipeline.add_receiver(site)
    return pipeline


@pytest.mark.slow
def test_a_restart_is_as_accurate_as_running_on_once_its_tracks_have_their_speed(path):
    scenario = replace(BEFORE, duration_s=215)
    chunks = list(Simulation(scenario).chunks())

    def median_m(state, from_s):
        mine = [chunk for chunk in chunks if chunk.arrival_s > scenario.epoch_s + from_s]
        pipeline = Pipeline(Tracking(), state.learnt, state.checkpoint)
        updates = drive(pipeline, scenario.sites(), mine, scenario.epoch_s + 215)
        reports = [report for update in updates for report in update.tracks if report.time > scenario.epoch_s + 170]
        return np.median(Truth(scenario).errors_m(reports))

    warm_m = median_m(read_state(path, pytest.fail), 150)
    assert warm_m < 1.15 * median_m(State(), 0) and warm_m < median_m(State(), 150)


def test_it_is_private_and_survives_a_restart_before_any_receiver_has_come(before, path):
    assert path.stat().st_mode & 0o077 == 0
    write_state(path, State(restarted(path, []).learnt()))
    (was,), (now,) = before[1].learnt(), read_state(path, pytest.fail).learnt
    assert now.antennas == was.antennas
    np.testing.assert_array_equal(now.terms, was.terms)
    np.testing.assert_array_equal(now.equations.information, was.equations.information)


def test_a_receiver_that_is_stated_elsewhere_is_learnt_afresh(before, path):
    sites = BEFORE.sites()
    pipeline = restarted(path, [replace(sites[0], height_m=sites[0].height_m + 1), *sites[1:]])
    assert before[1].roster.terms[0].any() and not pipeline.roster.terms[0].any()
    np.testing.assert_array_equal(pipeline.roster.terms[1:6], before[1].roster.terms[1:6])
    assert {each.site.name for each in pipeline.learnt()[0].antennas} == {site.name for site in sites[1:]}


def test_a_receiver_that_stays_away_for_weeks_is_forgotten(path):
    pipeline = restarted(path, BEFORE.sites()[:4])
    pipeline.advance(BEFORE.epoch_s + 30 * 86_400)
    assert len(pipeline.learnt()[0].antennas) == 4


def repacked(path, method=zipfile.ZIP_STORED, changes=None):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()} | (changes or {})
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)


def with_manifest(path, change):
    with zipfile.ZipFile(path) as archive:
        manifest = json.loads(archive.read("manifest.json"))
    change(manifest)
    repacked(path, changes={"manifest.json": json.dumps(manifest)})


def with_a_flipped_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(bytes(9000)), "not a zip file"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "not a zip file"),
        (with_a_flipped_bit, "CRC"),
        (lambda path: with_manifest(path, lambda m: m.update(version=2)), "not of version 1"),
        (lambda path: with_manifest(path, lambda m: m["patches"][0].pop("scatter_m")), "JSON is not valid"),
        (lambda path: repacked(path, zipfile.ZIP_BZIP2), "by a method that is not read"),
        (lambda path: repacked(path, zipfile.ZIP_DEFLATED, {"manifest.json": b" " * 2 * 10**7}), "wrong size"),
        (lambda path: os.truncate(path, 1 << 30), "larger than 512 MiB"),
        (lambda path: with_manifest(path, lambda m: m["patches"][0]["antennas"].pop()), "wrong size"),
    ],
)
def test_a_damaged_file_is_set_aside_whole_with_a_warning(path, damage, cause):
    damage(path)
    damaged, warnings = path.read_bytes(), []
    assert read_state(path, warnings.append) == State()
    assert cause in warnings[0] and "survey.zip.set-aside-1" in warnings[0]
    assert path.with_name("survey.zip.set-aside-1").read_bytes() == damaged and not path.exists()


def test_a_write_that_fails_leaves_the_old_file(before, path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    old = path.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        write_state(path, State())
    assert path.read_bytes() == old and list(path.parent.iterdir()) == [path]


def test_the_newest_checkpoint_is_read_and_a_clean_stop_leaves_one_file(before, path):
    first = read_state(path, pytest.fail)
    assert first.checkpoint == before[1].checkpoint() and first.checkpoint.tracks and first.checkpoint.soundings
    write_checkpoint(path, newer := first.checkpoint.later_by(10))
    assert read_state(path, pytest.fail).checkpoint == newer
    assert all(each.stat().st_mode & 0o077 == 0 for each in path.parent.iterdir())
    write_state(path, first)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(("text", "cause"), [("{", "not valid"), ('{"version": 2, "time_ns": 0}', "another version")])
def test_a_checkpoint_that_cannot_be_used_costs_nothing_of_the_survey(path, text, cause):
    repacked(path, changes={"checkpoint.json": text})
    state = read_state(path, (warnings := []).append)
    assert state.learnt and not state.checkpoint and cause in warnings[0] and path.exists()


def an_archive(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("manifest.json", '{"version": 1, "name": "an extension"}')


@pytest.mark.parametrize("make", [lambda path: path.write_text("[web]\n"), an_archive, os.mkfifo, Path.mkdir])
def test_what_never_was_a_state_file_is_refused_and_left_alone(tmp_path, make, capsys):
    make(mine := tmp_path / "mine")
    was = mine.stat()
    (config := tmp_path / "c.toml").write_text('state_file = "mine"\n[mlat_clients]\nlisten = 1\n')
    with pytest.raises(InputError, match="state file"):
        read_state(mine, pytest.fail)
    assert main(["check-config", str(config)]) == 2 and "state" in capsys.readouterr().err
    assert mine.stat().st_mtime_ns == was.st_mtime_ns and set(tmp_path.iterdir()) == {mine, config}


def test_one_that_may_not_be_read_is_refused_and_left_alone(path, monkeypatch):
    def forbidden(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "open", forbidden)  # root may read anything
    with pytest.raises(InputError, match="Permission denied"):
        read_state(path, pytest.fail)
    assert list(path.parent.iterdir()) == [path]


def test_an_empty_file_is_a_new_one(tmp_path):
    (tmp_path / "new.zip").touch()
    assert read_state(tmp_path / "new.zip", pytest.fail) == State()


def test_only_one_process_has_it_by_whatever_name(path):
    path.with_name("alias").symlink_to(path)
    with locked(path), pytest.raises(OSError, match="another station"), locked(path.with_name("alias")):
        pass
    with locked(path):
        assert path.exists()
