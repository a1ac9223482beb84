"""The located aircraft: their rows in the joint filter, their manoeuvre filters and their records."""

from dataclasses import dataclass

import numpy as np

from wamstation.arrays import Bools, Floats, Ints, Table, apply, find, outer, totals
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.altitude import (
    BIAS_NOISE,
    BIAS_SIGMA_M,
    Altitudes,
    add_altitude,
    add_measurement,
    altitude_weight,
)
from wamstation.estimate.clocks import ClockPrediction, Clocks, walk_noise
from wamstation.estimate.conditional import Conditional
from wamstation.estimate.information import Geometry, SharedInformation, joint_blocks, kinematic_basis, own_blocks
from wamstation.estimate.measurement import Linearised, centre_on_emission, gate, linearise
from wamstation.estimate.motion import STRAIGHT, Motion
from wamstation.estimate.quality import Quality
from wamstation.geodesy import local_axes, to_geodetic
from wamstation.roster import Roster
from wamstation.timebase import NS_PER_S

# A row is position, velocity and the bias of the pressure altitude.
_STATES, _BIAS = 7, 6
# White acceleration of the joint filter's constant-velocity model, in m²/s³. The IMM says which one applies.
STRAIGHT_NOISE, MANOEUVRE_NOISE, VERTICAL_NOISE = 0.5, 25.0, 0.5
# The gate allows for a manoeuvre that has just begun and that no filter has seen yet.
GATE_MARGIN_M = 12.0
# With no altitude to go by, an aircraft is somewhere in the airspace. Said once a second, this keeps its height
# from sinking to the mirror solution underground, and yields to any real evidence.
AIRSPACE_MIDDLE_M, AIRSPACE_SIGMA_M = 6000.0, 30_000.0
# An aircraft on the ground is about as high as the nearest antenna.
GROUND_SIGMA_M = 300.0
ALTITUDE_TIMEOUT_S = 30.0
# Fixing a position takes three sites, heard within this time of each other.
FIX_SPAN_S = 4.0
MISFIT_MEMORY_S = 4.0


@dataclass
class Records(Table):
    address: Ints
    track_id: Ints
    network: Ints
    born_s: Floats
    updated_s: Floats  # by any accepted set
    fixed_s: Floats  # by three sites
    altitude_s: Floats
    places: Ints  # that it has been heard from lately
    fitted: Floats  # recent receptions beyond the first of each set: accepted
    unfitted: Floats  # and refused, in sets that were partly accepted
    updates: Ints
    confirmed: Bools


@dataclass
class _Bin:
    """What `measure` leaves for `settle`."""

    sets: MessageSets
    geometry: Geometry
    fit: Linearised
    weight: Floats
    about: Floats
    altitudes: Altitudes
    height_jacobian: Floats
    height_m: Floats
    altitude_weight: Floats
    guess_m: Floats
    guess_weight: Floats


