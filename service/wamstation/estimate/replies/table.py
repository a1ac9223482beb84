"""The Mode A/C tracks, and their update from a bin's replies."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wamstation.base.arrays import Bools, Floats, Ints, Table, apply, inverses, outer, totals
from wamstation.base.geodesy import FOOT_M, local_axes, to_geodetic
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.joint import altitude
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.joint.conditional import Conditional
from wamstation.estimate.joint.information import Geometry, kinematic_basis, own_blocks
from wamstation.estimate.joint.measurement import Residuals, gate, linearise
from wamstation.estimate.replies.labels import Label, feet
from wamstation.estimate.tracks.motion import Motion

# Steps of 100 ft, and the altimeter's own slow error, which these tracks have no state for.
ALTITUDE_SIGMA_M = 15.0
# With no altitude to go by, each burst is told this much of where such aircraft fly.
USUAL_HEIGHT_M, USUAL_HEIGHT_SIGMA_M = 2000.0, 6000.0
# The slowest radars turn in this time, and a track expects no better until it has seen it.
LONGEST_TURN_S = 12.0
# Replies further apart than this are of another burst. The longest gap between bursts fades by this much at each.
BURST_S, GAP_FADING = 1.0, 0.93
# Between bursts a turn may have begun that no filter has seen, at up to about this.
UNSEEN_M_PER_S2, GATE_MARGIN_M = 4.0, 15.0
# A burst that moves a track further than this is fitted again from there.
SETTLED_M, MOST_PASSES = 150.0, 4
MOST_RECEIVERS = 16


@dataclass
class Records(Table):
    address: Ints  # 0 until it is confirmed
    track_id: Ints
    network: Ints
    born_s: Floats
    updated_s: Floats
    fixed_s: Floats  # by a burst that three sites heard
    gap_s: Floats  # the longest between its recent bursts
    bursts: Ints
    fitted: Floats  # recent receptions
    unfitted: Floats
    label: NDArray[np.object_]


def expected_height(label: Label, clocks: Clocks) -> tuple[float, float]:
    """The height that a track's codes suggest, and its sigma. While two are in doubt, either must be within reach."""
    if np.isfinite(label.altitude_ft):
        return float(clocks.height_m(np.array(label.altitude_ft * FOOT_M))), ALTITUDE_SIGMA_M
    if len(label.doubts) < 2:
        return USUAL_HEIGHT_M, USUAL_HEIGHT_SIGMA_M
    likelier, other = sorted(label.doubts, key=lambda code: (-label.doubts[code].odds, feet(code)))
    height_m, other_m = clocks.height_m(np.array([feet(likelier), feet(other)]) * FOOT_M).tolist()
    return height_m, 2 * abs(other_m - height_m) + altitude.BIAS_SIGMA_M


