"""Tests clocks from before a restart against their first frames, since any may have stepped meanwhile.

Each aircraft has flown on by itself, so the errors of the predicted positions average out among them. What is left at
one receiver is its clock's. A counter that has restarted never gets this far: its frames have no believable time.
"""

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Floats, find, medians, quantiles
from wamstation.base.geodesy import to_geodetic
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting.tdoa import FIXING_SITES, GATE_SIGMAS
from wamstation.estimate.models.kinematics import POSITION
from wamstation.estimate.models.ranging import linearise
from wamstation.estimate.resume.dormant import Dormant


def measure_steps(sets: MessageSets, dormant: Dormant, antennas: Antennas, clock_m2: Floats) -> tuple[Floats, Floats]:
    """For each receiver, the step that its clock seems to have made, and the least that would surely show.

    With r a reception's residual less the median of its set, and n aircraft whose positions have the variance σ²:

        step = median r,    least = GATE_SIGMAS √(clock_m2 + π σ² / 2n)

    The second is infinite for a receiver that no predicted aircraft tests.
    """
    row = find(dormant.address, sets.sent.address)
    usable = (row >= 0) & (sets.sent.count >= FIXING_SITES)
    sets, row, receivers = sets.take(usable), row[usable], len(clock_m2)
    state, covariance = dormant.take(row).predicted(sets.sent.time_ns / NS_PER_S)
    residual_m = linearise(sets, state[:, POSITION], to_geodetic(state[:, POSITION])[2], antennas).residual_m
    residual_m -= medians(sets.set_of, residual_m, len(sets))[sets.set_of]

    once = np.unique(row[sets.set_of] * receivers + sets.heard.receiver, return_index=True)[1]
    receiver, variance_m2 = sets.heard.receiver[once], np.trace(covariance[:, POSITION, POSITION], axis1=1, axis2=2) / 2
    count, sigma_m = np.bincount(receiver, minlength=receivers), np.sqrt(variance_m2[sets.set_of[once]])
    of_median_m2 = np.where(count > 0, np.pi / 2 * quantiles(receiver, sigma_m, receivers) ** 2 / count, np.inf)
    return medians(receiver, residual_m[once], receivers), GATE_SIGMAS * np.sqrt(clock_m2 + of_median_m2)
