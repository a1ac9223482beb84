"""How the filter answers errors that never average out.

To an error that holds still, a filter's answer is that of weighted least squares on its present geometry, whatever its
dynamics. That gives what each track owes to the antennas' doubt, directly and by way of the clocks, and how far tracks
and clocks must move when the survey changes its mind.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from wamstation.base.antennas import CONSTANT, TERMS, Antennas
from wamstation.base.arrays import Bools, Floats, Ints, Table, apply, kernel, totals
from wamstation.base.geodesy import local_axes, to_geodetic
from wamstation.estimate.joint.measurement import sightlines
from wamstation.estimate.joint.shared import solve

# These only keep the answer finite where the geometry says nothing: a position, and a clock.
FREE_POSITION_M, FREE_CLOCK_M = 30_000.0, 300.0
_FIXED = 1e6
# The moves that matter most are those that the clocks hardly resist, so the solution is taken very far.
_SOLVED_SHARE = 1e-9


@dataclass
class Aircraft(Table):
    """The filter's rows as least squares sees them."""

    position: Floats
    receiver: Ints  # a row of them, with -1s
    weight: Floats  # of each
    held: Floats  # the weight of what else is known of east, north and up


@dataclass
class Share:
    """Some aircraft's part in a patch, with a column for each of its antennas."""

    rows: Ints
    weight: Floats
    design: Floats  # weighted
    gain: Floats  # of east, north, up and emission time, on each path
    effect: Floats

    def projector(self) -> Floats:
        projector: Floats = self.weight[:, :, None] * np.eye(self.weight.shape[1]) - self.design @ self.gain
        return projector


class Response:
    def __init__(self, aircraft: Aircraft, antennas: Antennas) -> None:
        self._aircraft, self._receivers = aircraft, len(antennas)
        lat, lon, self._height_m = to_geodetic(aircraft.position)
        self.receiver, self.axes = aircraft.receiver, local_axes(lat, lon)
        self.lines = sightlines(aircraft.position, self._height_m, aircraft.receiver, antennas)
        design = np.concatenate([self.lines.direction @ self.axes.mT, np.ones((*aircraft.weight.shape, 1))], axis=2)
        self._design = design * aircraft.weight[:, :, None]
        prior = np.column_stack([aircraft.held + FREE_POSITION_M**-2.0, np.full(len(aircraft), 1e-12)])
        self.gain = np.linalg.inv(design.mT @ self._design + prior[:, :, None] * np.eye(4)) @ self._design.mT

    def lengthening_m(self, antennas: Antennas) -> Floats:
        """How much longer each path is with these antennas."""
        aircraft = self._aircraft
        return sightlines(aircraft.position, self._height_m, aircraft.receiver, antennas).path_m - self.lines.path_m

    def share(self, numbers: Ints, wanted: Bools | bool = True) -> Share:
        column = columns_of(self._aircraft.receiver, numbers, self._receivers)
        rows = np.flatnonzero((column >= 0).any(axis=1) & wanted)
        row, link = np.nonzero(column[rows] >= 0)
        there, here = (rows[row], link), (row, column[rows[row], link])

        def spread(values: Floats) -> Floats:
            out = np.zeros((len(rows), len(numbers), *values.shape[2:]))
            out[here] = values[there]
            return out

        weight, design, effect = spread(self._aircraft.weight), spread(self._design), spread(self.lines.effect)
        return Share(rows, weight, design, spread(self.gain.mT).mT, effect)

    def clock_step_m(self, lengthening_m: Floats, wanted: Bools, fixed_m: Floats) -> Floats:
        """The change in each clock that the wanted aircraft ask for when their paths change, unless it is fixed."""
        receiver, projector, size = self.receiver[wanted], self._projector(wanted), self._receivers + 1
        held = np.where(np.isfinite(fixed_m), _FIXED, FREE_CLOCK_M**-2.0)

        def by_clock(values: Floats) -> Floats:
            return totals(receiver.ravel() + 1, values.ravel(), size)[1:]

        def times(step_m: Floats) -> Floats:
            return by_clock(apply(projector, step_m[receiver])) + held * step_m

        diagonal, start_m = by_clock(np.diagonal(projector, axis1=1, axis2=2)) + held, np.nan_to_num(fixed_m)
        pull = -by_clock(apply(projector, lengthening_m[wanted] + start_m[receiver]))
        return start_m + solve(times, lambda vector: vector / diagonal, pull, _SOLVED_SHARE)

    def clock_errors_m(self, paths_m: Floats, wanted: Bools, held: Floats) -> Floats:
        """The same for several errors in the paths at once, along the last axis. `held` is each clock's own weight."""
        node, projector, size = self.receiver[wanted] + 1, self._projector(wanted), self._receivers + 1
        pairs = node[:, :, None] * size + node[:, None]
        matrix = totals(pairs.ravel(), projector.ravel(), size**2).reshape(size, size)
        matrix.flat[:: size + 1] += np.append(0.0, held) + FREE_CLOCK_M**-2.0
        pulls = (projector @ paths_m[wanted]).reshape(node.size, paths_m.shape[2])
        pull = np.column_stack([totals(node.ravel(), each, size) for each in pulls.T.copy()])
        return np.asarray(-cho_solve(cho_factor(matrix.T, overwrite_a=True), pull)[1:], np.float64)

    def _projector(self, wanted: Bools) -> Floats:
        weight = self._aircraft.weight[wanted]
        projector: Floats = weight[:, :, None] * np.eye(weight.shape[1]) - self._design[wanted] @ self.gain[wanted]
        return projector


