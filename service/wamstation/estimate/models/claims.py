"""The errors of a *claim*: a position that an aircraft broadcasts in ADS-B.

    true position = claim + velocity × latency + GNSS error + noise of the frame

Every use of a claim takes its errors from here: as a reference, in the survey, in a cold start, and when it is checked.
"""

import numpy as np

from wamstation.base.arrays import Floats

# DO-260B allows a latency of -0.2 to 0.4 s, and older installations exceed that. Each keeps its own.
LATENCY_MEAN_S, LATENCY_SIGMA_S, LATENCY_NOISE_S2_PER_S = 0.05, 0.2, 1e-5
# The horizontal error of GNSS, and the time in which it fades.
GNSS_SIGMA_M, GNSS_MEMORY_S = 8.0, 300.0
# From frame to frame a claim is rounded to 5 m, and its latency varies by this much.
ROUNDING_M, JITTER_S = 5.0, 0.04
# A claim that is carried to another time is this much less sure for each second.
CARRIED_M_PER_S = 15.0
# All of that in any one direction, at an airliner's speed: for where the errors are not told apart.
CLAIM_SIGMA_M = 60.0
# Some honest installations are about 500 m off. No claim is a suspect until it is further than this.
TOLERANCE_M = 600.0
# This share of claims is false, and then as likely as if they were out by about this much.
FALSE_SHARE, FALSE_SIGMA_M = 0.05, 3000.0


def lasting_m2(speed_m_per_s: Floats) -> Floats:
    """The variance that does not average out, along the track and across it: (claims,) to (claims, 2)."""
    return GNSS_SIGMA_M**2 + np.outer((LATENCY_SIGMA_S * speed_m_per_s) ** 2, [1.0, 0.0])


def frame_m2(range_rate_m_per_s: Floats, age_s: Floats) -> Floats:
    """The variance of one path from a claim that has been carried for `age_s`. It is new in each frame."""
    variance_m2: Floats = (ROUNDING_M + CARRIED_M_PER_S * abs(age_s)) ** 2 + (JITTER_S * range_rate_m_per_s) ** 2
    return variance_m2