class Tracks:
    """Rows are in order of address."""

    def __init__(self, roster: Roster, clocks: Clocks, quality: Quality) -> None:
        self._roster, self._clocks, self._quality = roster, clocks, quality
        self._started = 0
        self.records = self._new_records(np.zeros(0, np.int64), np.zeros(0, np.int64), 0.0)
        self.joint = Conditional.new(np.zeros((0, _STATES)), np.zeros((0, _STATES, _STATES)))
        self.motion = Motion.new(np.zeros((0, 6)), np.zeros((0, 6, 6)), np.zeros((0, 3)))
        self._up = np.zeros((0, 3))
        self._bin: _Bin | None = None

    def __len__(self) -> int:
        return len(self.records)

    def start(self, address: Ints, network: Ints, mean: Floats, covariance: Floats, now_s: float) -> None:
        joint_mean, joint_covariance = np.pad(mean, ((0, 0), (0, 1))), np.pad(covariance, ((0, 0), (0, 1), (0, 1)))
        joint_covariance[:, _BIAS, _BIAS] = BIAS_SIGMA_M**2
        up = local_axes(*to_geodetic(mean[:, :3])[:2])[:, 2]
        self.records = Records.join([self.records, self._new_records(address, network, now_s)])
        self.joint = self.joint.with_more(joint_mean, joint_covariance)
        self.motion = Motion.join([self.motion, Motion.new(mean, covariance, up)])
        self._up = np.concatenate([self._up, up])
        self.keep(np.argsort(self.records.address, kind="stable"))

    def keep(self, rows: Ints | Bools) -> None:
        self.records, self.joint, self.motion = self.records.take(rows), self.joint.take(rows), self.motion.take(rows)
        self._up = self._up[rows]

    def predict(self, clocks: ClockPrediction, now_s: float) -> None:
        step_s = clocks.step_s
        transition = np.eye(_STATES)
        transition[:3, 3:6] = step_s * np.eye(3)
        horizontal = STRAIGHT_NOISE + MANOEUVRE_NOISE * (1 - self.motion.weight[:, STRAIGHT, None, None])
        density = horizontal * np.eye(3) + (VERTICAL_NOISE - horizontal) * outer(self._up, self._up)
        noise = np.zeros((len(self), _STATES, _STATES))
        noise[:, :6, :6] = (walk_noise(step_s)[:, None, :, None] * density[:, None, :, None]).reshape(-1, 6, 6)
        noise[:, _BIAS, _BIAS] = BIAS_NOISE * step_s
        self.joint.predict(transition, noise, clocks, now_s)
        self.motion.predict(step_s, self._up)

    def assign(self, sets: MessageSets, end_ns: int) -> Ints:
        """The row that each set belongs to, or -1. Where tracks share an address, the one that fits it best."""
        address = self.records.address
        row = find(address, sets.sent.address)
        for first in np.flatnonzero(address[1:] == address[:-1]):
            mine = np.flatnonzero(sets.sent.address == address[first])
            if len(mine):
                contested = sets.take(mine)
                better = self._misfit(contested, np.full(len(mine), first + 1), end_ns) < self._misfit(
                    contested, row[mine], end_ns
                )
                row[mine[better]] = first + 1
        return np.where((row >= 0) & (np.append(self.records.network, 0)[row] == sets.sent.network), row, -1)

    def position_at(self, row: Ints, age_s: Floats) -> Floats:
        state = self.joint.mean[row]
        return state[:, :3] + state[:, 3:6] * age_s[:, None]

    def measure(
        self, sets: MessageSets, row: Ints, on_ground: Bools, informs: Bools, shared: SharedInformation, end_ns: int
    ) -> Bools:
        """Gate a bin's sets and condition the rows on them. Returns which receptions were refused."""
        joint, now_s = self.joint, end_ns / NS_PER_S
        lat, lon, height_m = to_geodetic(joint.mean[:, :3])
        self._up = local_axes(lat, lon)[:, 2]
        age_s = (sets.sent.time_ns - end_ns) / NS_PER_S
        all_sets, altitude_m = sets, np.where(row >= 0, sets.sent.altitude_m, np.nan)

        usable = np.flatnonzero((row >= 0) & (sets.sent.count > 1))
        sets = sets.take(usable)
        geometry = Geometry(row[usable], age_s[usable], kinematic_basis(age_s[usable], 1, _STATES))
        position_m2, receiver = joint.position_m2, sets.heard.receiver
        position = self.position_at(geometry.row, geometry.age_s)
        fit = linearise(sets, position, height_m, position_m2, geometry.row, self._roster)
        noise_m2 = self._quality.noise_m2[receiver] + fit.curvature_m2
        accepted = gate(
            sets.sent.count,
            geometry.row,
            fit.residual_m,
            fit.direction,
            noise_m2 + self._clocks.variance[receiver, 0],
            position_m2 + GATE_MARGIN_M**2 * np.eye(3),
        )
        weight = accepted / noise_m2
        passed = self._note_verdicts(sets, geometry.row, accepted, now_s)
        altitude_m[usable[~passed]] = np.nan  # it may be another aircraft's

        joint.link(sets.take(passed) if not passed.all() else sets, geometry.row[passed], now_s)
        blocks = joint_blocks(sets, geometry, fit, weight, joint.links, informs, shared)
        altitudes = Altitudes.average(row, altitude_m, age_s, len(self))
        self.records.altitude_s[altitudes.given] = now_s
        jacobian = np.column_stack([self._up, self._up * altitudes.age_s[:, None], np.full(len(self), -1.0)])
        height_m = height_m + (jacobian[:, 3:6] * joint.mean[:, 3:6]).sum(axis=1)
        residual_m = self._clocks.height_m(altitudes.altitude_m) + joint.mean[:, _BIAS] - height_m
        expected_m2 = (apply(joint.covariance, jacobian) * jacobian).sum(axis=1)
        trust = altitude_weight(altitudes.given, residual_m, expected_m2)
        add_altitude(blocks, shared, informs, jacobian, altitudes.altitude_m, residual_m, trust)
        guess_m, guess_weight = self._guess_heights(on_ground, height_m, now_s)
        if guess_weight.any():
            add_measurement(blocks, jacobian * (np.arange(_STATES) != _BIAS), guess_m - height_m, guess_weight)

        self._bin = _Bin(
            sets,
            geometry,
            fit,
            weight,
            joint.mean[:, :6].copy(),
            altitudes,
            jacobian,
            height_m,
            trust,
            guess_m,
            guess_weight,
        )
        self._prior = Conditional(joint.mean, joint.covariance, joint.gain, joint.links, joint.linked_s, position_m2)
        joint.update(blocks, informs, shared)
        refused = np.zeros(len(all_sets.heard), bool)
        refused[all_sets.receptions_of(usable)[~accepted]] = True
        return refused

    def settle(self, shared_step: Floats) -> tuple[MessageSets, Ints, Floats, Floats, Floats]:
        """Follow the clocks' correction, and run the manoeuvre filters on the corrected arrival times.

        Returns the sets, their rows, and each reception's weight, direction and remaining residual.
        """
        assert self._bin is not None
        bin_, joint, self._bin = self._bin, self.joint, None
        sets, fit, row = bin_.sets, bin_.fit, bin_.geometry.row
        self.motion.mean[:, :, :6] += self._prior.response(shared_step)[:, None, :6]
        joint.follow(shared_step, self._clocks.covariance)

        node, age_s = sets.heard.receiver + 1, bin_.geometry.age_s
        fit.residual_m -= shared_step[::2][node] + shared_step[1::2][node] * age_s[sets.set_of]
        blocks = own_blocks(sets, bin_.geometry, fit, bin_.weight, len(self))
        blocks.matrix, blocks.vector = blocks.matrix[:, :6, :6], blocks.vector[:, :6]
        by_altitude_m = self._clocks.height_m(bin_.altitudes.altitude_m) + joint.mean[:, _BIAS]
        weight = bin_.altitude_weight + bin_.guess_weight
        height_m = np.where(bin_.altitude_weight > 0, by_altitude_m, bin_.guess_m)
        add_measurement(blocks, bin_.height_jacobian[:, :6], height_m - bin_.height_m, weight)
        self.motion.update(blocks, bin_.about)

        moved = self.motion.combined()[0][:, :6] - bin_.about
        moved_m = (moved[row, :3] + moved[row, 3:] * age_s[:, None]).take(sets.set_of, axis=0)
        left_m = fit.residual_m - np.einsum("ij,ij->i", fit.direction, moved_m)
        return sets, row, bin_.weight, fit.direction, left_m

    def estimates(self) -> tuple[Floats, Floats]:
        """The best state of each aircraft, and the covariance of its position with all causes of doubt included."""
        mean, covariance_m2 = self.motion.combined()
        with_bias = self.joint.covariance[:, :3, _BIAS]
        from_bias_m2 = outer(with_bias, with_bias) / self.joint.covariance[:, _BIAS, _BIAS, None, None]
        return mean, covariance_m2 + self.joint.from_shared_m2 + from_bias_m2

    def _misfit(self, sets: MessageSets, row: Ints, end_ns: int) -> Floats:
        height_m = to_geodetic(self.joint.mean[:, :3])[2]
        position = self.position_at(row, (sets.sent.time_ns - end_ns) / NS_PER_S)
        residual_m = linearise(sets, position, height_m, self.joint.position_m2, row, self._roster).residual_m
        apart_m = abs(centre_on_emission(residual_m, np.ones(len(residual_m)), sets.set_of))
        misfit_m = totals(sets.set_of, apart_m, len(sets)) + np.nan_to_num(abs(sets.sent.altitude_m - height_m[row]))
        return np.where(self.records.network[row] == sets.sent.network, misfit_m, np.inf)

    def _guess_heights(self, on_ground: Bools, height_m: Floats, now_s: float) -> tuple[Floats, Floats]:
        """A weak word on the height of each aircraft that gives no altitude."""
        guess_m, weight = np.full(len(self), AIRSPACE_MIDDLE_M), np.zeros(len(self))
        silent = np.flatnonzero(self.records.altitude_s < now_s - np.where(on_ground, FIX_SPAN_S, ALTITUDE_TIMEOUT_S))
        if len(silent):
            ground_m = self._roster.ground_height_m(self.joint.mean[silent, :3])
            low = on_ground[silent] | (height_m[silent] < ground_m - GROUND_SIGMA_M)
            guess_m[silent[low]] = ground_m[low]
            weight[silent] = np.where(low, GROUND_SIGMA_M, AIRSPACE_SIGMA_M) ** -2.0
        return guess_m, weight

    def _note_verdicts(self, sets: MessageSets, row: Ints, accepted: Bools, now_s: float) -> Bools:
        records, rows = self.records, len(self)
        self._quality.note_verdicts(sets, accepted, records.confirmed[row])
        kept = totals(sets.set_of, accepted, len(sets))
        passed: Bools = kept > 0
        fitted = totals(row, np.maximum(kept - 1, 0), rows)
        updated = fitted > 0
        fading = np.exp((records.updated_s - now_s) * updated / MISFIT_MEMORY_S)
        records.fitted = records.fitted * fading + fitted
        records.unfitted = records.unfitted * fading + totals(row, (sets.sent.count - kept) * passed, rows)
        records.updated_s[updated] = now_s
        records.updates += updated
        return passed

    def note_fixes(self, now_s: float) -> None:
        """Count the sites that have heard each aircraft lately."""
        links = self.joint.links[:, 1:]
        place = np.where(self.joint.linked_s[:, 1:] > now_s - FIX_SPAN_S, self._roster.place[links - 1], -1)
        place.sort(axis=1)
        self.records.places = (np.diff(place, axis=1, prepend=-1) > 0).sum(axis=1)
        self.records.fixed_s[(self.records.places >= 3) & (self.records.updated_s == now_s)] = now_s

    def _new_records(self, address: Ints, network: Ints, now_s: float) -> Records:
        count = len(address)
        self._started += count
        return Records(
            address=address,
            track_id=np.arange(self._started - count, self._started) + 1,
            network=network,
            born_s=np.full(count, now_s),
            updated_s=np.full(count, now_s),
            fixed_s=np.full(count, now_s),
            altitude_s=np.full(count, -np.inf),
            places=np.zeros(count, np.int64),
            fitted=np.zeros(count),
            unfitted=np.zeros(count),
            updates=np.zeros(count, np.int64),
            confirmed=np.zeros(count, bool),
        )
