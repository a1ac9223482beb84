import json
from dataclasses import replace

import pytest
from wamstation.cli import main
from wamstation.config.receivers import write_sites
from wamstation.settings import Site

from tests.support.browser import browser, eventually, middle_of_colour, page_at
from tests.support.trials import place

SYDNEY = -33.9, 151.2


def sites(**places_km):
    return [Site(name, *place(*km, *SYDNEY), 50.0) for name, km in places_km.items()]


@pytest.fixture(autouse=True)
def lists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network = sites(a=(-30, -30), b=(30, -30), c=(0, 30), d=(1, 31), secret=(-90, 60))
    write_sites(tmp_path / "list.csv", [*network[:4], replace(network[4], private=True)])
    write_sites(tmp_path / "more.csv", sites(beside=(2, 30), east=(130, 40), west=(-130, 0)))


def test_one_place_has_a_radius_or_none(capsys, tmp_path):
    assert main(["plan", "list.csv", "--at", "-33.9,151.2,3000", "--json"]) == 0
    assert main(["plan", "list.csv", "--at", "50,8,3000", "--json"]) == 0
    near, far = map(json.loads, capsys.readouterr().out.splitlines())
    assert 10 < near["r95_m"] < 50 and near["receivers"] == 5 and far["r95_m"] is None and "no terrain" in far["note"]
    assert not (tmp_path / "plan.html").exists()


def test_candidates_are_ranked_for_an_area_and_a_private_site_is_in_no_file(capsys, tmp_path):
    area = "{},{},60".format(*place(110, 0, *SYDNEY))
    assert main(["plan", "list.csv", "--candidates", "more.csv", "--area", area, "--within", "80", "--json"]) == 0
    said = json.loads(capsys.readouterr().out)
    assert said["candidates"][0]["name"] == "east" and said["candidates"][0]["within_km2"] > 3000
    assert 9000 < said["heights"][-1]["located_km2"] < 11_310
    assert {each["name"] for each in said["receivers"][-2:]} == {"c", "d"}, "each stands in for the other"
    geojson = (tmp_path / "plan.geojson").read_text()
    cell = json.loads(geojson)["features"][-1]
    assert cell["properties"]["r95_m"] > 20 and cell["geometry"]["coordinates"][0][0] == pytest.approx(
        [152.4, -33.4], abs=0.3
    )
    assert "secret" not in geojson + (tmp_path / "plan.html").read_text()


@pytest.mark.slow
async def test_the_page_maps_the_radius_and_keeps_names_as_text(tmp_path):
    (tmp_path / "list.csv").rename(tmp_path / "a <b> & c.csv")
    assert main(["plan", "a <b> & c.csv", "--candidates", "more.csv", "--heights", "3000"]) == 0
    async with browser() as chromium, page_at(chromium, (tmp_path / "plan.html").as_uri()) as page:
        words = await page.inner_text("body")
        assert all(each in words for each in ("a <b> & c", "no terrain", "calibrate"))
        x, y = await middle_of_colour(page, "canvas", [88, 152, 204])
        await page.hover("#chart", position={"x": x, "y": y})
        reading = await eventually(page, "document.getElementById('reading').textContent.match(/: (\\d+) m/)")
        assert 10 < int(reading[1]) < 50


@pytest.mark.parametrize("words", [["--at", "95,8,1"], ["--at", "50,8"], ["--heights", "nan"], ["--area", "50,8,0"]])
def test_a_bad_argument_is_named(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["plan", "list.csv", *words])
    assert f"argument {words[0]}" in capsys.readouterr().err


def test_it_overwrites_no_input_and_leaves_a_damaged_state_file_alone(tmp_path):
    (tmp_path / "state.zip").write_bytes(b"PK\x03\x04 cut off")
    assert main(["plan", "list.csv", "--out", "list.csv"]) == main(["plan", "list.csv", "--state", "state.zip"]) == 2
    assert (tmp_path / "state.zip").exists() and (tmp_path / "list.csv").read_text().startswith("name,")
