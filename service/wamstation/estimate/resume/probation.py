"""Tests clocks from before a restart against their first frames.

Each aircraft has flown on by itself, so the errors of the predicted positions average out among them. What is left at
one receiver is its clock's. A counter that has restarted never gets this far: its frames have no believable time.
"""

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Bools, Floats, Ints, find, quantiles
from wamstation.base.geodesy import to_geodetic
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.estimate.models.kinematics import POSITION
from wamstation.estimate.models.ranging import linearise
from wamstation.estimate.network.steps import LEAST_STEP_M
from wamstation.estimate.resume.dormant import Dormant

FAILING_SIGMAS = 3.0
# A median has this many times the variance of a mean.
_OF_A_MEDIAN = np.pi / 2


def judge_clocks(sets: MessageSets, dormant: Dormant, antennas: Antennas, clock_m2: Floats) -> tuple[Bools, Ints]:
    """For each receiver, whether it fails, and on how many aircraft it was tested.

    With r a reception's residual less the median of its set, and n aircraft whose positions have the variance σ²:

        |median r| > LEAST_STEP_M / 2 + FAILING_SIGMAS √(clock_m2 + π σ² / 2n)
    """
    row = find(dormant.address, sets.sent.address)
    usable = (row >= 0) & (sets.sent.count >= FIXING_SITES)
    sets, row, receivers = sets.take(usable), row[usable], len(clock_m2)
    state, covariance = dormant.take(row).predicted(sets.sent.time_ns / NS_PER_S)
    residual_m = linearise(sets, state[:, POSITION], to_geodetic(state[:, POSITION])[2], antennas).residual_m
    residual_m -= _medians(sets.set_of, residual_m, len(sets))[sets.set_of]

    once = np.unique(row[sets.set_of] * receivers + sets.heard.receiver, return_index=True)[1]
    receiver, variance_m2 = sets.heard.receiver[once], np.trace(covariance[:, POSITION, POSITION], axis1=1, axis2=2) / 2
    count = np.bincount(receiver, minlength=receivers)
    of_median_m2 = _OF_A_MEDIAN * quantiles(receiver, np.sqrt(variance_m2[sets.set_of[once]]), receivers) ** 2
    limit_m = LEAST_STEP_M / 2 + FAILING_SIGMAS * np.sqrt(clock_m2 + of_median_m2 / np.maximum(count, 1))
    return (count > 0) & (abs(_medians(receiver, residual_m[once], receivers)) > limit_m), count


def _medians(group: Ints, values: Floats, groups: int) -> Floats:
    least = values.min(initial=0.0)
    medians: Floats = quantiles(group, values - least, groups) + least
    return medians
