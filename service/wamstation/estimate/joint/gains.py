"""Kernels on each row's gain G, of shape (rows, states, 2 × nodes). Their cost is linear in the rows."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, kernel
from wamstation.estimate.joint.links import in_use

MOST_STATES = 7  # of a row


@kernel
def add_products(total: Floats, a: Floats, b: Floats, c: Floats, d: Floats, nodes: Ints, wanted: Bools) -> None:
    """Add aᵀ b + cᵀ d to each wanted row's matrix. At this size a loop of fixed length is faster than BLAS."""
    left, right = np.zeros((2 * MOST_STATES, total.shape[1])), np.zeros((2 * MOST_STATES, total.shape[1]))
    for r in range(len(total)):
        width = 2 * in_use(nodes[r]) * wanted[r]
        for state in range(a.shape[1]):
            for i in range(width):
                left[state, i], left[MOST_STATES + state, i] = a[r, state, i], c[r, state, i]
                right[state, i], right[MOST_STATES + state, i] = b[r, state, i], d[r, state, i]
        for i in range(width):
            for j in range(width):
                product = 0.0
                for state in range(2 * MOST_STATES):
                    product += left[state, i] * right[state, j]
                total[r, i, j] += product


@kernel
def ignore_common_mode(gain: Floats, nodes: Ints) -> None:
    """Make each row's gains on clocks sum to zero: a shift of all its clocks together moves no aircraft."""
    for r in range(len(gain)):
        width = in_use(nodes[r])
        for state in range(gain.shape[1] if width else 0):
            offset = drift = 0.0
            for k in range(width):
                offset, drift = offset + gain[r, state, 2 * k], drift + gain[r, state, 2 * k + 1]
            offset, drift = offset / width, drift / width
            for k in range(width):
                gain[r, state, 2 * k] -= offset
                gain[r, state, 2 * k + 1] -= drift


@kernel
def response(gain: Floats, nodes: Ints, shared_step: Floats) -> Floats:
    """G δc: how each row moves when the shared state does, (rows, states)."""
    out, step = np.zeros(gain.shape[:2]), np.empty(gain.shape[2])
    for r in range(len(gain)):
        width = 2 * in_use(nodes[r])
        for a in range(width):
            step[a] = shared_step[2 * nodes[r, a >> 1] + (a & 1)]
        for state in range(gain.shape[1]):
            total = 0.0
            for a in range(width):
                total += gain[r, state, a] * step[a]
            out[r, state] = total
    return out


@kernel
def carry_forward(
    gain: Floats, disturbed: Floats, nodes: Ints, transition: Floats, noise: Floats, step_s: float
) -> None:
    """G ← F G F_c⁻¹, in place. `disturbed` is left as that times Q_c, which is `noise`: (nodes, 2, 2)."""
    before = np.empty(gain.shape[1:])
    for r in range(len(gain)):
        width = in_use(nodes[r])
        for state in range(gain.shape[1]):
            for a in range(2 * width):
                before[state, a], gain[r, state, a] = gain[r, state, a], 0.0
        for state in range(gain.shape[1]):
            for source in range(gain.shape[1]):
                share = transition[r, state, source]
                for a in range(2 * width if share else 0):
                    gain[r, state, a] += share * before[source, a]
            for k in range(width):
                node, offset = nodes[r, k], gain[r, state, 2 * k]
                drift = gain[r, state, 2 * k + 1] = gain[r, state, 2 * k + 1] - step_s * offset
                disturbed[r, state, 2 * k] = offset * noise[node, 0, 0] + drift * noise[node, 1, 0]
                disturbed[r, state, 2 * k + 1] = offset * noise[node, 0, 1] + drift * noise[node, 1, 1]
