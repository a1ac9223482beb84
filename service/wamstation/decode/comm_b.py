"""Tells which register a Comm-B reply holds. The reply does not say, so each reading is held against the track."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table
from wamstation.base.geodesy import FOOT_M, KNOT_M_PER_S, length
from wamstation.base.modes import registers
from wamstation.decode.fields import NOTHING, Field

# Beside the track's own doubt, a velocity may be this far from it: 20 kt, and the lag of a turn.
VELOCITY_SLACK_M_PER_S = 10.0
# A heading differs from the track by the drift in a strong wind and the magnetic variation.
WIND_M_PER_S, VARIATION_DEG = 90.0, 25.0
# Airspeed and Mach number agree this well at the pressure altitude, and a vertical rate this well with the track's.
AIRSPEED_SLACK_M_PER_S, CLIMB_SLACK_M_PER_S = 6.0, 12.0
# Pilots select whole hundreds of feet, which go in steps of 16, and set pressures that the weather can give.
SELECTED_STEP_FT, HIGHEST_SELECTED_FT, PRESSURES_HPA = 16, 60_000, (900.0, 1090.0)
_SOUND_M_PER_S, _LAPSE_PER_M, _TROPOPAUSE_M, _UPPER_SCALE_M = 340.294, 0.0065 / 288.15, 11_000.0, 6341.6
_REGISTERS = np.array([Field.SELECTED, Field.TRACK_AND_TURN, Field.HEADING_AND_SPEED])


@dataclass
class Motion(Table):
    """What is known, for each reply, of the aircraft that sent it."""

    velocity: Floats  # east, north and up
    doubt_m_per_s: Floats  # by how much that may well be out
    altitude_m: Floats  # or NaN


@dataclass
class Readings(Table):
    """Each reply as each register. NaN where it cannot be that, or does not say."""

    selected: Bools
    track_rad: Floats
    speed_m_per_s: Floats
    turn_rad_per_s: Floats
    heading_rad: Floats
    airspeed_m_per_s: Floats
    mach: Floats
    climb_m_per_s: Floats

    @staticmethod
    def of(message: Ints) -> "Readings":
        selected, *figures = np.array(list(map(_figures, message.tolist())), float).reshape(-1, 8).T
        degree, fpm = np.pi / 180, FOOT_M / 60
        units = degree, KNOT_M_PER_S, degree, degree, KNOT_M_PER_S, 1.0, fpm
        return Readings(selected > 0, *(each * unit for each, unit in zip(figures, units, strict=True)))

    def velocity(self, later_s: Floats | float = 0.0) -> Floats:
        """Register 5,0's, east and north, after it has turned on for this long."""
        track_rad = self.track_rad + np.nan_to_num(self.turn_rad_per_s) * later_s
        return np.column_stack([self.speed_m_per_s * np.sin(track_rad), self.speed_m_per_s * np.cos(track_rad)])


def identify(readings: Readings, motion: Motion) -> Ints:
    """The `Field` of the one register that agrees with the aircraft's motion. NOTHING if none does, or several."""
    apart = length(readings.velocity() - motion.velocity[:, :2])
    moving_so = apart < VELOCITY_SLACK_M_PER_S + motion.doubt_m_per_s
    agree = np.column_stack([readings.selected, moving_so, _is_heading_so(readings, motion)])
    return np.where(agree.sum(axis=1) == 1, _REGISTERS[agree.argmax(axis=1)], NOTHING)


def _is_heading_so(readings: Readings, motion: Motion) -> Bools:
    """The standard atmosphere gives the Mach number M of an airspeed V where the pressure is δ of that at sea level:

        M² = 5 ((q / δ + 1)^(2/7) - 1),    q = (1 + (V / a₀)² / 5)^(7/2) - 1

    A figure that is not given cannot disagree.
    """
    altitude_m, (east, north, up) = motion.altitude_m, motion.velocity.T
    warmth = 1 - _LAPSE_PER_M * np.minimum(altitude_m, _TROPOPAUSE_M)
    pressure = warmth**5.2559 * np.exp(-np.maximum(altitude_m - _TROPOPAUSE_M, 0.0) / _UPPER_SCALE_M)
    impact = (1 + (readings.airspeed_m_per_s / _SOUND_M_PER_S) ** 2 / 5) ** 3.5 - 1
    mach = np.sqrt(5 * ((impact / pressure + 1) ** (2 / 7) - 1))
    speed, slack = np.hypot(east, north), WIND_M_PER_S + motion.doubt_m_per_s
    turned_rad = abs((readings.heading_rad - np.arctan2(east, north) + np.pi) % (2 * np.pi) - np.pi)
    return np.asarray(
        (turned_rad < np.arctan2(slack, speed) + np.radians(VARIATION_DEG))
        & ~(abs(readings.mach - mach) * _SOUND_M_PER_S * np.sqrt(pressure) > AIRSPEED_SLACK_M_PER_S)
        & ~(abs(mach * _SOUND_M_PER_S * np.sqrt(warmth) - speed) > slack)
        & ~(abs(readings.climb_m_per_s - up) > CLIMB_SLACK_M_PER_S)
    )


@lru_cache(maxsize=1 << 13)
def _figures(message: int) -> tuple[float | None, ...]:
    turn, heading = registers.track_and_turn(message), registers.heading_and_speed(message)
    of_turn = (turn.track_deg, turn.ground_speed_kt, turn.turn_deg_per_s) if turn else (None,) * 3
    if not heading:
        return _may_be_selected(message), *of_turn, *(None,) * 4
    rate_fpm = heading.inertial_rate_fpm if heading.barometric_rate_fpm is None else heading.barometric_rate_fpm
    of_heading = heading.magnetic_heading_deg, heading.indicated_airspeed_kt, heading.mach, rate_fpm
    return _may_be_selected(message), *of_turn, *of_heading


def _may_be_selected(message: int) -> bool:
    """A track cannot tell what its pilot has chosen, so this is only what a pilot could."""
    if not (said := registers.selected(message)) or (feet := said.altitude_ft) is None:
        return False
    is_round = abs(feet - round(feet, -2)) <= SELECTED_STEP_FT and feet <= HIGHEST_SELECTED_FT
    return is_round and (said.pressure_hpa is None or PRESSURES_HPA[0] <= said.pressure_hpa <= PRESSURES_HPA[1])
