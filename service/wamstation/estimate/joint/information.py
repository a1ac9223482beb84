"""Message sets in information form, with their emission times eliminated.

With a flat prior on the emission time, the patent's (35) and (38) equal centring each set's residuals and
Jacobian on their weighted mean. However many frames an aircraft sends, they then sum to one small block.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Floats, Ints, kernel
from wamstation.base.cores import LEAST_ROWS, by_rows
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.joint.measurement import Linearised


@dataclass
class Blocks:
    """What a bin says about each row, about the row together with its links, and about its links."""

    matrix: Floats
    vector: Floats
    cross: Floats
    links_matrix: Floats
    links_vector: Floats


@dataclass
class Geometry:
    """How each set's position follows from its row's state."""

    row: Ints
    age_s: Floats  # the set's time less the state's
    basis: Floats  # position = basis @ state, to first order


def kinematic_basis(age_s: Floats, order: int, states: int) -> Floats:
    """The basis of a state that starts with position and `order` of its derivatives."""
    basis = np.zeros((len(age_s), 3, states))
    for axis in range(3):
        basis[:, axis, axis] = 1.0
        basis[:, axis, 3 + axis] = age_s
        if order > 1:
            basis[:, axis, 6 + axis] = age_s**2 / 2
    return basis


def own_blocks(sets: MessageSets, geometry: Geometry, fit: Linearised, weight: Floats, rows: int) -> Blocks:
    """The blocks of rows whose clocks are taken as known."""
    return joint_blocks(sets, geometry, fit, weight, np.zeros((rows, 0), np.int64))


def joint_blocks(sets: MessageSets, geometry: Geometry, fit: Linearised, weight: Floats, links: Ints) -> Blocks:
    """Sum the sets into blocks. Unless there are no links at all, a reception that has no link is left out."""
    rows, states, width = len(links), geometry.basis.shape[2], 2 * links.shape[1]
    shapes = (states, states), (states,), (states, width), (width, width), (width,)
    blocks = Blocks(*(np.zeros((rows, *shape)) for shape in shapes))
    count, row, age_s = sets.sent.count, geometry.row, geometry.age_s
    if width:
        link = _find_links(count, row, sets.heard.receiver + 1, links)
        weight = np.where(link >= 0, weight, 0.0)
    residual_m, direction = _centre(count, weight, fit.residual_m, fit.direction)
    _sum_rows(count, row, geometry.basis, weight, residual_m, direction, blocks.matrix, blocks.vector)
    if width:
        _sum_cross(count, row, geometry.basis, age_s, weight, direction, link, blocks.cross)
        _sum_clocks(count, row, age_s, weight, residual_m, link, blocks.links_matrix, blocks.links_vector)
    return blocks


@kernel
def _find_links(count: Ints, row: Ints, node: Ints, links: Ints) -> Ints:
    link, start = np.empty(len(node), np.int64), 0
    for s in range(len(count)):
        for i in range(start, start + count[s]):
            link[i] = -1
            for k in range(links.shape[1]):
                if links[row[s], k] == node[i]:
                    link[i] = k
                    break
        start += count[s]
    return link


@kernel
def _centre(count: Ints, weight: Floats, residual_m: Floats, direction: Floats) -> tuple[Floats, Floats]:
    centred_m, centred, stop = np.empty(len(weight)), np.empty((len(weight), 3)), 0
    for s in range(len(count)):
        start, stop = stop, stop + count[s]
        total, emission, x, y, z = 1e-300, 0.0, 0.0, 0.0, 0.0
        for i in range(start, stop):
            w = weight[i]
            total, emission = total + w, emission + w * residual_m[i]
            x, y, z = x + w * direction[i, 0], y + w * direction[i, 1], z + w * direction[i, 2]
        for i in range(start, stop):
            centred_m[i] = residual_m[i] - emission / total
            centred[i, 0] = direction[i, 0] - x / total
            centred[i, 1] = direction[i, 1] - y / total
            centred[i, 2] = direction[i, 2] - z / total
    return centred_m, centred


@kernel
def _sum_rows(
    count: Ints,
    row: Ints,
    basis: Floats,
    weight: Floats,
    residual_m: Floats,
    direction: Floats,
    matrix: Floats,
    vector: Floats,
) -> None:
    moments, stop = np.empty((3, 4)), 0
    for s in range(len(count)):
        start, stop, r = stop, stop + count[s], row[s]
        for k in range(3):
            x = y = z = pull = 0.0
            for i in range(start, stop):
                w = weight[i] * direction[i, k]
                x, y, z = x + w * direction[i, 0], y + w * direction[i, 1], z + w * direction[i, 2]
                pull += w * residual_m[i]
            moments[k, 0], moments[k, 1], moments[k, 2], moments[k, 3] = x, y, z, pull
        for a in range(basis.shape[2]):
            x = y = z = 0.0
            for k in range(3):
                b = basis[s, k, a]
                x, y, z = x + b * moments[k, 0], y + b * moments[k, 1], z + b * moments[k, 2]
                vector[r, a] += b * moments[k, 3]
            for m in range(basis.shape[2]):
                matrix[r, a, m] += x * basis[s, 0, m] + y * basis[s, 1, m] + z * basis[s, 2, m]


@kernel
def _sum_cross(
    count: Ints, row: Ints, basis: Floats, age_s: Floats, weight: Floats, direction: Floats, link: Ints, cross: Floats
) -> None:
    start = 0
    for s in range(len(count)):
        for i in range(start, start + count[s]):
            for a in range(basis.shape[2] if link[i] >= 0 else 0):
                term = weight[i] * (
                    direction[i, 0] * basis[s, 0, a]
                    + direction[i, 1] * basis[s, 1, a]
                    + direction[i, 2] * basis[s, 2, a]
                )
                cross[row[s], a, 2 * link[i]] += term
                cross[row[s], a, 2 * link[i] + 1] += term * age_s[s]
        start += count[s]


@kernel
def _sum_clocks(
    count: Ints,
    row: Ints,
    age_s: Floats,
    weight: Floats,
    residual_m: Floats,
    link: Ints,
    matrix: Floats,
    vector: Floats,
) -> None:
    stop, with_emission = 0, np.empty(vector.shape[1])
    for s in range(len(count)):
        start, stop, r, age, total = stop, stop + count[s], row[s], age_s[s], 1e-300
        with_emission[:], width = 0.0, 0
        for i in range(start, stop):
            if link[i] >= 0:
                total, width = total + weight[i], max(width, 2 * link[i] + 2)
                with_emission[2 * link[i]] += weight[i]
                with_emission[2 * link[i] + 1] += weight[i] * age
        for i in range(start, stop):
            if link[i] < 0:
                continue
            a, w = 2 * link[i], weight[i]
            vector[r, a] += w * residual_m[i]
            vector[r, a + 1] += w * residual_m[i] * age
            offset, drift, share = matrix[r, a], matrix[r, a + 1], w / total
            for b in range(width):
                offset[b] -= share * with_emission[b]
            for b in range(width):
                drift[b] -= share * age * with_emission[b]
            offset[a] += w
            offset[a + 1] += w * age
            drift[a] += w * age
            drift[a + 1] += w * age * age


def absorb(covariance: Floats, matrix: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """Kalman's update of many small filters, from information about their leading states.

    The information is peeled into scalar measurements (an LDL factorisation), so nothing is inverted and it may
    be singular. Changes `covariance` in place. Returns each filter's step, and the log-likelihood of the data
    relative to a filter that is certain of the prior mean.
    """
    step, log_likelihood = np.zeros(covariance.shape[:2]), np.zeros(len(covariance))
    by_rows(_absorb, (covariance, matrix, vector, step, log_likelihood), least=3 * LEAST_ROWS)  # its rows are quick
    return step, log_likelihood


@kernel
def _absorb(covariance: Floats, matrix: Floats, vector: Floats, step: Floats, log_likelihood: Floats) -> None:
    states, seen = covariance.shape[1], matrix.shape[1]
    left, spread = np.empty((seen, seen + 1)), np.empty(states)
    for r in range(len(covariance)):
        for a in range(seen):
            left[a, seen] = vector[r, a]
            for b in range(seen):
                left[a, b] = matrix[r, a, b]
        for k in range(seen):
            pivot = left[k, k]
            if pivot <= 1e-10 * matrix[r, k, k] + 1e-30:
                continue
            variance, innovation = pivot, left[k, seen]
            for a in range(states):
                total = 0.0
                for b in range(k, seen):
                    total += covariance[r, a, b] * left[k, b]
                spread[a] = total
            for b in range(k, seen):
                variance += left[k, b] * spread[b]
                innovation -= left[k, b] * step[r, b]
            for a in range(states):
                gain = spread[a] / variance
                step[r, a] += gain * innovation
                for b in range(states):
                    covariance[r, a, b] -= gain * spread[b]
            log_likelihood[r] += (left[k, seen] ** 2 / pivot - innovation**2 / variance - np.log(variance / pivot)) / 2
            for a in range(k + 1, seen):
                for b in range(k + 1, seen + 1):
                    left[a, b] -= left[k, a] * left[k, b] / pivot
