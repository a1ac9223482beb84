"""One batch fit of clocks and aircraft together, to the last few seconds of message sets."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, apply, best_of_each, quantiles, totals
from wamstation.base.geodesy import LIGHT_M_PER_NS, length
from wamstation.base.roster import Roster
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import Claims
from wamstation.estimate.fitting.least_squares import NormalEquations, minimise
from wamstation.estimate.fitting.linear import inverses
from wamstation.estimate.fitting.locate import locate
from wamstation.estimate.fitting.losses import CAUCHY
from wamstation.estimate.fitting.tdoa import FIXING_SITES, PathVariance, Tdoa
from wamstation.estimate.fitting.trajectories import TrajectoryFit
from wamstation.estimate.joint import regions
from wamstation.estimate.joint.equations import JointEquations
from wamstation.estimate.joint.gains import response
from wamstation.estimate.joint.links import DRIFT, EMPTY, OFFSET, Links
from wamstation.estimate.joint.regions import NOWHERE, Layout, Regional
from wamstation.estimate.joint.shared import SharedEquations
from wamstation.estimate.models.claims import CARRIED_M_PER_S, CLAIM_SIGMA_M
from wamstation.estimate.models.kinematics import KINEMATIC, POSITION, VELOCITY, level_and_vertical
from wamstation.estimate.receivers.quality import NOISE_AT_FIRST_M

# Next to no prior, in m and m/s: it only holds the common mode, which nothing observes.
CLOCK_SIGMA = np.array([1e6, 2e3])
# It has converged when the clocks move less than this, and the loss's scale is down to the noise.
SETTLED_M, SETTLED_SCALE_M, MOST_STEPS = 3.0, 60.0, 30
# An aircraft that is looked for afresh allows the clocks to be wrong by up to this, and is moved unless it then fits
# this much worse, in log-likelihood.
MOST_SLACK_M, RELOCATING_COST = 1000.0, 8.0
# A receiver fits when this share of its residuals, of which it has this many, is within this many times the usual.
# A misplaced antenna may fit most of its aircraft, and a mistimed one is good for more than that share.
GOOD_SHARE, MIN_RECEPTIONS, RECEIVER_TOLERANCE = 0.75, 6, 2.3
# The filter is nearly linear over errors of this size.
MOST_SIGMA_M = 400.0
# Of a start's covariance only what lies within regions is kept, so there a weakly tied part must begin by itself.
WELL_TIED_M = 120.0
# The fit has clocks run straight and aircraft turn evenly, so the filter is told less than it claims.
INFLATION, SIGMA_FLOOR = 4.0, np.array([20.0, 2.0])


@dataclass(frozen=True)
class Calibration:
    """Some receivers' offsets and drifts, in metres, and the covariance of those against their mean."""

    receivers: Ints
    clock: Floats  # (receivers, 2)
    covariance: Floats  # (2 × receivers, 2 × receivers)
    noise_m: float  # of the usual receiver
    cost: float


