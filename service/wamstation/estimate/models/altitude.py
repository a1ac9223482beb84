"""Pressure altitude H as a measurement of height.

    height = H + k₀ + k₁ H / 10 km + the aircraft's own bias β + noise

The weather k varies from place to place, and `estimate/weather/` learns it.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Table, apply

# Sea-level pressure and the geoid give k₀; a column of air 10 K off the standard gives k₁.
WEATHER_LEVEL_M, WEATHER_SIGMA_M = 10_000.0, np.array([150.0, 300.0])
# An altimeter's own error, as height monitoring finds it, and how fast that and the local weather change.
BIAS_SIGMA_M, BIAS_NOISE_M2_PER_S = 25.0, 1.0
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
# No aircraft on the ground is this far above the nearest antenna, or this fast: tyres are rated to 105 m/s.
HIGHEST_GROUND_M, FASTEST_ROLL_M_PER_S = 1500.0, 110.0


@dataclass
class LocalWeather(Table):
    """The weather at some places."""

    terms_m: Floats  # k₀ and k₁: (places, 2)
    covariance_m2: Floats  # (places, 2, 2)

    @staticmethod
    def unknown(places: int) -> "LocalWeather":
        return LocalWeather(np.zeros((places, 2)), np.tile(np.diag(WEATHER_SIGMA_M**2), (places, 1, 1)))

    def height_m(self, altitude_m: Floats) -> Floats:
        """The geometric height that is expected at a pressure altitude, for each place."""
        height_m: Floats = altitude_m + self.terms_m[:, 0] + self.terms_m[:, 1] * altitude_m / WEATHER_LEVEL_M
        return height_m

    def variance_m2(self, altitude_m: Floats) -> Floats:
        """Of an aircraft's height about that: the weather's uncertainty and its altimeter's."""
        basis = by_weather(altitude_m)
        variance_m2: Floats = (basis * apply(self.covariance_m2, basis)).sum(axis=1) + BIAS_SIGMA_M**2
        return variance_m2


def by_weather(altitude_m: Floats) -> Floats:
    """∂height/∂k = (1, altitude / 10 km): (...,) to (..., 2)."""
    return np.stack([np.ones(np.shape(altitude_m)), altitude_m / WEATHER_LEVEL_M], axis=-1)


def is_flying(above_ground_m: Floats, speed_m_per_s: Floats | float) -> Bools:
    """Whether an aircraft is surely in the air, whatever its ground switch says. A NaN shows nothing."""
    return (above_ground_m > HIGHEST_GROUND_M) | (speed_m_per_s > FASTEST_ROLL_M_PER_S)


def altitude_weight(residual_m: Floats, predicted_m2: Floats) -> Floats:
    """1/R, where R = σ² + max((r / MOST_SIGMAS)² - P, 0) and P is the variance of the predicted altitude."""
    weight: Floats = 1 / (ALTITUDE_SIGMA_M**2 + np.maximum((residual_m / MOST_SIGMAS) ** 2 - predicted_m2, 0.0))
    return weight
