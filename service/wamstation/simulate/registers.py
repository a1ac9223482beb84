"""The Comm-B registers of an aircraft in still, standard air."""

import numpy as np

from wamstation.base.arrays import Floats, Ints, apply
from wamstation.base.geodesy import FOOT_M, KNOT_M_PER_S, local_axes, to_ecef
from wamstation.simulate.paths import Paths
from wamstation.simulate.scenario import Downlink

_STEP_S, _GRAVITY_M_PER_S2 = 0.1, 9.81
_CLIMB = 0x30 << 48 | 0b1100001 << 41  # corrective, upwards and positive


def _packed(*fields: tuple[Floats | float, float, int]) -> Ints:
    """Each is a value, its unit and its width, and follows a bit that says it is there. The rest of 56 are zero."""
    message, free = np.zeros((), np.int64), 56
    for value, unit, width in fields:
        free -= width + 1
        message = message | (1 << width | np.rint(value / unit).astype(np.int64) % (1 << width)) << free
    return message


def _motion(paths: Paths, flight: Ints, time_s: Floats) -> tuple[Floats, Floats, Floats]:
    """Track, ground speed and rate of climb."""
    now, soon = paths.at(flight, time_s), paths.at(flight, time_s + _STEP_S)
    east, north, up = apply(local_axes(*now[:2]), to_ecef(*soon) - to_ecef(*now)).T / _STEP_S
    return np.degrees(np.arctan2(east, north)), np.hypot(east, north), up


def selected(said: Downlink) -> Ints:
    return _packed((said.selected_ft, 16, 12), (said.selected_ft, 16, 12), (said.pressure_hpa - 800, 0.1, 12))


def track_and_turn(said: Downlink, paths: Paths, flight: Ints, time_s: Floats) -> Ints:
    track_deg, speed, _ = _motion(paths, flight, time_s - said.latency_s)
    turn_deg_per_s = (
        (_motion(paths, flight, time_s - said.latency_s + _STEP_S)[0] - track_deg + 180) % 360 - 180
    ) / _STEP_S
    roll_deg = np.degrees(np.arctan(speed * np.radians(turn_deg_per_s) / _GRAVITY_M_PER_S2))
    if lie := said.false_velocity:
        track_deg, speed = (
            track_deg + lie.covers(time_s) * lie.right_deg,
            speed + lie.covers(time_s) * lie.faster_m_per_s,
        )
    knots = speed / KNOT_M_PER_S, 2, 10
    return _packed((roll_deg, 45 / 256, 10), (track_deg, 90 / 512, 11), knots, (turn_deg_per_s, 1 / 32, 10), knots)


def heading_and_speed(paths: Paths, flight: Ints, time_s: Floats, altitude_m: Floats) -> Ints:
    track_deg, speed, climb = _motion(paths, flight, time_s)
    kelvin = 288.15 - 0.0065 * np.minimum(altitude_m, 11_000)
    pressure = (kelvin / 288.15) ** 5.2559 * np.exp(np.minimum(11_000 - altitude_m, 0) / 6341.6)
    mach = speed / (20.0468 * np.sqrt(kelvin))
    indicated_kt = 661.48 * np.sqrt(5 * ((pressure * ((1 + mach**2 / 5) ** 3.5 - 1) + 1) ** (2 / 7) - 1))
    rate = climb / FOOT_M * 60, 32, 10
    return _packed((track_deg, 90 / 512, 11), (indicated_kt, 1, 10), (mach, 0.004, 10), rate, rate)


def advisory(said: Downlink, time_s: Floats) -> Ints:
    """Register 3,0."""
    return np.where(said.told_to_climb.covers(time_s) if said.told_to_climb else False, _CLIMB, 0x30 << 48)
