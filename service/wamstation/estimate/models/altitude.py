"""Pressure altitude as a measurement of height.

    height = altitude + k₀ + k₁ altitude / 10 km + the aircraft's own bias β + noise

The weather k is shared by all aircraft, and is estimated with the clocks.
"""

import numpy as np

from wamstation.base.arrays import Floats

# Sea-level pressure and the geoid give k₀; a column of air 10 K off the standard gives k₁.
WEATHER_LEVEL_M, WEATHER_SIGMA_M, WEATHER_MEMORY_S = 10_000.0, np.array([150.0, 300.0]), 12 * 3600.0
# The altimeter's error and the local weather, and how fast they change.
BIAS_SIGMA_M, BIAS_NOISE_M2_PER_S = 40.0, 1.0
# Steps of 25 or 100 ft and a lag of a second. A bin's replies repeat one reading, so they count once.
ALTITUDE_SIGMA_M = 8.0
# No altitude pulls harder than one that is this many sigmas from its track.
MOST_SIGMAS = 5.0
# Radars ask for the altitude at least this often.
ALTITUDE_TIMEOUT_S = 30.0
# Before there is a track: how well an altitude, or the nearest antenna of a grounded aircraft, gives the height.
FIRST_HEIGHT_SIGMA_M = 150.0
# With no altitude to go by, an aircraft is somewhere in the airspace.
AIRSPACE_MIDDLE_M, AIRSPACE_SIGMA_M = 6000.0, 4000.0


def by_weather(altitude_m: Floats) -> Floats:
    """∂height/∂k = (1, altitude / 10 km): (...,) to (..., 2)."""
    return np.stack([np.ones(np.shape(altitude_m)), altitude_m / WEATHER_LEVEL_M], axis=-1)


def altitude_weight(residual_m: Floats, predicted_m2: Floats) -> Floats:
    """1/R, where R = σ² + max((r / MOST_SIGMAS)² - P, 0) and P is the variance of the predicted altitude."""
    weight: Floats = 1 / (ALTITUDE_SIGMA_M**2 + np.maximum((residual_m / MOST_SIGMAS) ** 2 - predicted_m2, 0.0))
    return weight
