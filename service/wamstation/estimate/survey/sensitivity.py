"""How the filter answers errors that never average out.

To an error that holds still, a filter's answer is that of weighted least squares on its present geometry, whatever its
dynamics. With A the Jacobian of an aircraft's paths on its east, north, up and emission time, and W their weights:

    K = (Aᵀ W A + Λ₀)⁻¹ Aᵀ W    its gain on each path
    M = W - W A K               what it leaves of them for the clocks
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from wamstation.base.antennas import CONSTANT, Antennas
from wamstation.base.arrays import Bools, Floats, Ints, Table, totals
from wamstation.base.geodesy import local_axes, to_geodetic
from wamstation.estimate.fitting.linear import inverses
from wamstation.estimate.fitting.normal_points import columns_of
from wamstation.estimate.models.kinematics import UP
from wamstation.estimate.models.ranging import paths
from wamstation.estimate.tracks.table import Tracks

# These only keep the answer finite where the geometry says nothing: a position, and a clock. A whole cluster's
# clocks move together across a weak tie, and their priors add up, so each must be far wider than one clock's error.
FREE_POSITION_M, FREE_CLOCK_M = 30_000.0, 3000.0
_FIXED = 1e6


@dataclass
class Geometry(Table):
    """The filter's rows as least squares sees them."""

    position: Floats
    receiver: Ints  # (aircraft, links), with -1s
    weight: Floats  # W, likewise
    prior: Floats  # Λ₀: the weight of what else is known of east, north and up

    @staticmethod
    def of(tracks: Tracks, noise_m2: Floats, now_s: float) -> "Geometry":
        links, prior = tracks.joint.links, np.zeros((len(tracks), 3))
        prior[:, UP] = tracks.reported.has_altitude(now_s) / tracks.height_m2()
        return Geometry(tracks.position, links.receiver, links.weight(noise_m2), prior)


class Sensitivity:
    def __init__(self, geometry: Geometry, antennas: Antennas) -> None:
        self._position, self._weight, self._receivers = geometry.position, geometry.weight, len(antennas)
        lat, lon, self._height_m = to_geodetic(geometry.position)
        self.receiver, self.axes = geometry.receiver, local_axes(lat, lon)
        self.paths = paths(geometry.position, self._height_m, geometry.receiver, antennas)
        jacobian = np.concatenate([self.paths.by_position @ self.axes.mT, np.ones((*self._weight.shape, 1))], axis=2)
        self._weighted = jacobian * self._weight[:, :, None]
        prior = np.column_stack([geometry.prior + FREE_POSITION_M**-2.0, np.full(len(geometry), 1e-12)])
        self.covariance = inverses(jacobian.mT @ self._weighted + prior[:, :, None] * np.eye(4))
        self.gain = self.covariance @ self._weighted.mT  # K

    def lengthening_m(self, antennas: Antennas) -> Floats:
        """How much longer each path is with these antennas."""
        return paths(self._position, self._height_m, self.receiver, antennas).length_m - self.paths.length_m

    def clock_step_m(self, lengthening_m: Floats, wanted: Bools, fixed_m: Floats) -> Floats:
        """As `clock_errors_m` for one δh: (receivers,). A clock's is given in `fixed_m`, unless that is NaN."""
        start_m = np.nan_to_num(fixed_m)
        errors_m = (lengthening_m + start_m[self.receiver])[:, :, None]
        return start_m + self.clock_errors_m(errors_m, wanted, _FIXED * np.isfinite(fixed_m))[:, 0]

    def clock_errors_m(self, errors_m: Floats, wanted: Bools, prior: Floats) -> Floats:
        """The clocks' answer δc = -(Σ M)⁻¹ Σ M δh to changes δh in the wanted aircraft's paths, along the last axis.

        `prior` is each clock's own weight.
        """
        receiver = np.maximum(self.receiver[wanted], 0)
        projector = np.nan_to_num(self._projector(wanted))
        size = self._receivers
        row, one, other = np.nonzero(projector)
        information = coo_array((projector[row, one, other], (receiver[row, one], receiver[row, other])), (size, size))
        information = (information + diags_array(prior + FREE_CLOCK_M**-2.0)).tocsc()
        left = (projector @ errors_m[wanted]).reshape(receiver.size, errors_m.shape[2])
        vectors = np.column_stack([totals(receiver.ravel(), each, size) for each in left.T.copy()])
        factors = splu(information, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        clocks_m: Floats = -factors.solve(vectors)
        return clocks_m

    def of_clocks(self, receivers: Ints, wanted: Bools, prior: Floats) -> "ClockGain":
        """The answer of these clocks alone, with all others taken as known."""
        column = columns_of(self.receiver, receivers)
        rows = np.flatnonzero((column >= 0).any(axis=1) & wanted)
        pick = 1.0 * (column[rows, None] == np.arange(len(receivers))[:, None])
        projector = pick @ self._projector(rows) @ pick.mT
        gain = inverses(projector.sum(axis=0) + np.diag(prior + FREE_CLOCK_M**-2.0)) @ projector
        return ClockGain(gain, pick @ self.paths.by_terms[rows])

    def _projector(self, rows: Bools | Ints) -> Floats:
        weight = self._weight[rows]
        projector: Floats = weight[:, :, None] * np.eye(weight.shape[1]) - self._weighted[rows] @ self.gain[rows]
        return projector


@dataclass
class ClockGain:
    """Of the clocks of one patch, on each aircraft's paths."""

    gain: Floats  # L = (Σ M)⁻¹ M: (aircraft, antennas, antennas)
    by_terms: Floats  # E: (aircraft, antennas, TERMS)

    def dop2(self) -> Floats:
        """Σ L Lᵀ: the clocks' covariance for each square metre of independent error in the paths."""
        covariance: Floats = (self.gain @ self.gain.mT).sum(axis=0)
        return covariance

    def with_clocks(self, covariance: Floats, scatter_m2: float) -> Floats:
        """The terms' covariance, with each clock's consequent error -Σ L (E δθ + scatter) added to its constant."""
        antennas, constants = self.gain.shape[1], slice(CONSTANT, None, self.by_terms.shape[2])
        absorbed = (self.gain.transpose(2, 1, 0) @ self.by_terms.transpose(1, 0, 2)).transpose(1, 0, 2)
        absorbed, covariance = absorbed.reshape(antennas, -1), covariance.copy()
        covariance[constants] -= absorbed @ covariance
        covariance[:, constants] -= covariance @ absorbed.T
        covariance[constants, constants] += scatter_m2 * self.dop2()
        return covariance
