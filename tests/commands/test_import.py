import gzip
import json

import numpy as np
import pytest
from wamstation.base.geodesy import LIGHT_M_PER_NS, ground_distance_m, length, to_ecef
from wamstation.cli import main
from wamstation.config.receivers import read_sites
from wamstation.opensky import convert
from wamstation.simulate import random_scenario
from wamstation.simulate.paths import Paths
from wamstation.storage.recording.capture import Block, Capture

SCENARIO = random_scenario(6, 12, 50)
HEADER = "id,timeAtServer,aircraft,latitude,longitude,baroAltitude,geoAltitude,numMeasurements,measurements\n"
KINDS = ["Radarcape,TRUE", "GRX1090,TRUE", "SBS-3,FALSE", *["dump1090,FALSE"] * 3]
SENSORS = "serial,latitude,longitude,height,type,good\n9,0,0,0,dump1090,FALSE\n" + "".join(
    f"{serial},{each.lat},{each.lon},{each.height_m},{KINDS[serial]}\n"
    for serial, each in enumerate(SCENARIO.receivers)
)


def rows():
    """Two positions a second of each aircraft, the first's blank. They reach the server up to 1.2 s late."""
    rng = np.random.default_rng(0)
    flight, time_s = np.arange(1200) % 12, np.sort(rng.uniform(0, 50, 1200))
    lat, lon, height_m = Paths(SCENARIO.flights).at(flight, time_s)
    sites = np.array([to_ecef(each.lat, each.lon, each.height_m) for each in SCENARIO.receivers])
    ns = time_s[:, None] * 1e9 + 1.00016 * length(to_ecef(lat, lon, height_m)[:, None] - sites) / LIGHT_M_PER_NS
    tick_ns = np.array([1, 1, 50, *[1000 / 12] * 3])
    ns = (ns * (1 + np.array([0, 0, 3, -20, 35, 8]) * 1e-6) / tick_ns).round() * tick_ns
    ns += [0, -120_600, 7e9, -3e9, 41, 5e13]
    server_s = time_s + rng.uniform(0, 1.2, 1200)
    for i in np.argsort(server_s):
        heard = [[serial, int(each), 50] for serial, each in enumerate(ns[i])] + [[9, 1, 1]]
        place = f"{lat[i]},{lon[i]}" if flight[i] else ","
        yield f'{i},{server_s[i]},{flight[i] + 1},{place},{height_m[i]},,7,"{json.dumps(heard)}"\n'


def imported(folder, text, *options, sensors=SENSORS, name="out"):
    (folder / "m.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    (folder / "s.csv").write_text(sensors)
    return main(
        ["import", "opensky", str(folder / "m.csv"), "--sensors", str(folder / "s.csv"), str(folder / name), *options]
    )


@pytest.mark.slow
def test_both_kinds_of_clock_locate_an_aircraft_whose_positions_are_blank(tmp_path, monkeypatch):
    monkeypatch.setattr(convert, "BLOCK_ROWS", 200)
    assert imported(tmp_path, gzip.compress((HEADER + "".join(rows())).encode())) == 0
    assert [each.clock for each in read_sites(tmp_path / "out" / "receivers.csv")] == [
        "gps",
        "gps",
        "20mhz",
        *["12mhz"] * 3,
    ]
    ticks = Block.join(list(Capture(tmp_path / "out" / "sensor4.beast").blocks())).ticks
    assert len(ticks) == 1200 and (np.diff(ticks) > 0).all()
    assert main(["replay", str(tmp_path / "out"), "--out", str(tmp_path / "t"), "--quiet"]) == 0
    reports = [json.loads(line) for line in (tmp_path / "t").read_text().splitlines()][-200:]
    assert {(each["icao"] == "000001", each["adsb_check"]) for each in reports} == {(True, "none"), (False, "agrees")}
    last = [each for each in reports if each["icao"] == "000001"][-1]
    lat, lon, _ = Paths(SCENARIO.flights).at(np.zeros(101, int), np.linspace(49, 51, 101))
    assert ground_distance_m(last["lat"], last["lon"], lat, lon).min() < 300


def test_a_bad_row_is_counted_and_named_and_costs_no_other(tmp_path, capsys):
    good = list(rows())[:100]
    cells = good[50].split(",")
    bad = ['1,2,"3\n', good[50].replace("[[", "[[x"), ",".join([*cells[:3], "91", *cells[4:]])]
    bad += [",".join([cells[0], "3000", *cells[2:]])]
    assert (
        imported(tmp_path, HEADER + "".join(good[:50] + bad + good[50:]), sensors=SENSORS + "7,50,8,1e5,x,FALSE\n") == 0
    )
    said = capsys.readouterr().err
    causes = "it has not as many", "measurements is not", "latitude is out of range", "it is out of the order"
    assert all(f"m.csv: line {line} is left out: {cause}" in said for line, cause in enumerate(causes, 52))
    assert "s.csv: line 9 is left out" in said and "Imported 100 rows" in said
    assert "Left out 4 bad rows, and 100 receptions" in said


def test_a_span_and_an_area_choose_rows_and_sensors_and_a_saved_form_changes_nothing(tmp_path):
    first, text = SCENARIO.receivers[0], HEADER + "".join(rows())
    options = "--from", "10", "--to", "20", "--area", f"{first.lat},{first.lon},1"
    assert imported(tmp_path, text, *options) == 0
    assert [each.name for each in read_sites(tmp_path / "out" / "receivers.csv")] == ["sensor0"]
    seconds = Block.join(list(Capture(tmp_path / "out" / "sensor0.beast").blocks())).ticks >> 30
    assert 9 <= seconds.min() + 1 <= 10 and seconds.max() == 19
    assert imported(tmp_path, "\ufeff" + text.upper().replace("\n", "\r\n\r\n"), *options, name="again") == 0
    assert (tmp_path / "again" / "sensor0.beast").read_bytes() == (tmp_path / "out" / "sensor0.beast").read_bytes()


def test_it_refuses_what_would_make_nothing_or_overwrite_something(tmp_path, capsys):
    text = HEADER + "".join(list(rows())[:20])
    assert (
        imported(tmp_path, SENSORS)
        == imported(tmp_path, text, "--area", "-33,151,50")
        == imported(tmp_path, HEADER)
        == 2
    )
    assert not (tmp_path / "out").exists() and (imported(tmp_path, text), imported(tmp_path, text)) == (0, 2)
    said = capsys.readouterr().err
    assert all(
        each in said for each in ("no column timeAtServer", "within --area", "no good row", "not an empty folder")
    )


def test_real_rows_of_locards_are_all_taken(shared, tmp_path, capsys):
    folder = shared / "data" / "locards"
    assert imported(tmp_path, (folder / "set_1.csv").read_text(), sensors=(folder / "sensors.csv").read_text()) == 0
    assert "1,810 receptions at 26 sensors. Left out 0 bad rows" in capsys.readouterr().err


def test_a_grx1090_is_put_on_the_radarcapes_time(tmp_path):
    assert imported(tmp_path, HEADER + "".join(list(rows())[:200])) == 0
    radarcape, grx = (Block.join(list(Capture(tmp_path / "out" / f"sensor{n}.beast").blocks())).ticks for n in (0, 1))
    assert (
        imported(
            tmp_path, HEADER + "".join(list(rows())[:200]), sensors=SENSORS.replace("GRX1090", "Radarcape"), name="raw"
        )
        == 0
    )
    raw = Block.join(list(Capture(tmp_path / "raw" / "sensor1.beast").blocks())).ticks
    assert np.median(grx - raw) == 120_600 and len(grx) == len(radarcape)
