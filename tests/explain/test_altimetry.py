import json

import pytest
from wamstation.cli import main
from wamstation.explain.altimetry import add_qnh_altitudes
from wamstation.messages import Selected
from wamstation.settings import Altimetry
from wamstation.simulate import random_scenario, write_recording

from tests.support.outputs import track


@pytest.mark.parametrize(
    ("feet", "configured_hpa", "own_hpa", "expected"),
    [
        (3000, 1030.0, 990.0, (3454, 1030, "configuration")),
        (3000, None, 990.0, (2359, 990, "aircraft")),
        (5300, None, 990.0, (4659, 990, "aircraft")),
        (4800, 1030.0, None, (None, None, None)),
        (3000, None, 1013.2, (None, None, None)),
        (3000, None, None, (None, None, None)),
        (None, 1030.0, None, (None, None, None)),
    ],
)
def test_an_altitude_on_qnh_is_given_up_to_the_transition_altitude(feet, configured_hpa, own_hpa, expected):
    report = track(pressure_altitude_ft=feet, selected=Selected(bits="0" * 14, pressure_hpa=own_hpa))
    add_qnh_altitudes([report], Altimetry(transition_altitude_ft=5000, qnh_hpa=configured_hpa))
    assert (report.qnh_altitude_ft, report.qnh_hpa, report.qnh_source) == pytest.approx(expected, abs=1)


@pytest.mark.slow
def test_a_replay_takes_it_from_the_configuration(tmp_path):
    write_recording(random_scenario(6, 12, 15).with_flight(0, icao="4b0001", height_m=2000, legs=()), tmp_path / "r")
    (tmp_path / "c.toml").write_text("[altimetry]\ntransition_altitude_ft = 10000\nqnh_hpa = 1003\n")
    assert (
        main(["replay", str(tmp_path / "r"), "--config", str(tmp_path / "c.toml"), "--out", str(tmp_path / "t")]) == 0
    )
    last = [each for each in map(json.loads, (tmp_path / "t").read_text().splitlines()) if each["icao"] == "4b0001"][-1]
    assert last["pressure_altitude_ft"] - last["qnh_altitude_ft"] == 281
