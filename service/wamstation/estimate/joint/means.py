"""The covariance between regions: that of their mean clocks.

Regions that took each other as known would each be held still by its neighbours, and forget any error that they share,
such as that of a cluster which a few aircraft tie to the rest. So the clocks' covariance is `D + Z E Z'`. `D` has a
block for each region, `Z` maps each clock to its *group*, one network's members in one region, and `E` is dense.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wamstation.base.arrays import Floats, Ints
from wamstation.estimate.fitting.linear import positive_inverse
from wamstation.estimate.joint.regions import Layout, Regional
from wamstation.estimate.joint.shared import SharedEquations, bridging

NO_GROUP = -1
# `D` keeps this share of a group's variance, so that it can be inverted.
KEPT_SHARE = 0.01


@dataclass
class Prior:
    """The inverse of the predicted covariance, by Woodbury's identity: `fine + lift @ core @ lift.T`."""

    fine: Regional
    lift: Floats  # by region, entry and group entry
    core: Floats
    of_means: Floats  # `Z' inverse Z`

    def within_regions(self) -> Regional:
        return Regional(self.fine.layout, self.fine.blocks + self.lift @ self.core @ self.lift.mT)

    def times(self, vector: Floats) -> Floats:
        of_means = np.einsum("rs,rsk->k", self.fine.by_region(vector), self.lift)
        return self.fine.times(vector) + self.fine.by_node(self.lift @ (self.core @ of_means)).ravel()


class Means:
    def __init__(self) -> None:
        self.group = np.full(0, NO_GROUP)  # by node
        self.network, self._region = np.zeros((2, 0), np.int64)  # by group
        self.covariance = np.zeros((0, 0))
        self._layout = Layout(self.group)

    def __len__(self) -> int:
        return len(self.network)

    def regroup(self, layout: Layout, network: Ints, leaving: Ints, common: Floats) -> None:
        """Follow a change of members or regions. `network` is by node, and the `leaving` nodes forget their groups.

        A group is what its members were. One of newcomers is like its network's largest, or else has only `common`.
        """
        was = np.pad(self.group, (0, len(network) - len(self.group)), constant_values=NO_GROUP)
        was[leaving] = NO_GROUP
        nodes = np.flatnonzero((network >= 0) & (len(layout.nodes) > 1))
        keys, group = np.unique(network[nodes] * len(layout.nodes) + layout.region[nodes], return_inverse=True)
        self.network, self._region = np.divmod(keys, len(layout.nodes))
        source = np.full(len(keys), NO_GROUP)
        np.maximum.at(source, group, was[nodes])
        sizes = np.bincount(group) * (source != NO_GROUP)
        for new in np.flatnonzero(source == NO_GROUP).tolist():
            if (largest := sizes * (self.network == self.network[new])).any():
                source[new] = source[largest.argmax()]
        entries = (2 * source[:, None] + np.arange(2)).ravel()  # those of no group pick the padding
        fresh = (self.network[:, None] == self.network) & (source == NO_GROUP)
        self.covariance = np.pad(self.covariance, (0, 2))[np.ix_(entries, entries)] + np.kron(fresh, np.diag(common))
        self.group = np.full(len(network), NO_GROUP)
        self.group[nodes] = group
        self._layout = layout
        vars(self).pop("_spread", None)

    @cached_property
    def _spread(self) -> Floats:
        """`Z`, by region."""
        layout, nodes = self._layout, np.flatnonzero(self.group != NO_GROUP)
        spread = np.zeros((len(layout.nodes), 2 * layout.table.shape[1], 2 * len(self)))
        for part in range(2):
            spread[layout.region[nodes], 2 * layout.slot[nodes] + part, 2 * self.group[nodes] + part] = 1.0
        return spread

    def predict(self, step_s: float, fine: Regional) -> Prior | None:
        """Predict E, and invert the whole. `fine` is the inverse of the predicted D. None if that breaks down.

        With A = Zᵀ D⁻¹ Z:    lift = D⁻¹ Z A⁻¹,    of_means = (A⁻¹ + E)⁻¹,    core = of_means - A
        """
        self.covariance[0::2] += step_s * self.covariance[1::2]
        self.covariance[:, 0::2] += step_s * self.covariance[:, 1::2]
        pulled = fine.blocks @ self._spread
        own = (self._spread.mT @ pulled).sum(axis=0)
        if (kept := positive_inverse(own)) is None or (of_means := positive_inverse(kept + self.covariance)) is None:
            return None
        return Prior(fine, pulled @ kept, of_means - own, of_means)

    def update(self, prior: Prior, measured: SharedEquations, fine: Regional) -> bool:
        """E = (Zᵀ Λ Z)⁻¹, for the posterior information Λ. Returns whether all went well.

        `fine` comes as each region's covariance given the others. The part of it that is its mean's moves to E.
        """
        total = prior.of_means + measured.lumped(self.group, len(self))
        region = np.repeat(self._region, 2)
        whole, given_others = positive_inverse(total), positive_inverse(total * (region[:, None] == region))
        if whole is None or given_others is None:
            return False
        fine.blocks -= self._spread @ ((1 - KEPT_SHARE) * given_others) @ self._spread.mT
        self.covariance = whole - KEPT_SHARE * given_others
        return True

    def separate_common_mode(self, members: Ints, weight: Floats, common: Floats) -> None:
        """Measure a network's groups from the weighted mean of its members' nodes."""
        share = np.bincount(self.group[members], weight, len(self))
        for part in range(2):
            inside, with_mean = 2 * np.flatnonzero(share) + part, self.covariance[:, part::2] @ share
            with_mean[inside] -= (share @ with_mean[part::2] + common[part]) / 2
            self.covariance[inside] -= with_mean
            self.covariance[:, inside] -= with_mean[:, None]

    def diagonal(self) -> Floats:
        """A pair for each node."""
        pairs: Floats = np.append(self.covariance.diagonal(), [0.0, 0.0]).reshape(-1, 2)[self.group]
        return pairs

    def times(self, vector: Floats) -> Floats:
        pairs = vector.reshape(-1, 2).T
        sums = np.column_stack([np.bincount(self.group + 1, each, len(self) + 1)[1:] for each in pairs])
        product: Floats = np.append(self.covariance @ sums.ravel(), [0.0, 0.0]).reshape(-1, 2)[self.group].ravel()
        return product

    def among(self, nodes: Ints) -> Floats:
        return self._dense().among(np.append(self.group, NO_GROUP)[nodes])

    def after(self, gain: Floats, nodes: Ints) -> Floats:
        """As `Regional.after`, for gains that a shift of all their clocks together leaves unmoved."""
        return self._dense().after(gain, bridging(self.group, nodes))

    def _dense(self) -> Regional:
        return Regional(Layout(np.zeros(len(self), np.int64)), self.covariance[None])
