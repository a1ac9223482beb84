import numpy as np
import pytest
from wamstation.base.geodesy import local_axes, radius95_m, to_ecef, to_geodetic


def test_known_points():
    np.testing.assert_allclose(
        to_ecef([0, 90], [90, 0], 0), [[0, 6_378_137, 0], [0, 0, 6_356_752.314]], atol=1e-3, rtol=0
    )


def test_round_trip_and_axes_everywhere():
    rng = np.random.default_rng(1)
    lat, lon, height_m = rng.uniform(-90, 90, 500), rng.uniform(-180, 180, 500), rng.uniform(-400, 20_000, 500)
    position = to_ecef(lat, lon, height_m)
    np.testing.assert_allclose(to_ecef(*to_geodetic(position)), position, atol=1e-3, rtol=0)
    np.testing.assert_allclose(local_axes(lat, lon)[:, 2], to_ecef(lat, lon, height_m + 1) - position, atol=1e-6)


@pytest.mark.parametrize("ratio", [0, 0.3, 0.6, 0.8, 1])
def test_radius95_holds_95_percent(ratio):
    covariance = 50 * np.array([[1 + ratio**2, 1 - ratio**2], [1 - ratio**2, 1 + ratio**2]])
    errors = np.random.default_rng(1).multivariate_normal([0, 0], covariance, 100_000)
    assert np.mean(np.hypot(*errors.T) < radius95_m(covariance)) == pytest.approx(0.95, abs=0.003)