class ReplyTracks:
    def __init__(self, roster: Roster, clocks: Clocks) -> None:
        self._roster, self._clocks = roster, clocks
        self.records = _new_records(np.zeros(0, np.int64), np.zeros(0, np.int64), [], np.zeros(0))
        self.motion = Motion.new(np.zeros((0, 6)), np.zeros((0, 6, 6)), np.zeros((0, 3)))
        self.hearers = Conditional.new(np.zeros((0, 1)), np.zeros((0, 1, 1)))  # only its links are used

    def __len__(self) -> int:
        return len(self.records)

    def start(
        self, track_id: Ints, network: Ints, labels: list[Label], heard_s: Floats, mean: Floats, covariance: Floats
    ) -> None:
        self.records = Records.join([self.records, _new_records(track_id, network, labels, heard_s)])
        self.motion = Motion.join([self.motion, Motion.new(mean, covariance, _up(mean))])
        self.hearers = self.hearers.with_more(np.zeros((len(mean), 1)), np.zeros((len(mean), 1, 1)))

    def keep(self, rows: Bools) -> None:
        if not rows.all():
            self.records, self.motion = self.records.take(rows), self.motion.take(rows)
            self.hearers = self.hearers.take(rows)

    def predict(self, step_s: float, now_s: float) -> None:
        self.keep(self.motion.is_sound())
        self.motion.predict(step_s, _up(self.motion.mean[:, 0]))
        gone = self._clocks.network[np.maximum(self.hearers.links - 1, 0)] < 0
        self.hearers.unlink(gone | (self.hearers.linked_s < now_s - 2 * self.records.gap_s[:, None] - BURST_S))
        for label in self.records.label:
            label.forget_the_stale(now_s)

    def expected(self, now_s: float) -> tuple[Floats, Floats]:
        """Position and velocity, and a covariance of them that is wide enough to look within."""
        mean, covariance = self.motion.combined(6)
        unseen_m = GATE_MARGIN_M + UNSEEN_M_PER_S2 * (now_s - self.records.updated_s) ** 2 / 2
        up = _up(mean)
        covariance[:, :3, :3] += unseen_m[:, None, None] ** 2 * (np.eye(3) - outer(up, up))
        return mean[:, :6], covariance

    def update(self, sets: MessageSets, row: Ints, noise_m2: Floats, doubt_m2: Floats, end_ns: int) -> Residuals:
        """Take in the sets that each `row` was given, which come in order of row."""
        now_s, receiver = end_ns / NS_PER_S, sets.heard.receiver
        rows, own = np.unique(row, return_inverse=True)
        age_s = (sets.sent.time_ns - end_ns) / NS_PER_S
        geometry = Geometry(own, age_s, kinematic_basis(age_s, 1, 6))
        mean, covariance = (each[rows] for each in self.expected(now_s))
        height = self._hear_codes(sets, rows, own, now_s)
        self._take_new_heights(rows, mean, covariance, height)

        # A burst comes after seconds of coasting. So it is fitted by itself first, and then its outliers stand out.
        about, prior, burst_age_s = mean, inverses(covariance), totals(own, age_s, len(rows)) / np.bincount(own)
        for turn in range(MOST_PASSES):
            height_m, up = to_geodetic(about[:, :3])[2], _up(about)
            position, position_m2 = apply(geometry.basis, about[own]), np.ascontiguousarray(covariance[:, :3, :3])
            fit = linearise(sets, position, height_m, position_m2, own, self._roster)
            variance_m2 = noise_m2[receiver] + fit.curvature_m2
            accepted = gate(
                sets.sent.count, own, fit.residual_m, fit.direction, variance_m2 + doubt_m2[receiver], position_m2
            )
            blocks = own_blocks(sets, geometry, fit, accepted / variance_m2, len(rows))
            upwards = np.hstack([up, up * burst_age_s[:, None]])
            miss_m = height[:, 0] - height_m - (upwards[:, 3:] * about[:, 3:]).sum(axis=1)
            altitude.add_measurement(blocks, upwards, miss_m, height[:, 1] ** -2.0)
            covariance = inverses(prior + blocks.matrix)
            step = apply(covariance, blocks.vector + apply(prior, mean - about))
            if turn == MOST_PASSES - 1 or (turn and abs(step[:, :3]).max() < SETTLED_M):
                break
            about = about + step
            covariance[:, :3, :3] += GATE_MARGIN_M**2 * np.eye(3)

        motion = self.motion.take(rows)
        motion.update(blocks, about)
        for whole, part in zip(self.motion.columns(), motion.columns(), strict=True):
            whole[rows] = part
        self._note_verdicts(sets, row, accepted, now_s)
        source = self.records.track_id[row]
        return Residuals(sets, source, source, position, about[own, 3:], fit.residual_m, accepted)

    def _hear_codes(self, sets: MessageSets, rows: Ints, own: Ints, now_s: float) -> Floats:
        """Returns the height that this bin tells each row, and its sigma."""
        in_time = np.lexsort((sets.sent.time_ns, own))
        heights = []
        for label, codes in zip(
            self.records.label[rows], np.split(sets.sent.key[in_time], np.cumsum(np.bincount(own))[:-1]), strict=True
        ):
            label.hear(codes.tolist(), now_s)
            height_m, sigma_m = expected_height(label, self._clocks)
            stale = np.isfinite(label.altitude_ft) and label.altitude_s < now_s
            heights.append((height_m, label.slack_ft(now_s) * FOOT_M if stale else sigma_m))
        return np.array(heights)

    def _take_new_heights(self, rows: Ints, mean: Floats, covariance: Floats, height: Floats) -> None:
        """A track that has only now learnt its altitude may be far from it, and aside as well. It forgets both."""
        up, miss_m = _up(mean), height[:, 0] - to_geodetic(mean[:, :3])[2]
        spread_m2 = (apply(covariance[:, :3, :3], up) * up).sum(axis=1) + height[:, 1] ** 2
        if (far := miss_m**2 > altitude.DOUBT_SIGMAS**2 * spread_m2 + (4 * ALTITUDE_SIGMA_M) ** 2).any():
            more_m2 = (far * miss_m**2)[:, None, None] * np.eye(3)
            covariance[:, :3, :3] += more_m2
            self.motion.covariance[rows, :, :3, :3] += more_m2[:, None]

    def _note_verdicts(self, sets: MessageSets, row: Ints, accepted: Bools, now_s: float) -> None:
        records, owner = self.records, row[sets.set_of]
        fitted, unfitted = totals(owner, accepted, len(self)), totals(owner, ~accepted, len(self))
        gap_s, updated = now_s - records.updated_s, fitted > 0
        fading = np.where(fitted + unfitted > 0, 0.5, 1.0)
        records.fitted, records.unfitted = records.fitted * fading + fitted, records.unfitted * fading + unfitted
        pairs = np.unique((owner * self._roster.rows + self._roster.place[sets.heard.receiver])[accepted])
        fixed = np.bincount(pairs // self._roster.rows, minlength=len(self)) >= 3
        records.bursts += fixed & (now_s - records.fixed_s > BURST_S)
        records.gap_s = np.where(
            updated & (gap_s > BURST_S), np.clip(gap_s, records.gap_s * GAP_FADING, LONGEST_TURN_S), records.gap_s
        )
        records.updated_s[updated], records.fixed_s[fixed] = now_s, now_s
        self.hearers.heard *= fading[:, None]
        self.hearers.link(sets, row, accepted, now_s, np.full(len(self), MOST_RECEIVERS))


def _up(state: Floats) -> Floats:
    return local_axes(*to_geodetic(state[:, :3])[:2])[:, 2]


def _new_records(track_id: Ints, network: Ints, labels: list[Label], heard_s: Floats) -> Records:
    count = len(track_id)
    return Records(
        address=np.zeros(count, np.int64),
        track_id=track_id,
        network=network,
        born_s=heard_s,
        updated_s=heard_s.copy(),
        fixed_s=heard_s.copy(),
        gap_s=np.full(count, LONGEST_TURN_S),
        bursts=np.ones(count, np.int64),
        fitted=np.zeros(count),
        unfitted=np.zeros(count),
        label=np.array(labels, object),
    )
