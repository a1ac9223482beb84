"""The aircraft's half of the joint Gaussian. Given the shared state's error δc, each aircraft is independent:

    x = mean + G δc + noise,    noise ~ N(0, P)

With C the shared state's covariance, that holds every aircraft-clock cross-covariance (G C), and through them those
between aircraft, at a cost that is linear in the aircraft. A measurement update keeps this form exactly.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, apply
from wamstation.base.cores import by_rows
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting import kalman
from wamstation.estimate.fitting.linear import solutions
from wamstation.estimate.joint import gains
from wamstation.estimate.joint.clocks import Among, ClockPrediction, Clocks
from wamstation.estimate.joint.equations import JointEquations
from wamstation.estimate.joint.links import EMPTY, LINK_TIMEOUT_S, MOST_LINKS, Links
from wamstation.estimate.joint.shared import SharedEquations
from wamstation.estimate.models.kinematics import POSITION

# A row is weakly tied when the clocks' uncertainty moves it this far. Among this few clocks it links nearly all.
WEAKLY_TIED_M, FEW_CLOCKS = 15.0, 20


@dataclass
class Conditional(Table):
    """G is kept on a row's links alone, so its dependence on other clocks is spread evenly over those.

    That loses an error which only some of them share, such as one cluster's against another, and the row would then
    count as independent information about it. So a weakly tied row is regressed on its links, at a cubic cost.
    """

    mean: Floats  # (rows, states)
    covariance: Floats  # P, (rows, states, states)
    gain: Floats  # G, (rows, states, a pair for each of its links)
    links: Links
    from_shared_m2: Floats  # G C Gᵀ of the position, (rows, 3, 3)
    weakly_tied: Bools

    @staticmethod
    def new(mean: Floats, covariance: Floats, links: Links | None = None) -> "Conditional":
        (rows, states), links = mean.shape, Links.new(len(mean)) if links is None else links
        gain = np.zeros((rows, states, 2 * links.width))
        return Conditional(mean, covariance, gain, links, np.zeros((rows, 3, 3)), np.zeros(rows, bool))

    def more(self, mean: Floats, covariance: Floats, limit: int = MOST_LINKS) -> "Conditional":
        """New rows that can be joined to these."""
        return Conditional.new(mean, covariance, Links.new(len(mean), self.links.width, limit))

    @property
    def position_m2(self) -> Floats:
        """P + G C Gᵀ of the position."""
        return self.covariance[:, POSITION, POSITION] + self.from_shared_m2

    def is_sound(self) -> Bools:
        variance = np.diagonal(self.covariance, axis1=1, axis2=2)
        sound: Bools = np.isfinite(self.mean.sum(axis=1) + variance.sum(axis=1)) & (variance.min(axis=1) > 0)
        return sound

    def link(self, sets: MessageSets, row: Ints, wanted: Bools, now_s: float) -> Ints:
        """As `Links.note`. A new link has no gain."""
        link = self.links.note(sets, row, wanted, now_s)
        if more := 2 * self.links.width - self.gain.shape[2]:
            self.gain = np.pad(self.gain, ((0, 0), (0, 0), (0, more)))
        return link

    def unlink(self, unwanted: Bools, among: Among | None = None) -> None:
        if len(rows := np.flatnonzero((unwanted & (self.links.receiver != EMPTY)).any(axis=1))):
            self.relink(rows, np.where(unwanted[rows], EMPTY, self.links.receiver[rows]), -np.inf, among)

    def relink(self, rows: Ints, receiver: Ints, used_s: float, among: Among | None) -> None:
        """As `Links.replace`. Given C, a weakly tied row keeps its covariance with the new links, and its own:

        G′ = G C_old,new C_new,new⁻¹,    P′ = P + G C_old,old Gᵀ - G′ C_new,new G′ᵀ
        """
        old_nodes, old_gain = self.links.receiver[rows], self.gain[rows]
        was = self.links.replace(rows, receiver, used_s)
        entry = (2 * was[:, :, None] + np.arange(2)).reshape(len(rows), 1, -1)
        self.gain[rows] = np.take_along_axis(old_gain, entry, axis=2)
        self.gain[rows] *= np.repeat(was != EMPTY, 2, axis=1)[:, None]
        if among and (tied := self.weakly_tied[rows]).any():
            rows, old_gain, entries = rows[tied], old_gain[tied], old_gain.shape[2]
            nodes = self.links.receiver[rows]
            both = among(np.hstack([old_nodes[tied], nodes]))
            with_old, with_new = np.split(old_gain @ both[:, :entries], 2, axis=2)
            self.gain[rows] = _regress(with_new, both[:, entries:, entries:], nodes)
            self.covariance[rows] += with_old @ old_gain.mT - with_new @ self.gain[rows].mT

    def predict(self, transition: Floats, noise: Floats, clocks: ClockPrediction, now_s: float) -> None:
        """Kalman's prediction (patent eq. 39) with this F and Q, conditioned anew on the predicted shared state.

            G̃ = F G F_c⁻¹,    G′ = G̃ - G̃ Q_c C′⁻¹,    P′ = F P Fᵀ + Q + G̃ Q_c G′ᵀ

        The clocks' noise Q_c also makes the rows slightly dependent given the clocks. That dependence is dropped.
        """
        self.unlink(self.links.used_s < now_s - LINK_TIMEOUT_S, clocks.among)
        self.links.fade(clocks.step_s)
        self.mean, nodes = apply(transition, self.mean), self.links.receiver
        gains.ignore_common_mode(self.gain, nodes)
        disturbed, each = np.zeros(self.gain.shape), np.full(self.covariance.shape, transition)
        by_rows(gains.carry_forward, (self.gain, disturbed, nodes, each), clocks.noise, clocks.step_s)
        forgotten = clocks.information.after(disturbed, nodes)
        if len(tied := np.flatnonzero(self.weakly_tied)):
            forgotten[tied] = _regress(disturbed[tied], clocks.among(nodes[tied]), nodes[tied])
        self.gain -= forgotten
        covariance = transition @ self.covariance @ transition.mT + noise + disturbed @ self.gain.mT
        self.covariance = (covariance + covariance.mT) / 2
        gains.ignore_common_mode(self.gain, nodes)

    def update(self, measured: JointEquations, informs: Bools, shared: SharedEquations) -> None:
        """Condition each row on its measurements. Those that `informs` are then eliminated into `shared` (Schur):

        P′ = (P⁻¹ + Λxx)⁻¹,    mean′ = mean + P′ ηx,    G′ = G - P′ M,    where M = Λxx G + Λxc
        Λ = Λcc + G′ᵀ M + Λcx G,    η = ηc + G′ᵀ ηx
        """
        own, of_links, nodes = measured.own, measured.shared, self.links.receiver
        mixed = own.information @ self.gain
        mixed += measured.coupling
        self.mean = self.mean + kalman.update(self.covariance, own)[0]
        before, self.gain = self.gain, self.gain - self.covariance @ mixed
        by_rows(gains.add_products, (of_links.information, self.gain, mixed, measured.coupling, before, nodes, informs))
        of_links.vector += (own.vector[:, None] @ self.gain)[:, 0]
        shared.add(nodes, of_links, informs)

    def follow(self, correction: Floats, clocks: Clocks) -> None:
        """The shared state has been corrected by δc: mean += G δc."""
        nodes, gain = self.links.receiver, np.ascontiguousarray(self.gain[:, POSITION])
        self.mean += gains.response(self.gain, nodes, correction)
        self.from_shared_m2 = clocks.after(gain, nodes) @ gain.mT
        if clocks.nodes > FEW_CLOCKS:
            self.weakly_tied = np.trace(self.from_shared_m2, axis1=1, axis2=2) > WEAKLY_TIED_M**2

    def shift(self, step: Floats, covariance: Floats | float) -> None:
        """Move the first k states of each row by `step` (rows, k), which has this covariance."""
        first = slice(step.shape[1])
        self.mean[:, first] += step
        self.covariance[:, first, first] += covariance

    def restart(self, rows: Ints, mean: Floats, covariance: Floats) -> None:
        """These rows keep nothing but their links."""
        self.mean[rows], self.covariance[rows], self.gain[rows] = mean, covariance, 0.0


def _regress(with_nodes: Floats, covariance: Floats, nodes: Ints) -> Floats:
    """G = cov(x, c) cov(c)⁻¹ for each row: (rows, states, entries) and (rows, entries, entries)."""
    unused = np.repeat(nodes == EMPTY, 2, axis=1)[:, None] * np.eye(covariance.shape[1])
    return solutions(covariance + unused, with_nodes.mT).mT
