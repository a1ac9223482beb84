"""Pressure altitude as a measurement: height = altitude + weather + the aircraft's own bias."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, apply, outer, totals
from wamstation.estimate.joint.clocks import WEATHER_LEVEL_M
from wamstation.estimate.joint.information import Blocks

# Steps of 25 or 100 ft and a lag of a second. A bin's replies repeat one reading, so they count once.
ALTITUDE_SIGMA_M = 8.0
# The altimeter's error and the local weather, and how fast they change (m²/s).
BIAS_SIGMA_M = 40.0
BIAS_NOISE = 1.0
# An altitude further than this from the track is given less weight, the further the less.
DOUBT_SIGMAS = 5.0
# Radars ask for the altitude at least this often.
ALTITUDE_TIMEOUT_S = 30.0
# With no altitude to go by, an aircraft is somewhere in the airspace. Said in every bin, this keeps its height
# from sinking to the mirror solution underground, and yields to any real evidence.
AIRSPACE_MIDDLE_M, AIRSPACE_SIGMA_M = 6000.0, 30_000.0
# An aircraft on the ground is about as high as the nearest antenna.
GROUND_SIGMA_M = 300.0


@dataclass
class Altitudes:
    """The mean altitude that each row gave in one bin."""

    given: Bools
    altitude_m: Floats
    age_s: Floats

    @staticmethod
    def average(row: Ints, altitude_m: Floats, age_s: Floats, rows: int) -> "Altitudes":
        count = np.bincount(row, minlength=rows)
        share = 1 / np.maximum(count, 1)
        return Altitudes(count > 0, totals(row, altitude_m, rows) * share, totals(row, age_s, rows) * share)


def altitude_weight(given: Bools, residual_m: Floats, jacobian: Floats, covariance: Floats) -> Floats:
    expected_m2 = (apply(covariance, jacobian) * jacobian).sum(axis=1)
    excess_m2 = np.maximum((residual_m / DOUBT_SIGMAS) ** 2 - expected_m2, 0.0)
    weight: Floats = given / (ALTITUDE_SIGMA_M**2 + excess_m2)
    return weight


def add_measurement(blocks: Blocks, jacobian: Floats, residual_m: Floats, weight: Floats) -> None:
    """Add one scalar measurement to each row."""
    weighted = weight[:, None] * jacobian
    blocks.matrix += outer(weighted, jacobian)
    blocks.vector += weighted * residual_m[:, None]


def add_altitude(blocks: Blocks, jacobian: Floats, altitude_m: Floats, residual_m: Floats, weight: Floats) -> None:
    """Add each row's altitude, which also speaks of the weather: the first link of every row."""
    add_measurement(blocks, jacobian, residual_m, weight)
    on_weather = np.full((len(weight), 2), -1.0)
    on_weather[:, 1] = -altitude_m / WEATHER_LEVEL_M
    weighted = weight[:, None] * on_weather
    blocks.cross[:, :, :2] += outer(jacobian, weighted)
    blocks.links_matrix[:, :2, :2] += outer(weighted, on_weather)
    blocks.links_vector[:, :2] += weighted * residual_m[:, None]