def columns_of(receiver: Ints, numbers: Ints, receivers: int) -> Ints:
    """Where each receiver stands among a patch's `numbers`, or -1."""
    column = np.full(receivers + 1, -1)
    column[numbers[numbers >= 0]] = np.flatnonzero(numbers >= 0)
    return column[receiver]


def clock_dilution(share: Share, held: Floats) -> tuple[Floats, Floats]:
    """The clocks' gain on each aircraft's paths, and their covariance for each square metre of scatter in those."""
    projector = share.projector()
    gain = np.linalg.inv(projector.sum(axis=0) + np.diag(held + FREE_CLOCK_M**-2.0)) @ projector
    return gain, (gain @ gain.mT).sum(axis=0)


def with_clocks(covariance: Floats, share: Share, held: Floats, scatter_m2: float) -> Floats:
    """The covariance of the terms, with the error that it causes in each clock added to that antenna's constant."""
    gain, dilution = clock_dilution(share, held)
    absorbed = (gain.transpose(2, 1, 0) @ share.effect.transpose(1, 0, 2)).transpose(1, 0, 2).reshape(len(held), -1)
    covariance = covariance.copy()
    covariance[CONSTANT::TERMS] -= absorbed @ covariance
    covariance[:, CONSTANT::TERMS] -= covariance @ absorbed.T
    covariance[CONSTANT::TERMS, CONSTANT::TERMS] += scatter_m2 * dilution
    return covariance


@kernel
def add_lasting(total_m2: Floats, effect: Floats, column: Ints, covariance: Floats) -> None:
    """Add to the covariance of each row's paths what follows from that of one patch's terms.

    `column` is each path's antenna in the patch, or -1.
    """
    through = np.empty(TERMS)
    for r in range(len(column)):
        for a in range(column.shape[1]):
            for b in range(a + 1 if column[r, a] >= 0 else 0):
                if column[r, b] < 0:
                    continue
                through[:], first = 0.0, TERMS * column[r, b]
                for k in range(TERMS):
                    line, share = covariance[TERMS * column[r, a] + k, first : first + TERMS], effect[r, a, k]
                    for m in range(TERMS):
                        through[m] += share * line[m]
                product_m2 = 0.0
                for m in range(TERMS):
                    product_m2 += through[m] * effect[r, b, m]
                total_m2[r, a, b] += product_m2
                total_m2[r, b, a] += product_m2 * (a != b)
