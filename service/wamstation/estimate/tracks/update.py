"""One bin's update of the tracks, in the three moves that the joint filter calls for."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, apply, totals
from wamstation.base.geodesy import local_axes, to_geodetic
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.joint import altitude
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.joint.information import (
    Blocks,
    Geometry,
    SharedInformation,
    joint_blocks,
    kinematic_basis,
    own_blocks,
)
from wamstation.estimate.joint.links import response
from wamstation.estimate.joint.measurement import Residuals, gate, linearise
from wamstation.estimate.receivers.quality import Quality
from wamstation.estimate.tracks.table import BIAS, FIX_SPAN_S, STATES, Tracks

# The gate allows for a manoeuvre that has just begun and that no filter has seen yet.
GATE_MARGIN_M = 12.0


class TrackUpdate:
    """Making one gates the sets. `condition` comes before the clocks are updated, and `settle` after."""

    def __init__(
        self, tracks: Tracks, sets: MessageSets, end_ns: int, roster: Roster, clocks: Clocks, quality: Quality
    ) -> None:
        self._tracks, self._roster, self._clocks, self._now_s = tracks, roster, clocks, end_ns / NS_PER_S
        self._about = tracks.joint.mean[:, :6].copy()
        lat, lon, self._height_m = to_geodetic(self._about[:, :3])
        tracks.up = local_axes(lat, lon)[:, 2]
        self.owner = tracks.assign(sets, end_ns)  # the row of each of the bin's sets, or -1
        age_s = (sets.sent.time_ns - end_ns) / NS_PER_S

        usable = np.flatnonzero((self.owner >= 0) & (sets.sent.count > 1))
        self.sets, self.row = sets.take(usable), self.owner[usable]
        self._geometry = Geometry(self.row, age_s[usable], kinematic_basis(age_s[usable], 1, STATES))
        position = tracks.position_at(self.row, age_s[usable])
        self.fit = linearise(self.sets, position, self._height_m, tracks.joint.position_m2, self.row, roster)
        self.weight = self._gate(quality)
        sets.heard.refused[sets.receptions_of(usable)[self.weight == 0]] = True

        kept = totals(self.sets.set_of, self.weight > 0, len(usable))
        tracks.joint.link(self.sets, self.row, self.weight > 0, self._now_s)
        tracks.note_verdicts(self.row, self.sets.sent.count, kept, self._now_s)
        self.explained = np.zeros(len(sets), bool)
        self.explained[usable] = kept > 0

        # The altitude in a refused set may be another aircraft's.
        own = (self.explained | (sets.sent.count == 1) & (self.owner >= 0)) & np.isfinite(sets.sent.altitude_m)
        row, altitude_m = self.owner[own], sets.sent.altitude_m[own]
        self._altitudes = altitude.Altitudes.average(row, altitude_m, age_s[own], len(tracks))
        tracks.records.altitude_m[row], tracks.records.altitude_s[row] = altitude_m, self._now_s

    def _gate(self, quality: Quality) -> Floats:
        """The weight of each reception: zero if it is refused."""
        receiver, fit = self.sets.heard.receiver, self.fit
        noise_m2 = quality.variance_m2()[receiver] + fit.curvature_m2
        doubt_m2 = noise_m2 + (self._clocks.variance[:, 0] + quality.doubt_m2)[receiver]
        position_m2 = self._tracks.joint.position_m2 + GATE_MARGIN_M**2 * np.eye(3)
        accepted = gate(self.sets.sent.count, self.row, fit.residual_m, fit.direction, doubt_m2, position_m2)
        quality.note_verdicts(self.sets, accepted, self._tracks.records.confirmed[self.row])
        weight: Floats = accepted / noise_m2
        return weight

    def condition(self, on_ground: Bools, informs: Bools, shared: SharedInformation) -> None:
        """Update the rows given the clocks, and tell `shared` what those that `informs` say of the clocks."""
        joint = self._tracks.joint
        blocks = joint_blocks(self.sets, self._geometry, self.fit, self.weight, joint.links, informs, shared)
        self._add_heights(blocks, on_ground, informs, shared)
        self._gain_before = joint.gain
        joint.update(blocks, informs, shared)

    def settle(self, shared_step: Floats) -> Residuals:
        """Follow the clocks, and run the manoeuvre filters on the corrected arrival times."""
        joint, motion, sets, fit = self._tracks.joint, self._tracks.motion, self.sets, self.fit
        motion.mean[:, :, :6] += response(self._gain_before, joint.links, shared_step)[:, None, :6]
        joint.follow(shared_step, self._clocks.covariance)

        receiver, age_s = sets.heard.receiver, self._geometry.age_s
        fit.residual_m -= shared_step[2::2][receiver] + shared_step[3::2][receiver] * age_s[sets.set_of]
        geometry = Geometry(self.row, age_s, np.ascontiguousarray(self._geometry.basis[:, :, :6]))
        blocks = own_blocks(sets, geometry, fit, self.weight, len(joint))
        residual_m = np.where(self._altitudes.given, self._altitude_residual_m(), self._guess_residual_m)
        altitude.add_measurement(blocks, self._upwards[:, :6], residual_m, self._height_weight)
        motion.update(blocks, self._about)

        state, records = motion.mixture_mean()[:, :6], self._tracks.records
        moved = apply(geometry.basis, (state - self._about)[self.row])
        left_m = fit.residual_m - np.einsum("ij,ij->i", fit.direction, moved.take(sets.set_of, axis=0))
        source, state = (records.track_id * records.confirmed)[self.row], state[self.row]
        return Residuals(sets, source, apply(geometry.basis, state), state[:, 3:], left_m, self.weight > 0)

    def _add_heights(self, blocks: Blocks, on_ground: Bools, informs: Bools, shared: SharedInformation) -> None:
        up, given = self._tracks.up, self._altitudes
        self._upwards = np.column_stack([up, up * given.age_s[:, None], np.full(len(up), -1.0)])
        self._height_m = self._height_m + (self._upwards[:, 3:6] * self._about[:, 3:]).sum(axis=1)
        residual_m = self._altitude_residual_m()
        weight = altitude.altitude_weight(given.given, residual_m, self._upwards, self._tracks.joint.covariance)
        altitude.add_altitude(blocks, shared, informs, self._upwards, given.altitude_m, residual_m, weight)

        self._guess_residual_m, guess_weight = self._guess_heights(on_ground)
        if guess_weight.any():
            without_bias = self._upwards * (np.arange(STATES) != BIAS)
            altitude.add_measurement(blocks, without_bias, self._guess_residual_m, guess_weight)
        self._height_weight = weight + guess_weight

    def _altitude_residual_m(self) -> Floats:
        bias_m = self._tracks.joint.mean[:, BIAS]
        return self._clocks.height_m(self._altitudes.altitude_m) + bias_m - self._height_m

    def _guess_heights(self, on_ground: Bools) -> tuple[Floats, Floats]:
        """A weak word on the height of each aircraft that gives no altitude, as a residual and a weight."""
        guess_m, weight = np.full(len(on_ground), altitude.AIRSPACE_MIDDLE_M), np.zeros(len(on_ground))
        patience_s = np.where(on_ground, FIX_SPAN_S, altitude.ALTITUDE_TIMEOUT_S)
        silent = np.flatnonzero(self._tracks.records.altitude_s < self._now_s - patience_s)
        if len(silent):
            ground_m = self._roster.ground_height_m(self._about[silent, :3])
            low = on_ground[silent] | (self._height_m[silent] < ground_m - altitude.GROUND_SIGMA_M)
            guess_m[silent[low]] = ground_m[low]
            weight[silent] = np.where(low, altitude.GROUND_SIGMA_M, altitude.AIRSPACE_SIGMA_M) ** -2.0
        return guess_m - self._height_m, weight
