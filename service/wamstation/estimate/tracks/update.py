"""One bin's update of the tracks, in the moves that the joint filter calls for."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, apply, find, order_of, totals
from wamstation.base.geodesy import length, local_axes, radio_horizon_m, to_geodetic
from wamstation.base.roster import Count, Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import OUTRANKED_FOR_S, Traffic
from wamstation.decode.statements import Said, statements
from wamstation.estimate.joint import altitude
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.joint.information import (
    Blocks,
    Geometry,
    joint_blocks,
    kinematic_basis,
    own_blocks,
)
from wamstation.estimate.joint.links import response
from wamstation.estimate.joint.measurement import Residuals, gate, linearise
from wamstation.estimate.joint.shared import SharedInformation
from wamstation.estimate.receivers.quality import Quality
from wamstation.estimate.tracks.table import BIAS, FIX_SPAN_S, STATES, Tracks
from wamstation.estimate.tracks.testimony import HEARSAY, PROOF, UNTRUSTED

# The gate allows for a manoeuvre that has just begun and that no filter has seen yet.
GATE_MARGIN_M = 12.0
# Masts and ducting carry a signal this far past the horizon.
BEYOND_HORIZON_M = 80_000.0


class TrackUpdate:
    """Making one gates the sets. `hear` and `condition` come before the clocks are updated, and `settle` after."""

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
        usable = usable[order_of(self.owner[usable])]  # so that each row is fetched from memory once
        self.sets, self.row = sets.take(usable), self.owner[usable]
        self._geometry = Geometry(self.row, age_s[usable], kinematic_basis(age_s[usable], 1, STATES))
        position = tracks.position_at(self.row, age_s[usable])
        self.fit = linearise(self.sets, position, self._height_m, tracks.joint.position_m2, self.row, roster)
        self.weight = self._gate(quality)
        sets.heard.refused[sets.receptions_of(usable)[self.weight == 0]] = True

        kept = totals(self.sets.set_of, self.weight > 0, len(usable))
        tracks.joint.link(self.sets, self.row, self.weight > 0, self._now_s, tracks.records.seats)
        tracks.note_verdicts(self.row, self.sets.sent.count, kept, self._now_s)
        self.explained = np.zeros(len(sets), bool)
        self.explained[usable] = kept > 0

        self._age_s = age_s

    def hear(self, sets: MessageSets, traffic: Traffic, kept_out: Bools) -> None:
        """Let each track, and the traffic, hear what the bin's frames say, now that it is known which fit."""
        tracks, sent, now_s = self._tracks, sets.sent, self._now_s
        records, teller = tracks.records, sets.heard.receiver[sets.start]
        row, twin = np.where(self.owner >= 0, self.owner, find(records.address, sent.address)), tracks.twins()
        evidence = np.where(self.explained, PROOF, UNTRUSTED)
        lone = np.flatnonzero((sent.count == 1) & (self.owner >= 0) & ~kept_out[teller])
        alone = (twin == 0) & (np.append(twin[1:], 0) == 0)  # one arrival time cannot say which twin spoke
        range_m = length(self._about[row[lone], :3] - self._roster.position[teller[lone]])
        horizon_m = radio_horizon_m(self._height_m[row[lone]]) + radio_horizon_m(self._roster.height_m[teller[lone]])
        evidence[lone[alone[row[lone]] & (range_m < horizon_m + BEYOND_HORIZON_M)]] = HEARSAY

        said = statements(traffic.frames)[sent.frame]
        believed, contradicts = tracks.testimony.hear(row, said, evidence, teller, now_s)
        self._roster.count(Count.CONTRADICTING, teller[contradicts & (sent.count == 1) & alone[row]])
        records.altitude_m[row[believed]], records.altitude_s[row[believed]] = sent.altitude_m[believed], now_s
        used = np.flatnonzero(believed & ~records.refuted[row])
        self._altitudes = altitude.Altitudes.average(row[used], sent.altitude_m[used], self._age_s[used], len(tracks))

        live = (row >= 0) & (records.confirmed & (records.updated_s > now_s - OUTRANKED_FOR_S))[row]
        traffic.hear_claims(sent, twin[row] * self.explained, self.explained, live & (evidence == UNTRUSTED), now_s)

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

    def condition(self, informs: Bools, shared: SharedInformation) -> None:
        """Update the rows given the clocks, and tell `shared` what those that `informs` say of the clocks."""
        joint = self._tracks.joint
        on_ground = self._tracks.testimony.current(self._now_s)[:, Said.ON_GROUND] > 0
        blocks = joint_blocks(self.sets, self._geometry, self.fit, self.weight, joint.links)
        self._add_heights(blocks, on_ground)
        self._gain_before = joint.gain
        joint.update(blocks, informs, shared)

    def settle(self, shared_step: Floats) -> Residuals:
        """Follow the clocks, and run the manoeuvre filters on the corrected arrival times."""
        joint, motion, sets, fit = self._tracks.joint, self._tracks.motion, self.sets, self.fit
        motion.mean[:, :, :6] += response(self._gain_before, joint.links, shared_step)[:, None, :6]
        joint.follow(shared_step, self._clocks)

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
        address = self._tracks.keys()[self.row]
        return Residuals(sets, source, address, apply(geometry.basis, state), state[:, 3:], left_m, self.weight > 0)

    def _add_heights(self, blocks: Blocks, on_ground: Bools) -> None:
        up, given = self._tracks.up, self._altitudes
        self._upwards = np.column_stack([up, up * given.age_s[:, None], np.full(len(up), -1.0)])
        self._height_m = self._height_m + (self._upwards[:, 3:6] * self._about[:, 3:]).sum(axis=1)
        residual_m = self._altitude_residual_m()
        weight = altitude.altitude_weight(given.given, residual_m, self._upwards, self._tracks.joint.covariance)
        altitude.add_altitude(blocks, self._upwards, given.altitude_m, residual_m, weight)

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
        records = self._tracks.records
        patience_s = np.where(on_ground, FIX_SPAN_S, altitude.ALTITUDE_TIMEOUT_S)
        silent = np.flatnonzero((records.altitude_s < self._now_s - patience_s) | records.refuted)
        if len(silent):
            ground_m = self._roster.ground_height_m(self._about[silent, :3])
            low = on_ground[silent] | (self._height_m[silent] < ground_m - altitude.GROUND_SIGMA_M)
            guess_m[silent[low]] = ground_m[low]
            weight[silent] = np.where(low, altitude.GROUND_SIGMA_M, altitude.AIRSPACE_SIGMA_M) ** -2.0
        return guess_m - self._height_m, weight
