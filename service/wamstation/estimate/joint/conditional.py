"""The aircraft's half of the joint Gaussian.

The joint density is kept as `p(shared) * product of p(row | shared)`, each row being
`mean + gain @ (shared error) + noise`. That holds every aircraft-clock cross-covariance (`gain @ P`), and through
them the aircraft-aircraft ones, at a cost that is linear in the aircraft. A measurement update keeps this form exactly.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, apply
from wamstation.base.cores import by_rows
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.joint.clocks import Among, ClockPrediction, Clocks
from wamstation.estimate.joint.information import Blocks, absorb
from wamstation.estimate.joint.links import (
    add_products,
    carry_forward,
    drop_links,
    ignore_common_mode,
    link_receivers,
    response,
)
from wamstation.estimate.joint.shared import WEATHER, SharedInformation

# A row calibrates at most this many receivers, unless it is told otherwise. Its cost is their square.
MAX_LINKED_RECEIVERS = 31
# By then the filter has forgotten what the receiver told it.
LINK_TIMEOUT_S = 20.0
# About as long as a reception counts in a track.
HEARD_MEMORY_S = 5.0
# A row is loose when the clocks' doubt moves it this far. Among no more clocks than this it links nearly all anyway.
LOOSE_M, FEW_CLOCKS = 15.0, 20
_LINKS_AT_A_TIME = 4


@dataclass
class Conditional(Table):
    """A row keeps gains on its links alone, so what it owes to other clocks is spread evenly over those.

    That forgets a doubt which only some of them share, such as one cluster's against another, and the row would then
    pass for an independent witness to it. So a *loose* row is regressed on its links' covariance, at a cubic cost.
    """

    mean: Floats
    covariance: Floats  # given the shared state
    gain: Floats
    links: Ints
    linked_s: Floats
    heard: Floats  # receptions on each link over about HEARD_MEMORY_S
    from_shared_m2: Floats  # what the shared state's uncertainty adds to the position's covariance
    loose: Bools

    @staticmethod
    def new(mean: Floats, covariance: Floats, width: int = 1) -> "Conditional":
        rows, states = mean.shape
        links, linked_s = np.full((rows, width), -1), np.full((rows, width), -np.inf)
        links[:, 0], linked_s[:, 0] = WEATHER, np.inf
        gain = np.zeros((rows, states, 2 * width))
        heard, from_shared_m2 = np.zeros((rows, width)), np.zeros((rows, 3, 3))
        return Conditional(mean, covariance, gain, links, linked_s, heard, from_shared_m2, np.zeros(rows, bool))

    def with_more(self, mean: Floats, covariance: Floats) -> "Conditional":
        return Conditional.join([self, Conditional.new(mean, covariance, self.links.shape[1])])

    @property
    def position_m2(self) -> Floats:
        return self.covariance[:, :3, :3] + self.from_shared_m2

    def is_sound(self) -> Bools:
        variance = np.diagonal(self.covariance, axis1=1, axis2=2)
        sound: Bools = np.isfinite(self.mean.sum(axis=1) + variance.sum(axis=1)) & (variance.min(axis=1) > 0)
        return sound

    def link(self, sets: MessageSets, row: Ints, wanted: Bools, now_s: float, most: Ints | None = None) -> None:
        """Link the receivers of the wanted receptions to their rows, up to the `most` of each."""
        most = np.full(len(self), MAX_LINKED_RECEIVERS) if most is None else most
        node, heard = (sets.heard.receiver + 1) * wanted, self.heard.copy()
        while not link_receivers(sets.sent.count, row, node, most, self.links, self.linked_s, self.heard, now_s):
            more = min(_LINKS_AT_A_TIME, int(most.max()) + 1 - self.links.shape[1])
            self.heard = np.pad(heard, ((0, 0), (0, more)))
            heard = self.heard.copy()
            self.links = np.pad(self.links, ((0, 0), (0, more)), constant_values=-1)
            self.linked_s = np.pad(self.linked_s, ((0, 0), (0, more)), constant_values=-np.inf)
            self.gain = np.pad(self.gain, ((0, 0), (0, 0), (0, 2 * more)))

    def reseat(self, rows: Ints, nodes: Ints, heard_s: float, among: Among) -> None:
        """Link these rows to these nodes and no others. A 0 is no node. New links count as last used at `heard_s`."""
        same = self.links[rows, :, None] == nodes[:, None]
        leaving = np.zeros(self.links.shape, bool)
        leaving[rows] = ~same.any(axis=2)
        with self._relinking(leaving, among):
            self.unlink(leaving)
            new, free = ~same.any(axis=1), self.links[rows] < 0
            row, link = np.nonzero(free & (np.cumsum(free, axis=1) <= new.sum(axis=1, keepdims=True)))
            self.links[rows[row], link], self.linked_s[rows[row], link] = nodes[new], heard_s

    @contextmanager
    def _relinking(self, leaving: Bools, among: Among) -> Iterator[None]:
        """Around a change of links, carry the loose rows' gains over to those that they end with."""
        rows = np.flatnonzero((leaving[:, 1:] & (self.links[:, 1:] >= 0)).any(axis=1) & self.loose)
        links, gain = self.links[rows], self.gain[rows]
        yield
        if len(rows):
            both, width = among(np.hstack([links, self.links[rows]])), gain.shape[2]
            with_old, with_new = np.split(gain @ both[:, :width], 2, axis=2)
            self.gain[rows] = _regress(with_new, both[:, width:, width:], self.links[rows])
            self.covariance[rows] += with_old @ gain.mT - with_new @ self.gain[rows].mT

    def unlink(self, unwanted: Bools) -> None:
        drop_links(unwanted, self.links, self.linked_s, self.heard, self.gain)

    def predict(self, transition: Floats, noise: Floats, clocks: ClockPrediction, now_s: float) -> None:
        """Kalman's prediction (39), conditioned anew on the clocks as they now are.

        The clocks' own process noise makes the rows slightly dependent even given the clocks. That dependence
        is dropped; each row's joint density with the clocks is kept.
        """
        if (stale := (self.linked_s < now_s - LINK_TIMEOUT_S) & (self.links >= 0)).any():
            with self._relinking(stale, clocks.among):
                self.unlink(stale)
        self.heard *= np.exp(-clocks.step_s / HEARD_MEMORY_S)
        self.mean = apply(transition, self.mean)
        ignore_common_mode(self.gain, self.links)
        disturbed, each = np.zeros(self.gain.shape), np.broadcast_to(transition, self.covariance.shape).copy()
        by_rows(carry_forward, (self.gain, disturbed, self.links, each), clocks.noise, clocks.step_s)
        forgotten = clocks.information.after(disturbed, self.links)
        if len(loose := np.flatnonzero(self.loose)):
            forgotten[loose] = _regress(disturbed[loose], clocks.among(self.links[loose]), self.links[loose])
        self.gain -= forgotten
        covariance = transition @ self.covariance @ transition.mT + noise + disturbed @ self.gain.mT
        self.covariance = (covariance + covariance.mT) / 2
        ignore_common_mode(self.gain, self.links)

    def update(self, blocks: Blocks, informs: Bools, shared: SharedInformation) -> None:
        """Condition each row on its sets, and tell `shared` what the rows that `informs` say about it."""
        pull = blocks.matrix @ self.gain
        pull += blocks.cross
        step, _ = absorb(self.covariance, blocks.matrix, blocks.vector)
        self.mean = self.mean + step
        before, self.gain = self.gain, self.gain - self.covariance @ pull
        by_rows(add_products, (blocks.links_matrix, self.gain, pull, blocks.cross, before, self.links, informs))
        shared.add(
            self.links, blocks.links_matrix, blocks.links_vector + (blocks.vector[:, None] @ self.gain)[:, 0], informs
        )

    def follow(self, shared_step: Floats, clocks: Clocks) -> None:
        self.mean += response(self.gain, self.links, shared_step)
        gain = np.ascontiguousarray(self.gain[:, :3])
        self.from_shared_m2 = clocks.after(gain, self.links) @ gain.mT
        if clocks.nodes - 1 > FEW_CLOCKS:
            self.loose = np.trace(self.from_shared_m2, axis1=1, axis2=2) > LOOSE_M**2


def _regress(cross: Floats, covariance: Floats, links: Ints) -> Floats:
    """The gain on each row's links, from its covariance with them and their own."""
    unused = np.repeat(links < 0, 2, axis=1)[:, None] * np.eye(covariance.shape[1])
    return np.asarray(np.linalg.solve(covariance + unused, cross.mT).mT, np.float64)
