"""One bin of Mode A/C replies in, tracks out."""

import numpy as np

from wamstation.base.arrays import Floats, Ints, find
from wamstation.base.geodesy import FOOT_M, LIGHT_M_PER_NS, radio_horizon_m, to_geodetic
from wamstation.base.modes.replies import PULSES, SPI, from_field
from wamstation.base.roster import Count, Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import Traffic
from wamstation.decode.statements import Said
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.joint.measurement import linearise
from wamstation.estimate.replies import assigning
from wamstation.estimate.replies.assigning import Senders
from wamstation.estimate.replies.identity import MOST_TRACKS, Registry
from wamstation.estimate.replies.labels import CLIMB_FT_PER_S, HOLDS_S, NO_CODE, STEP_FT
from wamstation.estimate.replies.places import Checker, positions
from wamstation.estimate.replies.starting import find_starts
from wamstation.estimate.replies.table import GATE_MARGIN_M, ReplyTracks
from wamstation.estimate.replies.timing import Timing
from wamstation.estimate.result import Positions
from wamstation.estimate.survey.surveyor import Surveyor
from wamstation.estimate.tracks.locate import Doubts
from wamstation.estimate.tracks.update import BEYOND_HORIZON_M
from wamstation.ingest.intake import Intake
from wamstation.settings import Tracking

# Apart from the numbers of Mode S tracks, and of the late lane's.
FIRST_TRACK_ID = 2_000_001
# A Mode S track shows a receiver's timing when it is known this well. So many sets of a bin are enough for that.
TEACHING_SIGMA_M, MOST_TEACHING_SETS = 80.0, 300
# Each group is tried against each aircraft. Past this many pairs in a second of traffic, replies are shed.
MOST_PAIRS_PER_S = 2_000_000