class NetworkFit(TrajectoryFit):
    """The trajectories, and each receiver's offset and drift at `at_ns` as well."""

    def __init__(
        self, roster: Roster, sets: MessageSets, row: Ints, position: Floats, height: tuple[Floats, Floats], at_ns: int
    ) -> None:
        self._roster, self._at_ns, self._links = roster, at_ns, Links.new(len(position))
        self.clock, self._link = (
            np.zeros((roster.rows, 2)),
            self._links.note(sets, row, np.ones(len(sets.heard), bool), 0.0),
        )
        self._claims: Claims | None = None
        self._clock_covariance: Regional | None = None
        self._layout = Layout(np.where(np.bincount(sets.heard.receiver, minlength=roster.rows), 0, NOWHERE))
        super().__init__(roster.antennas, sets, row, position, height, np.full(roster.rows, NOISE_AT_FIRST_M**2), at_ns)

    def believe(self, claims: Claims) -> None:
        """Tie each trajectory to its claim."""
        self._claims, self.state[:, KINEMATIC] = claims, np.hstack([claims.position, claims.velocity])
        self.put(self.state)

    def begin_from(self, known: Calibration) -> None:
        self.clock[known.receivers] = known.clock
        self.put(self.state)

    def converge(self, damping_m: float) -> None:
        """Fit under a loss whose scale shrinks with the residuals. `damping_m` is how far a step is expected to go."""
        self._damping_m, self._scale_m = damping_m, np.inf
        minimise(self, CAUCHY, MOST_STEPS, SETTLED_M)

    def step(self, robust_weight: Floats) -> float:
        """The aircraft are eliminated first: G = -Λxx⁻¹ Λxc, and (Λcc + Gᵀ Λxc) δc = ηc + Gᵀ ηx, summed over them."""
        self._weight = robust_weight / self._variance_m2
        tdoa = Tdoa.of(self.sets, self.row, self._basis, self._model, self._weight * (self._link != EMPTY))
        measured, nodes = JointEquations.of(tdoa, self._age_s, self._link, self._links), self._links.receiver
        self._add_priors(measured.own, self._damping_m)
        self.covariance = inverses(measured.own.information)
        gain, shared = -(self.covariance @ measured.coupling), SharedEquations(len(self._layout.region))
        through = NormalEquations(gain.mT @ measured.coupling, apply(gain.mT, measured.own.vector))
        shared.add(nodes, measured.shared + through, np.ones(len(self), bool))
        shared.damp_clocks(CLOCK_SIGMA)
        if (covariance := shared.within(self._layout).inverse()) is None:
            self._clock_covariance = None
            return 0.0
        self._clock_covariance, step = covariance, covariance.times(shared.vector)
        self.clock += step.reshape(-1, 2)
        self._move(apply(self.covariance, measured.own.vector) + response(gain, nodes, step))
        moved_m = step.reshape(-1, 2)[self.sets.heard.receiver, OFFSET]
        return float(np.median(abs(moved_m - np.median(moved_m)))) if self._scale_m < SETTLED_SCALE_M else np.inf

    def relocate(self) -> None:
        """Look for each aircraft afresh on the present clocks: it may have settled on a mirror."""
        sets, before, cost = self.sets.made_earlier(self._clock_m() / LIGHT_M_PER_NS), self.state, self.cost()
        seed = best_of_each(self.row, sets.sent.count.astype(float), 1)
        noise_m2 = np.full(self._roster.rows, NOISE_AT_FIRST_M**2 + min(self.typical_m(), MOST_SLACK_M) ** 2)
        found = locate(
            sets, self.row, seed, self.height, PathVariance(noise_m2, 0 * noise_m2), self._at_ns, self._antennas
        )
        self.put(state := found.best().state)
        better = (self.cost() < cost + RELOCATING_COST) & (sets.sent.count[seed] >= FIXING_SITES)
        self.put(np.where((better & np.isfinite(length(state)))[:, None], state, before))

    def typical_m(self) -> float:
        return float(np.median(abs(self.residual_m)))

    def worst_receiver(self) -> int:
        return int(quantiles(self.sets.heard.receiver, abs(self.residual_m), self._roster.rows, GOOD_SHARE).argmax())

    def is_solvable(self) -> bool:
        """The patent's condition N P ≥ N + 3 P, for N sites and P aircraft at known heights that not all sites hear."""
        rows = self._roster.rows
        aircraft, site = np.divmod(
            np.unique(self.row_of * rows + self._roster.site_label[self.sets.heard.receiver]), rows
        )
        return bool(np.maximum(np.bincount(aircraft) - FIXING_SITES, 0).sum() >= len(np.unique(site)))

    def calibration(self, tolerance_m: float) -> Calibration | None:
        """Of the receivers that fit and are well determined. None unless half the residuals are within tolerance."""
        receiver, size_m, rows = self.sets.heard.receiver, abs(self.residual_m), self._roster.rows
        # Three receivers fit any clocks, unless the position is claimed.
        redundant: Bools = (self.sets.sent.count > FIXING_SITES)[self.sets.set_of] | (self._claims is not None)
        telling = redundant & np.isfinite(size_m)
        if self._clock_covariance is None or not telling.any() or np.median(size_m[telling]) > tolerance_m:
            return None
        own_m = quantiles(receiver[telling], size_m[telling], rows, GOOD_SHARE)
        usual_m = max(float(np.quantile(size_m[telling], GOOD_SHARE)), NOISE_AT_FIRST_M)
        members = np.flatnonzero(
            (totals(receiver, telling, rows) >= MIN_RECEPTIONS) & (own_m < RECEIVER_TOLERANCE * usual_m)
        )
        if len(self._roster.sites) > regions.MOST_CLOCKS and len(members):
            members = _well_tied(members, self._clock_covariance)
        while len(members) > 1:  # the vaguest are dropped in turn
            centring = np.kron(np.eye(len(members)) - 1 / len(members), np.eye(2))
            against_mean = centring @ self._clock_covariance.among(members[None])[0] @ centring
            sigma_m = np.sqrt(against_mean.diagonal()[OFFSET::2])
            if sigma_m.max() < MOST_SIGMA_M:
                floor = np.diag(np.tile(SIGMA_FLOOR**2, len(members)))
                covariance = INFLATION * against_mean * (usual_m / NOISE_AT_FIRST_M) ** 2 + floor
                return Calibration(members, self.clock[members], covariance, usual_m, float(self.cost().sum()))
            members = members[sigma_m < max(MOST_SIGMA_M, sigma_m.max() * 0.7)]
        return None

    def _clock_m(self) -> Floats:
        clock = self.clock[self.sets.heard.receiver]
        return clock[:, OFFSET] + clock[:, DRIFT] * self._age_s[self.sets.set_of]

    def _slack_m(self) -> Floats:
        """An aircraft that fits worse than the rest is lost, and must not drag the clocks after it."""
        self._scale_m = min(max(self.typical_m() - NOISE_AT_FIRST_M, 0.0) * 2, self._scale_m)
        return np.maximum(self._scale_m, 3 * (self.median_residual_m() - NOISE_AT_FIRST_M))

    def _add_priors(self, own: NormalEquations, damping_m: float) -> None:
        super()._add_priors(own, damping_m)
        if (claims := self._claims) is not None:
            sigma_m = CLAIM_SIGMA_M + CARRIED_M_PER_S * abs(claims.age_s)
            for part, claimed, sigma in (
                (POSITION, claims.position, sigma_m),
                (VELOCITY, claims.velocity, CARRIED_M_PER_S),
            ):
                own.add_prior(part, level_and_vertical(self._up, sigma**-2.0, 0.0), claimed - self.state[:, part])


def _well_tied(members: Ints, covariance: Regional) -> Ints:
    """The most clocks that are all known closely against one of them."""
    offsets_m2 = covariance.among(members[None])[0, OFFSET::2, OFFSET::2]
    close = offsets_m2.diagonal()[:, None] + offsets_m2.diagonal() - 2 * offsets_m2 < WELL_TIED_M**2
    tied: Ints = members[close[close.sum(axis=1).argmax()]]
    return tied
