import json

import numpy as np
import pytest
from wamstation.cli import main
from wamstation.simulate import faults, random_scenario, write_recording
from wamstation.simulate.trial import run_trial

from tests.support.browser import browser, middle_of_colour, page_at

pytestmark = pytest.mark.slow
SCENARIO = random_scenario(6, 14, 50, adsb_share=1).with_flight(0, lie=faults.Teleported(east_m=9000))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_recording(SCENARIO, folder := tmp_path_factory.mktemp("evaluate") / "<b>hills")
    return folder


def test_every_honest_aircraft_is_scored_and_the_error_across_is_the_true_one(folder, capsys):
    assert main(["evaluate", str(folder), "--json", "--skip", "20", "--folds", "3"]) == 0
    found, true_m = json.loads(capsys.readouterr().out), np.median(run_trial(SCENARIO).errors_of(after_s=20))
    assert found["aircraft"] == 13 and 0 < found["false_claims"] < found["claims"] / 10
    assert true_m / 3 < found["across_median_m"] < true_m < found["median_m"] < found["p95_m"] < 200
    assert (found["false_share"], found["update_probability"]) == (0, 1) and found["inside_r95_allowing_for_adsb"] > 0.9


async def test_the_page_has_the_figures_and_maps_and_fits_a_phone(folder, tmp_path, capsys):
    assert main(["evaluate", str(folder), "--skip", "20", "--folds", "2", "--report", str(tmp_path / "e.html")]) == 0
    assert "not compliance" in " ".join(capsys.readouterr().out.split())
    async with browser() as chromium, page_at(chromium, (tmp_path / "e.html").as_uri(), 360) as page:
        assert (await page.inner_text("h1")).startswith("<b>hills") and "13" in await page.inner_text("#figures b")
        await page.select_option("#name", "Update probability")
        assert await middle_of_colour(page, "canvas", [77, 132, 187])
        assert await page.evaluate("document.documentElement.scrollWidth") == 360


def test_with_nothing_to_score_it_says_why(folder, capsys):
    assert main(["evaluate", str(folder), "--json", "--folds", "2"]) == 1
    said = capsys.readouterr()
    assert json.loads(said.out)["median_m"] is None and "after the first 60 s" in said.err
    assert main(["evaluate", str(folder), "--folds", "1"]) == 2
    assert main(["evaluate", str(folder), "--report", str(folder / "receivers.csv")]) == 2
