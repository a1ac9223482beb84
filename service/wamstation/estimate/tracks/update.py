"""One bin's update of some tracks, in the moves that the joint filter calls for."""

from dataclasses import replace

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, apply, order_of, totals
from wamstation.base.geodesy import local_axes, to_geodetic
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting.normal_points import Residuals
from wamstation.estimate.fitting.tdoa import REFLECTED_M, PathVariance, Tdoa, gate
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.joint.equations import JointEquations
from wamstation.estimate.joint.gains import response
from wamstation.estimate.joint.links import COUNT_MEMORY_S, EMPTY
from wamstation.estimate.joint.shared import SharedEquations
from wamstation.estimate.models.altitude import AIRSPACE_MIDDLE_M, ALTITUDE_TIMEOUT_S, altitude_weight
from wamstation.estimate.models.kinematics import ALTIMETER, KINEMATIC, POSITION, UP, VELOCITY, position_basis
from wamstation.estimate.models.ranging import linearise
from wamstation.estimate.tracks.aiding import Velocities
from wamstation.estimate.tracks.life import FIX_SPAN_S
from wamstation.estimate.tracks.table import STATES, Tracks

# In each bin, a track with no altitude is told this vaguely that it is in the airspace. That keeps it from sinking to
# the mirror underground, and yields to any real evidence. One on the ground is about as high as the nearest antenna.
AIRBORNE_SIGMA_M, GROUND_SIGMA_M = 30_000.0, 300.0


