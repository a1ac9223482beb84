"""What a bin says about the shared state: the weather, and every clock's offset and drift.

The shared state has two entries for each *node*. Node 0 is the weather; node r + 1 is receiver r's clock. A row (one
aircraft) has *links* to the few nodes that it touches; -1 marks an empty link. The information is kept as the rows
give it, so its size follows the traffic and not the square of the receivers.
"""

from collections.abc import Callable

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, kernel
from wamstation.base.cores import by_rows
from wamstation.estimate.joint.links import used
from wamstation.estimate.joint.regions import Layout, Regional

WEATHER = 0
# Conjugate gradients stop when the mean squared error of an entry is this share of its variance.
SOLVED_SHARE, MOST_ITERATIONS = 1e-4, 100


class SharedInformation:
    def __init__(self, nodes: int) -> None:
        self.own = np.zeros((nodes, 2, 2))  # of each node by itself
        self.vector = np.zeros(2 * nodes)
        self._parts: list[tuple[Ints, Floats]] = []

    def add(self, links: Ints, matrices: Floats, vectors: Floats, wanted: Bools) -> None:
        """Take in what each wanted row says of its links."""
        links = np.where(wanted[:, None], links, -1)
        self._parts.append((links, matrices))
        _spread(self.vector, links, vectors)

    def within(self, layout: Layout) -> Regional:
        """The matrix, less what ties one region to another."""
        total = Regional.zeros(layout)
        total.add_own(self.own)
        for links, matrices in self._parts:
            total.add(links, matrices)
        total.blocks = (total.blocks + total.blocks.mT) / 2
        return total

    def lumped(self, group: Ints, groups: int) -> Floats:
        """The matrix for moves of whole groups of clocks. `group` is by node, or -1."""
        total = Regional.zeros(Layout(np.zeros(groups, np.int64)))
        own = np.zeros((groups + 1, 2, 2))
        np.add.at(own, group, self.own)
        total.add_own(own)
        for links, matrices in self._parts:
            total.add(bridging(group, links), matrices)
        symmetric: Floats = (total.blocks[0] + total.blocks[0].T) / 2
        return symmetric

    def times(self, vector: Floats) -> Floats:
        """The whole matrix times a vector."""
        product: Floats = (self.own @ vector.reshape(-1, 2, 1)).ravel()
        for links, matrices in self._parts:
            by_row = np.zeros(matrices.shape[:2])
            by_rows(_times, (by_row, matrices, links), vector)
            _spread(product, links, by_row)
        return product


def bridging(group: Ints, links: Ints) -> Ints:
    """The group of each link. A row within one group has none, since it cannot see that group move."""
    lumped = np.append(group, -1)[links]
    return np.where(
        ((lumped >= 0) & (lumped != lumped.max(axis=1, keepdims=True))).any(axis=1, keepdims=True), lumped, -1
    )


def solve(
    times: Callable[[Floats], Floats], roughly: Callable[[Floats], Floats], vector: Floats, share: float = SOLVED_SHARE
) -> Floats:
    """Conjugate gradients, given an information matrix's product with a vector, and that of a rough inverse."""
    solution, left = np.zeros(len(vector)), vector.copy()
    direction = roughly(left)
    size = left @ direction
    for _ in range(MOST_ITERATIONS):
        if size <= share * len(vector):
            break
        response = times(direction)
        reach = size / (direction @ response)
        solution += reach * direction
        left -= reach * response
        rough, before = roughly(left), size
        size = left @ rough
        direction = rough + size / before * direction
    return solution


@kernel
def _spread(shared: Floats, links: Ints, vectors: Floats) -> None:
    for r in range(len(links)):
        for k in range(links.shape[1]):
            if links[r, k] >= 0:
                shared[2 * links[r, k]] += vectors[r, 2 * k]
                shared[2 * links[r, k] + 1] += vectors[r, 2 * k + 1]


@kernel
def _times(out: Floats, matrices: Floats, links: Ints, shared: Floats) -> None:
    picked = np.empty(matrices.shape[1])
    for r in range(len(links)):
        width = 2 * used(links[r])
        for a in range(width):
            picked[a] = shared[2 * links[r, a >> 1] + (a & 1)] if links[r, a >> 1] >= 0 else 0.0
        for a in range(width):
            total = 0.0
            for b in range(width):
                total += matrices[r, a, b] * picked[b]
            out[r, a] = total
