import numpy as np
from wamstation.base.geodesy import ground_distance_m
from wamstation.merge.grid import MOST_OF_A_CELL, Grid


def test_everything_within_10_km_is_found_at_the_poles_and_the_antimeridian_too():
    rng = np.random.default_rng(1)
    for lat, lon, lon_span_deg in (0, 180, 0.5), (70, -180, 2), (89.8, 0, 180), (-89.8, 0, 180), (50, 8, 1):
        lats = np.clip(lat + rng.uniform(-0.3, 0.3, MOST_OF_A_CELL), -90, 90)
        lons = (lon + rng.uniform(-lon_span_deg, lon_span_deg, MOST_OF_A_CELL) + 180) % 360 - 180
        grid = Grid()
        for number, place in enumerate(zip(lats, lons, strict=True)):
            grid.put(number, 10.0, 10.0)
            grid.put(number, *place)
        assert grid.near(10.0, 10.0) == []
        for place in zip(lats, lons, strict=True):
            assert set(np.flatnonzero(ground_distance_m(*place, lats, lons) < 10_000)) <= set(grid.near(*place))


def test_a_search_is_bounded_and_leaves_out_what_is_far_or_removed():
    grid = Grid()
    for number in range(1000):
        grid.put(number, 50.0, 8.0)
    grid.remove(0)
    assert grid.near(50.0, 8.0) == list(range(1, MOST_OF_A_CELL + 1))
    assert grid.near(50.3, 8.0) == []
