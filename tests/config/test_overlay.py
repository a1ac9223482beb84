import json

import pytest
from wamstation.base.runtime.errors import InputError
from wamstation.config.load import load_config
from wamstation.config.overlay import Shape, read_overlay

RING = [[8, 50], [9, 50, 120], [8, 51], [8, 50]]


def feature(geometry, **properties):
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def test_every_kind_of_geometry_becomes_lines_as_a_spreadsheet_or_a_gis_saves_it(tmp_path):
    both = [{"type": "Point", "coordinates": RING[1]}, {"type": "MultiPolygon", "coordinates": [[RING], [RING]]}]
    features = [
        feature({"type": "GeometryCollection", "geometries": both}, NAME="Zürich CTR"),
        feature({"type": "MultiPoint", "coordinates": RING[:2]}, ref=7),
        feature(None),
    ]
    (tmp_path / "map").write_text(json.dumps({"features": features}, ensure_ascii=False), encoding="utf-16")
    ring = [(50, 8), (50, 9), (51, 8), (50, 8)]
    expected = [Shape("Zürich CTR", [[(50, 9)], ring, ring]), Shape("7", [[(50, 8)], [(50, 9)]])]
    assert read_overlay(tmp_path / "map", pytest.fail) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{\n,", "line 2, column 1: not valid JSON"),
        ("[1]", "is not GeoJSON"),
        ('{"type": "Point", "coordinates": [465000, 5540000]}', "feature 1 is not in degrees"),
        ('{"type": "Point", "coordinates": [NaN, 1]}', "feature 1 is not in degrees"),
        ('{"features": [{"geometry": null}, {"geometry": {"type": "Circle"}}]}', "feature 2 has no geometry"),
        ('{"type": "Polygon", "coordinates": [8, 50]}', "feature 1 has no geometry"),
    ],
)
def test_a_mistake_in_it_is_one_in_the_configuration(tmp_path, text, cause):
    (tmp_path / "map.json").write_text(text)
    (tmp_path / "c.toml").write_text('[web]\nmap_file = "map.json"\n')
    with pytest.raises(InputError, match=f"map.json: {cause}"):
        load_config(tmp_path / "c.toml")