class ReplyTracker:
    def __init__(
        self,
        roster: Roster,
        intake: Intake,
        traffic: Traffic,
        joint: JointFilter,
        surveyor: Surveyor,
        tracking: Tracking,
    ) -> None:
        self._queue, self._max_r95_m = intake.replies, tracking.max_r95_m
        self._roster, self._traffic, self._joint, self._surveyor = roster, traffic, joint, surveyor
        self.tracks, self.timing = ReplyTracks(roster, joint.clocks), Timing(roster)
        self._registry, self._checker = Registry(traffic), Checker(roster, joint.clocks, surveyor)
        self._pool: list[MessageSets] = []
        self._next_id = FIRST_TRACK_ID

    def step(self, step_s: float, hurried: bool, end_ns: int) -> None:
        replies, time_ns = self._queue.take(end_ns - round(step_s * NS_PER_S), end_ns)
        now_s, tracks, network = end_ns / NS_PER_S, self.tracks, self._joint.clocks.network
        tracks.predict(step_s, now_s)
        if hurried:
            self._roster.count(Count.REPLIES_SHED, replies.receiver)
            return
        used = np.flatnonzero((network >= 0)[replies.receiver] & ~self._joint.quality.kept_out[replies.receiver])
        receiver, code = replies.receiver[used], replies.head[used] & (PULSES | SPI)
        time_ns = time_ns[used] - np.rint(self.timing.offset_m / LIGHT_M_PER_NS).astype(np.int64)[receiver]
        found = self._shed(assigning.groups(receiver, code, time_ns, network), step_s)
        if not len(found):
            return
        mode_s, (noise_m2, doubt_m2) = self._mode_s(now_s), self._variances()
        senders = Senders.join([mode_s, self._own(now_s)])
        site, variance_m2 = self._roster.position, noise_m2 + doubt_m2
        sets, sender, unexplained = assigning.assign(found, senders, site, variance_m2, network, end_ns)
        if len(own := np.flatnonzero(sender >= len(mode_s))):
            row = sender[own] - len(mode_s)
            try:
                self._checker.add(tracks.update(sets.take(own), row, noise_m2, doubt_m2, end_ns))
            except np.linalg.LinAlgError:  # it must cost these tracks, and not the station
                tracks.keep(np.bincount(row, minlength=len(tracks)) == 0)
        single = (found.places(np.arange(self._roster.rows)) == found.sent.count) & (found.sent.count > 2)
        self._learn_timing(found, np.flatnonzero(single), mode_s, end_ns)
        if (single & unexplained).any():
            self._pool.append(found.take(single & unexplained))

    def positions(self, listening: Ints, end_ns: int) -> Positions:
        """Start, confirm and end tracks, and give those that are fit to publish. Call it about once a second."""
        now_s, tracks, (noise_m2, doubt_m2) = end_ns / NS_PER_S, self.tracks, self._variances()
        pool, self._pool, room = self._pool, [], MOST_TRACKS - len(tracks)
        doubts, clocks = Doubts(noise_m2, doubt_m2), self._joint.clocks
        starts = find_starts(MessageSets.join(pool), doubts, listening, self._roster, clocks, end_ns) if pool else None
        if starts and 0 < len(starts.labels) <= room:
            track_id, self._next_id = self._next_id + np.arange(len(starts.labels)), self._next_id + len(starts.labels)
            tracks.start(track_id, starts.network, starts.labels, starts.heard_s, starts.mean, starts.covariance)
        if len(tracks):
            self._checker.review(tracks, noise_m2, now_s)
            located = find(self._joint.tracks.records.address, self._traffic.aircraft.address) >= 0
            self._registry.review(tracks, self._own(now_s), self._mode_s(now_s), located, now_s)
        return positions(tracks, self._surveyor, self._roster, noise_m2, self.timing.doubt_m2, self._max_r95_m, now_s)

    def _variances(self) -> tuple[Floats, Floats]:
        """Of each receiver's replies: what averages out, and what does not."""
        quality = self._joint.quality
        noise_m2 = quality.variance_m2() + (self.timing.noise_times - 1) * quality.noise_m2
        return noise_m2, self._joint.clocks.variance[:, 0] + quality.doubt_m2 + self.timing.doubt_m2

    def _shed(self, found: MessageSets, step_s: float) -> MessageSets:
        """The latest go, which leaves whole bursts."""
        most = int(MOST_PAIRS_PER_S * min(step_s, 1.0) / max(len(self._joint.tracks) + len(self.tracks), 1))
        if len(found) <= most:
            return found
        kept = found.sent.time_ns < np.sort(found.sent.time_ns)[most]
        self._roster.count(Count.REPLIES_SHED, found.heard.receiver[~kept[found.set_of]])
        return found.take(kept)

    def _mode_s(self, now_s: float) -> Senders:
        tracks = self._joint.tracks
        records, state, field = tracks.records, tracks.joint.mean, tracks.testimony.current(now_s)[:, Said.SQUAWK]
        codes = np.full((len(tracks), 3), NO_CODE)
        codes[field >= 0, 0] = from_field(field[field >= 0])
        age_s = now_s - records.altitude_s
        return Senders(
            position=state[:, :3],
            velocity=state[:, 3:6],
            covariance_m2=2 * tracks.joint.position_m2 + GATE_MARGIN_M**2 * np.eye(3),
            reach_m=_reach_m(state),
            network=records.network,
            codes=codes,
            altitude_ft=np.where(age_s < HOLDS_S, records.altitude_m / FOOT_M, np.nan),
            slack_ft=STEP_FT / 2 + CLIMB_FT_PER_S * np.minimum(age_s, HOLDS_S),
            believed=np.ones(len(tracks), bool),
        )

    def _own(self, now_s: float) -> Senders:
        records, (state, covariance) = self.tracks.records, self.tracks.expected(now_s)
        codes = [[label.squawk, *label.doubts, NO_CODE, NO_CODE][:3] for label in records.label]
        return Senders(
            position=state[:, :3],
            velocity=state[:, 3:],
            covariance_m2=covariance[:, :3, :3],
            reach_m=_reach_m(state),
            network=records.network,
            codes=np.array(codes, np.int64).reshape(-1, 3),
            altitude_ft=np.array([label.altitude_ft for label in records.label]),
            slack_ft=np.array([label.slack_ft(now_s) for label in records.label]),
            believed=records.address > 0,
        )

    def _learn_timing(self, found: MessageSets, rows: Ints, mode_s: Senders, end_ns: int) -> None:
        """By code alone, since the replies of a receiver whose offset is far out are assigned to nobody."""
        rows, records = rows[:: 1 + len(rows) // MOST_TEACHING_SETS], self._joint.tracks.records
        near = self._roster.position[found.heard.receiver[found.start[rows]]]
        sends = assigning.sends(mode_s, found.sent.key[rows]) & (mode_s.network == found.sent.network[rows, None])
        sends &= ((near[:, None] - mode_s.position) ** 2).sum(axis=2) < mode_s.reach_m**2
        exact = np.trace(mode_s.covariance_m2, axis1=1, axis2=2) < 2 * TEACHING_SIGMA_M**2
        sends &= (sends.sum(axis=1, keepdims=True) == 1) & exact & records.is_sure()
        row, sender = np.divmod(np.flatnonzero(sends), max(len(mode_s), 1))
        if not len(row):
            return
        sets = found.take(rows[row])
        position = self._joint.tracks.position_at(sender, (sets.sent.time_ns - end_ns) / NS_PER_S)
        height_m = to_geodetic(mode_s.position)[2]
        fit = linearise(sets, position, height_m, 0 * mode_s.covariance_m2, sender, self._roster)
        self.timing.learn(sets, records.address[sender], fit.residual_m, self._joint.quality.noise_m2)


def _reach_m(state: Floats) -> Floats:
    return radio_horizon_m(to_geodetic(state[:, :3])[2]) + 2 * BEYOND_HORIZON_M
