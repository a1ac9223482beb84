"""The weather between soundings, by kriging: each of k₀ and k₁ is a Gaussian process over the map.

    cov(k at a, k at b) = diag(WEATHER_SIGMA_M²) (1 + s) e⁻ˢ,    s = √3 |a - b| / SCALE_M

That is Matérn's kernel of order 3/2, which has a slope everywhere. Time counts as a fourth axis of distance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from wamstation.base.arrays import Bools, Floats, Ints, Table, kernel
from wamstation.base.geodesy import EARTH_RADIUS_M, length
from wamstation.estimate.fitting.linear import solutions
from wamstation.estimate.models.altitude import BIAS_SIGMA_M, WEATHER_SIGMA_M, LocalWeather, by_weather

# At cruising height this gives a slope of 30 m in 100 km, which is what a wind of 30 m/s stands for.
SCALE_M = 2_000_000.0
# Weather systems travel at about this speed.
DRIFT_M_PER_S = 15.0
# With this many the altimeters' own errors have averaged out.
NEIGHBOURS = 24
# Heights from arrival times rest on the same antennas and clocks, so their errors have this correlation.
SHARED_ERROR = 0.5


@dataclass
class Soundings(Table):
    """Each is one aircraft's geometric height less its pressure altitude, at one place and time."""

    key: Ints
    by_gnss: Bools  # or else by arrival times
    position: Floats
    time_s: Floats
    altitude_m: Floats
    excess_m: Floats
    variance_m2: Floats  # without its altimeter's


def krige(soundings: Soundings, position: Floats, now_s: float, without: Ints | None = None) -> LocalWeather:
    """The weather at each position, from the nearest soundings. Each may be `without` those of one aircraft.

        k = Xᵀ S⁻¹ y,    cov k = diag(WEATHER_SIGMA_M²) - Xᵀ S⁻¹ X

    y are the soundings and S their covariance, (neighbours, neighbours). X is theirs with k, (neighbours, 2).
    """
    weather = LocalWeather.unknown(len(position))
    if not len(soundings) or not len(position):
        return weather
    known, wanted = _on_the_map(soundings.position, soundings.time_s - now_s), _on_the_map(position, 0.0)
    distance_m, near = KDTree(known).query(wanted, np.arange(min(NEIGHBOURS, len(known))) + 1)
    basis, s = by_weather(soundings.altitude_m) * WEATHER_SIGMA_M, np.sqrt(3) * distance_m / SCALE_M
    shared_m = np.sqrt(SHARED_ERROR * soundings.variance_m2) * ~soundings.by_gnss
    own_m2 = (soundings.variance_m2 - shared_m**2 + BIAS_SIGMA_M**2)[near]
    if without is not None:
        own_m2[soundings.key[near] == without[:, None]] = SCALE_M**2
    cross_m2 = ((1 + s) * np.exp(-s))[:, :, None] * basis[near] * WEATHER_SIGMA_M
    gain = solutions(_among(np.asarray(near, np.int64), known, basis, shared_m, own_m2), cross_m2).mT
    return LocalWeather((gain @ soundings.excess_m[near, None])[:, :, 0], weather.covariance_m2 - gain @ cross_m2)


def _on_the_map(position: Floats, age_s: Floats | float) -> Floats:
    on_sphere = position * (EARTH_RADIUS_M / length(position))[:, None]
    return np.column_stack([on_sphere, np.broadcast_to(DRIFT_M_PER_S * age_s, len(position))])


@kernel
def _among(near: Ints, place: Floats, basis: Floats, shared_m: Floats, own_m2: Floats) -> Floats:
    """S for each row of soundings: (rows, neighbours, neighbours)."""
    covariance_m2 = np.empty((len(near), near.shape[1], near.shape[1]))
    for r in range(len(near)):
        for a in range(near.shape[1]):
            for b in range(a + 1):
                i, j, distance_m2 = near[r, a], near[r, b], 0.0
                for axis in range(place.shape[1]):
                    distance_m2 += (place[i, axis] - place[j, axis]) ** 2
                s = np.sqrt(3 * distance_m2) / SCALE_M
                of_weather_m2 = (basis[i, 0] * basis[j, 0] + basis[i, 1] * basis[j, 1]) * (1 + s) * np.exp(-s)
                covariance_m2[r, a, b] = covariance_m2[r, b, a] = of_weather_m2 + shared_m[i] * shared_m[j]
            covariance_m2[r, a, a] += own_m2[r, a]
    return covariance_m2
