import csv
import io
from dataclasses import replace

import pytest
from wamstation.cli import main
from wamstation.config.receivers import read_sites, write_sites
from wamstation.simulate import faults, random_scenario, write_recording
from wamstation.storage.state.file import read_state

from tests.support.trials import site_errors_m

SCENARIO = random_scenario(7, 20, 50).with_receiver(1, faults=(faults.Misplaced(east_m=300),))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey") / "recording"
    write_recording(SCENARIO.with_receiver(6, detection=0.0), folder)
    sites = SCENARIO.sites()
    write_sites(folder / "receivers.csv", [replace(sites[0], private=True), *sites[1:]])
    return folder


def test_the_printed_list_is_corrected_and_ready_to_use(folder, tmp_path, capsys):
    assert main(["survey", str(folder), "--include-private"]) == 0
    said = capsys.readouterr()
    (tmp_path / "new.csv").write_text(said.out)
    sites = read_sites(tmp_path / "new.csv", pytest.fail)
    assert site_errors_m(SCENARIO, sites).max() < 15
    assert sites[0].private and all(0 < site.accuracy_m < 30 for site in sites[:6])
    assert sites[6] == read_sites(folder / "receivers.csv")[6] and "rx006 is listed as it was stated" in said.err


def test_a_private_site_is_left_out_and_feeds_come_from_the_configuration(folder, tmp_path, capsys):
    (tmp_path / "c.toml").write_text('[[receivers]]\nname="rx002"\nhost="hill"\nlat=50\nlon=8\nheight_m=1\n')
    assert main(["survey", str(folder), "--config", str(tmp_path / "c.toml")]) == 0
    said = capsys.readouterr()
    rows = {row["name"]: row for row in csv.DictReader(io.StringIO(said.out))}
    assert "rx000" not in rows and "rx000 is private" in said.err
    assert (rows["rx002"]["host"], rows["rx002"]["port"]) == ("hill", "30005")
    (tmp_path / "new.csv").write_text(said.out)
    assert main(["check-config", str(tmp_path / "new.csv")]) == 0
    assert list(rows) == ["rx002"] and "\nrx001," in said.err, "the rest are listed apart"


def test_a_replay_can_prepare_a_state_file(folder, tmp_path):
    assert main(["replay", str(folder), "--state", str(tmp_path / "survey.zip"), "--quiet"]) == 0
    assert len(read_state(tmp_path / "survey.zip", pytest.fail).learnt[0].antennas) == 6
