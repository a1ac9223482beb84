import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import Simulation, Truth, random_scenario, roughen
from wamstation.simulate.trial import drive
from wamstation.storage.state.file import read_state, write_state

from tests.support.trials import run_pipeline

BEFORE = roughen(random_scenario(6, 20, 150), seed=4)


@pytest.fixture(scope="module")
def before():
    return run_pipeline(BEFORE)


@pytest.fixture
def path(before, tmp_path):
    write_state(tmp_path / "survey.zip", before[1].learnt())
    return tmp_path / "survey.zip"


def restarted(path, sites):
    pipeline = Pipeline(Tracking(), read_state(path, pytest.fail))
    for site in sites:
        pipeline.add_receiver(site)
    return pipeline


@pytest.mark.slow
def test_a_restart_is_as_accurate_as_running_on_once_its_tracks_have_their_speed(path):
    scenario = replace(BEFORE, duration_s=215)
    chunks = list(Simulation(scenario).chunks())

    def median_m(learnt, from_s):
        mine = [chunk for chunk in chunks if chunk.arrival_s > scenario.epoch_s + from_s]
        updates = drive(Pipeline(Tracking(), learnt), scenario.sites(), mine, scenario.epoch_s + 215)
        reports = [report for update in updates for report in update.tracks if report.time > scenario.epoch_s + 170]
        return np.median(Truth(scenario).errors_m(reports))

    warm_m = median_m(read_state(path, pytest.fail), 150)
    assert warm_m < 1.15 * median_m((), 0) and warm_m < median_m((), 150)


def test_it_is_private_and_survives_a_restart_before_any_receiver_has_come(before, path):
    assert path.stat().st_mode & 0o077 == 0
    write_state(path, restarted(path, []).learnt())
    (was,), (now,) = before[1].learnt(), read_state(path, pytest.fail)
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


def with_manifest(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(parts["manifest.json"])
    change(manifest)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (parts | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, data)


def with_a_flipped_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(b""), "not a zip file"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "not a zip file"),
        (with_a_flipped_bit, "CRC"),
        (lambda path: with_manifest(path, lambda m: m.update(version=2)), "not of version 1"),
        (lambda path: with_manifest(path, lambda m: m["patches"][0].pop("scatter_m")), "manifest is not valid"),
        (lambda path: with_manifest(path, lambda m: m["patches"][0]["antennas"].pop()), "wrong size"),
    ],
)
def test_a_damaged_file_is_set_aside_whole_with_a_warning(path, damage, cause):
    damage(path)
    damaged, warnings = path.read_bytes(), []
    assert read_state(path, warnings.append) == ()
    assert cause in warnings[0] and "survey.zip.set-aside-1" in warnings[0]
    assert path.with_name("survey.zip.set-aside-1").read_bytes() == damaged and not path.exists()


def test_a_write_that_fails_leaves_the_old_file(before, path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    old = path.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        write_state(path, ())
    assert path.read_bytes() == old and list(path.parent.iterdir()) == [path]