class TrackUpdate:
    """Making one gates the sets. `owner` is the row that each belongs to, or -1.

    `measure_altitudes`, `measure_velocities` and `condition` come before the clocks are updated, and `settle` after.
    """

    def __init__(
        self,
        tracks: Tracks,
        sets: MessageSets,
        owner: Ints,
        variance: PathVariance,
        roster: Roster,
        clocks: Clocks,
        end_ns: int,
    ) -> None:
        self.tracks, self._roster, self._clocks, self._now_s = tracks, roster, clocks, end_ns / NS_PER_S
        self._since_s = np.minimum(self._now_s - tracks.reported.altitude_s, COUNT_MEMORY_S)
        self._about, self.owner = tracks.joint.mean[:, KINEMATIC].copy(), owner
        self._velocities: Velocities | None = None
        lat, lon, self.height_m = to_geodetic(self._about[:, POSITION])
        self._up, self.ages_s = local_axes(lat, lon)[:, UP], (sets.sent.time_ns - end_ns) / NS_PER_S

        usable = np.flatnonzero((owner >= 0) & (sets.sent.count > 1))
        self.usable = usable = usable[order_of(owner[usable])]  # so that each row is fetched from memory once
        self.sets, self.row, self._age_s = sets.take(usable), owner[usable], self.ages_s[usable]
        self._basis, receiver = position_basis(self._age_s, 1, STATES), self.sets.heard.receiver
        position, position_m2 = tracks.position_at(self.row, self._age_s), tracks.joint.position_m2[self.row]
        self._model = model = linearise(self.sets, position, self.height_m[self.row], roster.antennas, position_m2)
        self.reflected = variance.reflected(self.sets, position)
        noise_m2 = variance.random_m2[receiver] + model.curvature_m2 + self.reflected * REFLECTED_M**2
        total_m2 = noise_m2 + variance.systematic_m2[receiver]
        self.accepted = gate(self.sets.sent.count, model.residual_m, model.by_position, total_m2, position_m2)
        self.weight = self.accepted / noise_m2

        self._link = tracks.joint.link(self.sets, self.row, self.accepted & ~self.reflected, self._now_s)
        kept, self.explained = totals(self.sets.set_of, self.accepted, len(usable)), np.zeros(len(sets), bool)
        self.explained[usable] = kept > 0
        sites = roster.count_sites(tracks.joint.links.used_since(tracks.life.lately_s(self._now_s)))
        tracks.life.note(self.row, self.sets.sent.count, kept, sites, tracks.most_revisit_s, self._now_s)

    def measure_altitudes(self, chosen: Ints, row: Ints, altitude_m: Floats) -> None:
        """These of the bin's sets give believed altitudes of these rows. Each row's mean is one measurement."""
        rows, up = len(self.tracks), self._up
        count = np.bincount(row, minlength=rows)
        self._given, share = count > 0, 1 / np.maximum(count, 1)
        self._altitude_m = totals(row, altitude_m, rows) * share
        age_s = totals(row, self.ages_s[chosen], rows) * share
        # The Jacobian of height less bias at that time, and the height that is predicted for it.
        self._upwards = np.column_stack([up, up * age_s[:, None], np.full(rows, -1.0)])
        self._predicted_m = self.height_m + (self._upwards[:, VELOCITY] * self._about[:, VELOCITY]).sum(axis=1)

    def measure_velocities(self, velocities: Velocities) -> None:
        self._velocities = velocities
        self.tracks.life.note_aided(velocities.row, self._now_s)

    def condition(self, informs: Bools, shared: SharedEquations) -> None:
        """Update the rows given the clocks, and tell `shared` what those that `informs` say of the clocks."""
        joint, upwards = self.tracks.joint, self._upwards
        tdoa = Tdoa.of(self.sets, self.row, self._basis, self._model, self.weight * (self._link != EMPTY))
        measured = JointEquations.of(tdoa, self._age_s, self._link, joint.links)
        residual_m = self._altitude_residual_m()
        weight = self._given * altitude_weight(residual_m, (apply(joint.covariance, upwards) * upwards).sum(axis=1))
        measured.own.add_measurement(upwards, residual_m, weight)
        on_bias = np.tile(np.eye(STATES)[ALTIMETER], (len(joint), 1))
        measured.own.add_measurement(on_bias, -joint.mean[:, ALTIMETER], self._given * self._bias_weight())
        self._guess_residual_m, guess_weight = self._guess_heights()
        if guess_weight.any():
            measured.own.add_measurement(upwards[:, KINEMATIC], self._guess_residual_m, guess_weight)
        if self._velocities:
            self._velocities.add_to(measured.own, self._about[:, VELOCITY])
        self._height_weight, self._gain_before = weight + guess_weight, joint.gain
        joint.update(measured, informs, shared)

    def settle(self, correction: Floats) -> None:
        """Follow the clocks' correction, and update the IMM on the corrected arrival times. Sets `residuals`."""
        tracks, sets, model, row = self.tracks, self.sets, self._model, self.row
        tracks.imm.shift(response(self._gain_before, tracks.joint.links.receiver, correction)[:, KINEMATIC])
        tracks.joint.follow(correction, self._clocks)

        offset_m, drift = (each[sets.heard.receiver] for each in correction.reshape(-1, 2).T)
        model = replace(model, residual_m=model.residual_m - offset_m - drift * self._age_s[sets.set_of])
        basis = np.ascontiguousarray(self._basis[:, :, KINEMATIC])
        measured = Tdoa.of(sets, row, basis, model, self.weight).equations(len(tracks))
        residual_m = np.where(self._given, self._altitude_residual_m(), self._guess_residual_m)
        measured.add_measurement(self._upwards[:, KINEMATIC], residual_m, self._height_weight)
        if self._velocities:
            self._velocities.add_to(measured, self._about[:, VELOCITY])
        tracks.imm.update(measured, self._about)

        state, life = tracks.imm.mixture_mean()[:, KINEMATIC], tracks.life
        moved_m = apply(basis, (state - self._about)[row]).take(sets.set_of, axis=0)
        left_m = model.residual_m - np.einsum("ij,ij->i", model.by_position, moved_m)
        source, state = (life.track_id * life.confirmed)[row], state[row]
        self.residuals = Residuals(
            sets, source, life.key[row], apply(basis, state), state[:, VELOCITY], left_m, self.accepted
        )

    def _bias_weight(self) -> Floats:
        """Of a measurement that β is zero: w = Δt / (T σ²), for the time Δt since the last altitude.

        The filter takes arrival times as new in every bin, though their errors last. In the end it would believe them
        alone, and a few metres in the antennas would become hundreds in height. So what is known of the height is
        repeated too, once in each T, in which the noise of the paths averages down to about their lasting error.
        """
        return self._since_s / (COUNT_MEMORY_S * self.tracks.height_m2())

    def _altitude_residual_m(self) -> Floats:
        residual_m: Floats = self.tracks.weather.height_m(self._altitude_m) - self._predicted_m
        return residual_m + self.tracks.joint.mean[:, ALTIMETER]

    def _guess_heights(self) -> tuple[Floats, Floats]:
        """A weak measurement of the height of each aircraft that gives no altitude, as a residual and a weight."""
        reported, rows = self.tracks.reported, len(self.tracks)
        guess_m, weight = np.full(rows, AIRSPACE_MIDDLE_M), np.zeros(rows)
        on_ground = self.tracks.on_ground(self._roster, self._now_s)
        patience_s = np.where(on_ground, FIX_SPAN_S, ALTITUDE_TIMEOUT_S)
        if len(silent := np.flatnonzero((reported.altitude_s < self._now_s - patience_s) | reported.refuted)):
            ground_m = self._roster.ground_height_m(self._about[silent, POSITION])
            low = on_ground[silent] | (self._predicted_m[silent] < ground_m - GROUND_SIGMA_M)
            guess_m[silent[low]] = ground_m[low]
            weight[silent] = np.where(low, GROUND_SIGMA_M, AIRBORNE_SIGMA_M) ** -2.0
        return guess_m - self._predicted_m, weight
