"""Reads the Comm-B replies that fit a track: into its reported fields, and into velocities that may aid it."""

import numpy as np

from wamstation.base.arrays import Floats, Ints, apply
from wamstation.base.geodesy import length
from wamstation.decode.comm_b import Motion, Readings, identify
from wamstation.decode.fields import NOTHING, Field
from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.estimate.models.kinematics import ACCELERATION, KINEMATIC, LEVEL, POSITION, VELOCITY, axes_at
from wamstation.estimate.tracks.aiding import LATENCY_S, LATENCY_SIGMA_S, NOISE_M_PER_S, Velocities
from wamstation.estimate.tracks.table import GENTLE_M_PER_S2, Tracks

DOUBT_SIGMAS = 3.0
# A track takes about this long to notice a turn, or its end.
NOTICING_S = 2.0


def read_registers(tracks: Tracks, row: Ints, message: Ints, age_s: Floats, now_s: float) -> tuple[Ints, Velocities]:
    """Of replies in order of time: the `Field` that each is, or NOTHING, and the velocities that are fit to aid."""
    life, imm, readings = tracks.life, tracks.imm.take(row), Readings.of(message)
    state, covariance = imm.mixture_mean(), imm.covariance_of(KINEMATIC)
    axes, fixed = axes_at(state[:, POSITION]), life.site_count[row] >= FIXING_SITES
    # With two receivers, a turn may have gone unseen ever since the last reading.
    unseen_s = now_s - np.maximum(life.fixed_s, life.aided_s)[row]
    doubt = DOUBT_SIGMAS * np.sqrt(
        np.einsum("rai,rij,raj->r", axes[:, LEVEL], covariance[:, VELOCITY, VELOCITY], axes[:, LEVEL])
    )
    lag = NOTICING_S * length(state[:, ACCELERATION])
    doubt += lag + GENTLE_M_PER_S2 * unseen_s
    altitude_m = tracks.reported.current_altitude_m(now_s)[row]
    field = identify(readings, Motion(apply(axes, state[:, VELOCITY]), doubt, altitude_m))

    # One that can only be 5,0 is tested even if it disagrees: that is how a false velocity shows.
    as_turn = (field == Field.TRACK_AND_TURN) | (field == NOTHING) & np.isnan(readings.heading_rad)
    latest_first = np.flatnonzero(as_turn & np.isfinite(readings.track_rad))[::-1]
    each = latest_first[np.unique(row[latest_first], return_index=True)[1]]
    readings = readings.take(each)
    swing = np.nan_to_num(readings.turn_rad_per_s * readings.speed_m_per_s)
    variance = NOISE_M_PER_S**2 + (LATENCY_SIGMA_S * swing) ** 2
    said = Velocities(row[each], axes[each, LEVEL], readings.velocity(LATENCY_S - age_s[each]), variance)
    tracks.aiding.test(said, state[each, VELOCITY], covariance[each], lag[each] + NOTICING_S * abs(swing), fixed[each])
    fit = (tracks.aiding.is_trusted() & tracks.is_sure() & life.is_alone())[said.row]
    return field, said.take(fit & ~fixed[each] & (field[each] == Field.TRACK_AND_TURN))
