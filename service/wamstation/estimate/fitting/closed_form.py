"""Multilateration of one message set in closed form."""

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Floats
from wamstation.base.geodesy import LIGHT_M_PER_NS, at_height, length
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.models.kinematics import LEVEL, axes_at

# No Mode S signal is heard from further.
LONGEST_RANGE_M = 600_000.0
# The closed form is rough, so candidates that it puts close together start this far to either side.
LEAST_SPREAD_M = 40_000.0


def closed_form(sets: MessageSets, height_m: Floats, antennas: Antennas) -> Floats:
    """Two rough positions for each set of three or more, at a known height: (sets,) to (sets, 2, 3).

    On a local plane each arrival gives |x - site|² = (arrival - b)². Differences between these are linear in
    (east, north, b). As in Bancroft's method, their least certain direction is left free, and one quadratic fixes it.
    """
    set_of, count = sets.set_of, sets.sent.count

    def mean(values: Floats) -> Floats:
        means: Floats = np.add.reduceat(values, sets.start) / count.reshape(-1, *[1] * (values.ndim - 1))
        return means

    site = antennas.position[sets.heard.receiver]
    centre = mean(site)
    level = axes_at(centre)[:, LEVEL]
    plane = np.einsum("ijk,ik->ij", level[set_of], site - centre[set_of])
    arrival_m = (sets.heard.time_ns - sets.heard.time_ns[sets.start][set_of]) * LIGHT_M_PER_NS
    arrival_m -= mean(arrival_m)[set_of]
    rise_m2 = (height_m[set_of] - antennas.height_m[sets.heard.receiver]) ** 2
    known = (plane**2).sum(axis=1) + rise_m2 - arrival_m**2
    design = 2 * np.column_stack([plane, -arrival_m])

    strength, direction = np.linalg.eigh(mean(design[:, :, None] * design[:, None, :]))
    along = np.einsum("ijk,ij->ik", direction, mean(design * known[:, None])) / np.maximum(strength, 1.0)
    base, free = np.einsum("ijk,ik->ij", direction[:, :, 1:], along[:, 1:]), direction[:, :, 0]
    metric = np.array([1.0, 1.0, -1.0])
    a, b, c = free**2 @ metric, (base * free) @ metric, base**2 @ metric + mean(known)
    root = np.sqrt(np.maximum(b * b - a * c, (a * LEAST_SPREAD_M) ** 2))
    distance_m = (np.outer(root, [-1, 1]) - b[:, None]) / np.where(abs(a) < 1e-9, 1e-9, a)[:, None]
    solution = base[:, None] + free[:, None] * distance_m[:, :, None]
    # A root that has the frame sent after it arrived is no solution. The other then stands in for it.
    solution = np.where((solution[:, :, 2:] > 0) & (solution[:, ::-1, 2:] <= 0), solution[:, ::-1], solution)
    flat = solution[:, :, :2]
    flat = flat * (LONGEST_RANGE_M / np.maximum(length(flat), LONGEST_RANGE_M))[:, :, None]
    return at_height(centre[:, None] + flat @ level, height_m[:, None])
