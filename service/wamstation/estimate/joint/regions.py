"""Matrices over the shared state that keep only what lies within each region of neighbouring clocks.

A station of up to MOST_CLOCKS receivers is one region, and then nothing is left out. A *node* has a pair of
entries, an offset and a drift: it is a receiver's clock, or in `means.py` a group of them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wamstation.base.arrays import Floats, Ints, inner_kernel, kernel
from wamstation.base.cores import by_rows
from wamstation.base.geodesy import length
from wamstation.base.neighbours import whole_clusters
from wamstation.estimate.fitting.linear import positive_inverse
from wamstation.estimate.joint.gains import MOST_STATES
from wamstation.estimate.joint.links import in_use

# A region's cost is cubic. At this size it is still a small part of what its aircraft cost.
MOST_CLOCKS = 64
# Across a gap this wide receivers share few aircraft. The regions' means show how weak that tie is, if none spans it.
GAP_M = 150_000.0
NOWHERE = -1


class Layout:
    """The region of each node, and its slot there."""

    def __init__(self, region: Ints) -> None:
        self.region, self.slot = np.full(len(region), NOWHERE), np.zeros(len(region), np.int64)
        self.nodes = [np.flatnonzero(region == label) for label in np.unique(region[region != NOWHERE])]
        # A row of nodes for each region, and -1s.
        self.table = np.full((len(self.nodes), max(map(len, self.nodes), default=0)), -1)
        for label, nodes in enumerate(self.nodes):
            self.region[nodes], self.slot[nodes], self.table[label, : len(nodes)] = label, np.arange(len(nodes)), nodes

    def with_more(self, nodes: Ints, position: Floats) -> "Layout":
        """Each new clock joins the region of the nearest, and a region that grows too large is cut.

        `position` has a row for each node.
        """
        region = np.pad(self.region, (0, len(position) - len(self.region)), constant_values=NOWHERE)
        old = np.flatnonzero(region != NOWHERE)
        for node in nodes.tolist():
            region[node] = region[old[length(position[old] - position[node]).argmin()]] if len(old) else 0
        for label in np.unique(region[nodes]).tolist():
            clocks = np.flatnonzero(region == label)
            for part in whole_clusters(position[clocks], MOST_CLOCKS, GAP_M)[1:]:
                region[clocks[part]] = region.max() + 1
        return Layout(region)


@dataclass
class Regional:
    """A symmetric matrix with two entries a node, and a dense block a region. Unused slots hold the identity."""

    layout: Layout
    blocks: Floats  # (regions, 2 × slots, 2 × slots)

    @staticmethod
    def zeros(layout: Layout) -> "Regional":
        return Regional(layout, np.zeros((len(layout.nodes), 2 * layout.table.shape[1], 2 * layout.table.shape[1])))

    def among(self, nodes: Ints) -> Floats:
        """The part that each row of nodes picks out: (rows, k) to (rows, 2k, 2k). A -1 picks zeros."""
        return _among(self.blocks, self.layout.region, self.layout.slot, np.ascontiguousarray(nodes))

    def after(self, gain: Floats, nodes: Ints) -> Floats:
        """`gain @ among(nodes)`, with no need to hold the latter."""
        product = np.zeros(gain.shape)
        by_rows(_after, (product, gain, nodes), self.blocks, self.layout.region, self.layout.slot)
        return product

    def rearranged(self, layout: Layout) -> "Regional":
        known = np.isin(layout.table, np.flatnonzero(self.layout.region != NOWHERE))
        blocks = self.among(np.where(known, layout.table, -1))
        each = np.arange(blocks.shape[1])
        blocks[:, each, each] += np.repeat(~known, 2, axis=1)
        return Regional(layout, blocks)

    def add_own(self, own: Floats) -> None:
        """Add a 2 by 2 block for each node."""
        region, slot = np.nonzero(self.layout.table >= 0)
        width = self.layout.table.shape[1]
        self.blocks.reshape(len(self.blocks), width, 2, width, 2)[region, slot, :, slot] += own[
            self.layout.table[region, slot]
        ]

    def add(self, nodes: Ints, matrices: Floats) -> None:
        """The reverse of `among`. What falls between two regions is left out."""
        _scatter(self.blocks, self.layout.region, self.layout.slot, nodes, matrices)

    def diagonal(self) -> Floats:
        """A pair for each node."""
        return self.by_node(np.diagonal(self.blocks, axis1=1, axis2=2))

    def times(self, vector: Floats) -> Floats:
        return self.by_node(self.blocks @ self.by_region(vector)[:, :, None]).ravel()

    def by_region(self, vector: Floats) -> Floats:
        pairs: Floats = vector.reshape(-1, 2)[self.layout.table] * (self.layout.table >= 0)[:, :, None]
        return pairs.reshape(self.blocks.shape[:2])

    def by_node(self, values: Floats) -> Floats:
        """From a row of entries for each region to a pair for each node."""
        pairs, used = np.zeros((len(self.layout.region), 2)), self.layout.table >= 0
        pairs[self.layout.table[used]] = values.reshape(*used.shape, 2)[used]
        return pairs

    def inverse(self) -> "Regional | None":
        """None if it is not positive definite."""
        blocks = np.tile(np.eye(self.blocks.shape[1]), (len(self.blocks), 1, 1))
        for region, nodes in enumerate(self.layout.nodes):
            used = slice(2 * len(nodes))
            if (inverse := positive_inverse(self.blocks[region, used, used])) is None:
                return None
            blocks[region, used, used] = inverse
        return Regional(self.layout, blocks)


@inner_kernel
def _find(nodes: Ints, region: Ints, slot: Ints, home: Ints, entry: NDArray[np.uint64]) -> None:
    """The region of each of a row's entries, and its place there. An unsigned index needs no test for wrapping."""
    for a in range(len(home)):
        node = nodes[a >> 1]
        home[a], entry[a] = (region[node], 2 * slot[node] + (a & 1)) if node >= 0 else (NOWHERE, 0)


