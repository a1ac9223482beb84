"""Where an aircraft that some receivers hear may be, before its arrival times are looked at."""

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Floats, Ints
from wamstation.base.geodesy import length, radio_horizon_m

# Aircraft lie about this far from the middle of the receivers that hear them, east and north.
RANGE_SIGMA_M = 130_000.0
# Receivers are put where there is traffic, so this share of the aircraft is local, and within about this.
LOCAL_SHARE, LOCAL_SIGMA_M = 0.25, 25_000.0
# Signals bend and antennas stand on masts, so the horizon is a soft edge.
MAST_M, HORIZON_SIGMA_M = 30.0, 25_000.0
# Beyond it, a duct in the air carries them. That is taken to be e to the minus this times as likely.
DUCT_COST = 10.0


def middle_of(receiver: Ints, antennas: Antennas) -> Floats:
    """The mean position of each row of receivers, in which a -1 is none: (..., k) to (..., 3)."""
    heard = (receiver >= 0)[..., None]
    middle: Floats = (antennas.position[receiver] * heard).sum(axis=-2) / heard.sum(axis=-2)
    return middle


def horizon_sigmas(position: Floats, height_m: Floats, receiver: Ints, antennas: Antennas) -> Floats:
    """How far each position (..., 3) is beyond the radio horizon of any of its receivers (..., k)."""
    horizon_m = radio_horizon_m(height_m)[..., None] + radio_horizon_m(antennas.height_m.clip(0.0) + MAST_M)[receiver]
    beyond_m = (length(position[..., None, :] - antennas.position[receiver]) - horizon_m) * (receiver >= 0)
    sigmas: Floats = beyond_m.max(axis=-1, initial=0.0) / HORIZON_SIGMA_M
    return sigmas


def place_cost(position: Floats, height_m: Floats, receiver: Ints, antennas: Antennas) -> Floats:
    """-ln of the prior density of each position. It counts once, however many receivers there are:

    -ln Σ (share / σ²) exp(-|p - middle|² / 2σ²) + min(horizon_sigmas² / 2, DUCT_COST)
    """
    range_m2, share = length(position - middle_of(receiver, antennas)) ** 2, LOCAL_SHARE / (1 - LOCAL_SHARE)
    local = np.log(share * RANGE_SIGMA_M**2 / LOCAL_SIGMA_M**2) - range_m2 / LOCAL_SIGMA_M**2 / 2
    beyond = np.minimum(horizon_sigmas(position, height_m, receiver, antennas) ** 2 / 2, DUCT_COST)
    cost: Floats = beyond - np.logaddexp(-range_m2 / RANGE_SIGMA_M**2 / 2, local)
    return cost
