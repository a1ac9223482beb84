import tomllib
from pathlib import Path

import pytest
from wamstation.config import geoid
from wamstation.config.geoid import geoid_height_m


@pytest.mark.parametrize(
    ("lat", "lon", "height_m"),
    [
        (38.628155, -90.220845, -31.628),
        (-14.621217, -54.978886, -2.969),
        (46.874319, 102.448729, -43.575),
        (-23.617446, 133.874712, 15.871),
        (38.625473, -0.0005, 50.066),
        (-0.466744, 0.0023, 17.329),
    ],
)
def test_the_check_points_that_nga_publishes_with_the_grid(lat, lon, height_m):
    assert geoid_height_m(lat, lon) == pytest.approx(height_m, abs=0.1)


def test_there_is_no_seam_at_the_poles_or_the_date_line():
    assert [geoid_height_m(0, lon) for lon in (-180, 179.99, 180)] == pytest.approx([21.15] * 3, abs=0.1)
    assert [geoid_height_m(lat, 77) for lat in (-90, 90)] == pytest.approx([-29.53, 13.61], abs=0.1)


def test_the_grid_and_its_credit_are_package_data():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    patterns, package = project["tool"]["setuptools"]["package-data"]["wamstation"], Path(geoid.__file__).parents[1]
    assert {geoid.GRID_FILE, "egm96.licence.txt"} <= {path.name for each in patterns for path in package.glob(each)}