@kernel
def _among(blocks: Floats, region: Ints, slot: Ints, nodes: Ints) -> Floats:
    width = 2 * nodes.shape[1]
    out, home, entry = np.zeros((len(nodes), width, width)), np.empty(width, np.int64), np.empty(width, np.uint64)
    for r in range(len(nodes)):
        _find(nodes[r], region, slot, home, entry)
        for a in range(width):
            for b in range(width if home[a] >= 0 else 0):
                if home[b] == home[a]:
                    out[r, a, b] = blocks[home[a], entry[a], entry[b]]
    return out


@kernel
def _after(out: Floats, gain: Floats, nodes: Ints, blocks: Floats, region: Ints, slot: Ints) -> None:
    """The sums of all seven states stay in registers, which at this size is several times as fast as BLAS."""
    home, entry = np.empty(gain.shape[2], np.int64), np.empty(gain.shape[2], np.uint64)
    own = np.zeros((MOST_STATES, gain.shape[2]))
    for r in range(len(gain)):
        width = 2 * in_use(nodes[r])
        _find(nodes[r], region, slot, home, entry)
        for state in range(gain.shape[1]):
            for b in range(width):
                own[state, b] = gain[r, state, b]
        for a in range(width):
            mine, i = np.uint64(home[a]), entry[a]
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = 0.0
            for b in range(width if home[a] >= 0 else 0):
                if home[b] == home[a]:
                    x = blocks[mine, i, entry[b]]
                    s0, s1, s2, s3 = s0 + x * own[0, b], s1 + x * own[1, b], s2 + x * own[2, b], s3 + x * own[3, b]
                    s4, s5, s6 = s4 + x * own[4, b], s5 + x * own[5, b], s6 + x * own[6, b]
            sums = s0, s1, s2, s3, s4, s5, s6
            for state in range(gain.shape[1]):
                out[r, state, a] = sums[state]


@kernel
def _scatter(blocks: Floats, region: Ints, slot: Ints, nodes: Ints, matrices: Floats) -> None:
    width = 2 * nodes.shape[1]
    home, entry = np.empty(width, np.int64), np.empty(width, np.uint64)
    for r in range(len(nodes)):
        _find(nodes[r], region, slot, home, entry)
        width = 2 * in_use(nodes[r])
        for a in range(0, width, 2):
            mine, i = np.uint64(home[a]), entry[a]
            for b in range(width // 2 if home[a] >= 0 else 0):
                if home[2 * b] == home[a]:
                    j, k = entry[2 * b], entry[2 * b + 1]
                    blocks[mine, i, j] += matrices[r, a, 2 * b]
                    blocks[mine, i, k] += matrices[r, a, 2 * b + 1]
                    blocks[mine, entry[a + 1], j] += matrices[r, a + 1, 2 * b]
                    blocks[mine, entry[a + 1], k] += matrices[r, a + 1, 2 * b + 1]
