"""The normal equations of the shared state, once the aircraft have been eliminated.

They are kept as the aircraft give them, so their size follows the traffic and not the square of the receivers.
"""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, kernel
from wamstation.base.cores import by_rows
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.joint.links import EMPTY, in_use
from wamstation.estimate.joint.regions import Layout, Regional


class SharedEquations:
    """Λ = diag(own) + Σ over aircraft of each one's part, and η = `vector`, of shape (2 × nodes,)."""

    def __init__(self, nodes: int) -> None:
        self.own = np.zeros((nodes, 2, 2))
        self.vector = np.zeros(2 * nodes)
        self._parts: list[tuple[Ints, Floats]] = []

    def add(self, nodes: Ints, rows: NormalEquations, wanted: Bools) -> None:
        """Take in what each wanted row says of its nodes."""
        if wanted.any():
            nodes = np.where(wanted[:, None], nodes, EMPTY)
            self._parts.append((nodes, rows.information))
            _spread(self.vector, nodes, rows.vector)

    def measure(self, receivers: Ints, part: int, late: Floats, weight: Floats) -> None:
        """These clocks' offsets or drifts, whichever `part` is, directly."""
        self.own[receivers, part, part] += weight
        self.vector[2 * receivers + part] += weight * late

    def within(self, layout: Layout) -> Regional:
        """Λ, less what ties one region to another."""
        total = Regional.zeros(layout)
        total.add_own(self.own)
        for nodes, matrices in self._parts:
            total.add(nodes, matrices)
        total.blocks = (total.blocks + total.blocks.mT) / 2
        return total

    def lumped(self, group: Ints, groups: int) -> Floats:
        """Zᵀ Λ Z, for moves of whole groups of clocks. `group` is by node, or -1."""
        total = Regional.zeros(Layout(np.zeros(groups, np.int64)))
        own = np.zeros((groups + 1, 2, 2))
        np.add.at(own, group, self.own)
        total.add_own(own)
        for nodes, matrices in self._parts:
            total.add(bridging(group, nodes), matrices)
        symmetric: Floats = (total.blocks[0] + total.blocks[0].T) / 2
        return symmetric

    def times(self, vector: Floats) -> Floats:
        """Λ times a vector."""
        product: Floats = (self.own @ vector.reshape(-1, 2, 1)).ravel()
        for nodes, matrices in self._parts:
            by_row = np.zeros(matrices.shape[:2])
            by_rows(_times, (by_row, matrices, nodes), vector)
            _spread(product, nodes, by_row)
        return product


def bridging(group: Ints, nodes: Ints) -> Ints:
    """The group of each node. A row within one group has none, since it cannot see that group move."""
    lumped = np.append(group, -1)[nodes]
    return np.where(
        ((lumped >= 0) & (lumped != lumped.max(axis=1, keepdims=True))).any(axis=1, keepdims=True), lumped, -1
    )


@kernel
def _spread(shared: Floats, nodes: Ints, vectors: Floats) -> None:
    for r in range(len(nodes)):
        for k in range(nodes.shape[1]):
            if nodes[r, k] >= 0:
                shared[2 * nodes[r, k]] += vectors[r, 2 * k]
                shared[2 * nodes[r, k] + 1] += vectors[r, 2 * k + 1]


@kernel
def _times(out: Floats, matrices: Floats, nodes: Ints, shared: Floats) -> None:
    picked = np.empty(matrices.shape[1])
    for r in range(len(nodes)):
        width = 2 * in_use(nodes[r])
        for a in range(width):
            picked[a] = shared[2 * nodes[r, a >> 1] + (a & 1)] if nodes[r, a >> 1] >= 0 else 0.0
        for a in range(width):
            total = 0.0
            for b in range(width):
                total += matrices[r, a, b] * picked[b]
            out[r, a] = total
