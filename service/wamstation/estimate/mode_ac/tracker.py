"""One bin of Mode A/C replies in, tracks out."""

import numpy as np

from wamstation.base.arrays import Ints
from wamstation.base.geodesy import FOOT_M, LIGHT_M_PER_NS, at_height
from wamstation.base.modes.replies import PULSES, SPI
from wamstation.base.roster import Count
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import Claims
from wamstation.estimate.context import Context
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.fitting.collector import Collector
from wamstation.estimate.fitting.normal_points import PlaceTest, Residuals
from wamstation.estimate.fitting.tdoa import PathVariance
from wamstation.estimate.mode_ac import assigning, identity
from wamstation.estimate.mode_ac.assigning import Senders
from wamstation.estimate.mode_ac.bursts import locate_bursts
from wamstation.estimate.mode_ac.labels import Label, feet
from wamstation.estimate.mode_ac.timing import Timing
from wamstation.estimate.positions import Assessor
from wamstation.estimate.result import Positions
from wamstation.estimate.survey.surveyor import Surveyor
from wamstation.estimate.tracks import assessing, starting
from wamstation.estimate.tracks.life_cycle import LifeCycle
from wamstation.estimate.tracks.reported import VALIDATED
from wamstation.estimate.tracks.table import Tracks
from wamstation.estimate.tracks.update import TrackUpdate

# Apart from the numbers of Mode S tracks, and of the late lane's.
FIRST_TRACK_ID = 2_000_001
# The slowest radars turn in this time, and a track expects no better until it has seen it.
LONGEST_TURN_S = 12.0
# Normal points span this long, which holds a burst or two of most aircraft.
WINDOW_S = 4.0
# Each burst is another look at a code, but its paths' errors are much those of the last.
REPEAT_SHARE = 0.5
# Between bursts a radius grows fast, and soon says little. So it may reach only this share of `max_r95_m`.
RADIUS_SHARE = 0.5
# Each group is tried against each aircraft. Past this many pairs in a second of traffic, replies are shed.
MOST_PAIRS_PER_S, MOST_TRACKS = 2_000_000, 500


class ModeAcTracker:
    def __init__(self, context: Context, joint: JointFilter, surveyor: Surveyor) -> None:
        self._queue, self._roster, self._traffic = context.intake.replies, context.roster, context.traffic
        self._joint, self._surveyor = joint, surveyor
        self.tracks, self.timing = Tracks(joint.weather, FIRST_TRACK_ID, LONGEST_TURN_S), Timing(context.roster)
        joint.attach(self.tracks)
        self._life_cycle, self._addresses = LifeCycle(self.tracks), identity.Addresses(context.traffic)
        self._assessor = Assessor(context, self.tracks, joint.quality, surveyor.consider, None)
        self._max_r95_m = context.tracking.max_r95_m * RADIUS_SHARE
        self._collector, self._window_s = Collector(), -np.inf
        self._labels: dict[int, Label] = {}  # by each track's key
        self._unexplained: list[MessageSets] = []

    def associate(self, step_s: float, overloaded: bool, end_ns: int) -> TrackUpdate | None:
        """Give the bin's replies to their senders. Returns the tracks' update, for the joint filter to finish."""
        now_s, roster, tracks, clocks = end_ns / NS_PER_S, self._roster, self.tracks, self._joint.clocks
        groups, variance = self._groups(step_s, overloaded, end_ns), self._variance()
        mode_s = Senders.of_mode_s(self._joint.tracks, now_s)
        senders = Senders.join([mode_s, self._own(now_s)])
        sets, sender, unexplained = assigning.assign(
            groups, senders, roster.antennas, variance.total_m2, clocks.network, end_ns
        )
        single = (groups.site_counts(np.arange(roster.rows)) == groups.sent.count) & (groups.sent.count > 2)
        self.timing.learn(groups.take(single), mode_s, self._joint.tracks, self._joint.quality.noise_m2, end_ns)
        if (single & unexplained).any():
            self._unexplained.append(groups.take(single & unexplained))
        if not len(tracks):
            return None
        own = sender >= len(mode_s)
        sets, row = sets.take(own), sender[own] - len(mode_s)
        update = TrackUpdate(tracks, sets, row, variance, roster, clocks, end_ns)
        self._hear_codes(update, sets, row, now_s)
        return update

    def collect(self, residuals: Residuals) -> None:
        if len(chosen := np.flatnonzero(residuals.source)):
            self._collector.add(residuals, chosen, Claims.none(len(chosen)))

    def positions(self, end_ns: int) -> Positions:
        """Start, confirm and end tracks, and give those that are fit to publish. Call it about once a second."""
        now_s = end_ns / NS_PER_S
        self._start(end_ns)
        if now_s >= self._window_s:
            self._window_s = now_s + WINDOW_S
            self._test_places(now_s)
        self._review(now_s)
        positions = self._assessor.publish(self._assessor.assess(now_s, self.timing.offset_m2), now_s)
        return positions.take(positions.budget.r95_m() <= self._max_r95_m)

    def _groups(self, step_s: float, overloaded: bool, end_ns: int) -> MessageSets:
        replies, time_ns = self._queue.take(end_ns - round(step_s * NS_PER_S), end_ns)
        if overloaded:
            self._roster.count(Count.REPLIES_SHED, replies.receiver)
        network = self._joint.clocks.network
        used = np.flatnonzero(((network >= 0) & ~self._joint.quality.kept_out & (not overloaded))[replies.receiver])
        receiver, code = replies.receiver[used], replies.head[used] & (PULSES | SPI)
        time_ns = time_ns[used] - np.rint(self.timing.offset_m / LIGHT_M_PER_NS).astype(np.int64)[receiver]
        groups = assigning.groups(receiver, code, time_ns, network)
        most = int(MOST_PAIRS_PER_S * min(step_s, 1.0) / max(len(self._joint.tracks) + len(self.tracks), 1))
        if len(groups) <= most:
            return groups
        kept = groups.sent.time_ns < np.sort(groups.sent.time_ns)[most]  # the latest go, which leaves whole bursts
        self._roster.count(Count.REPLIES_SHED, groups.heard.receiver[~kept[groups.set_of]])
        return groups.take(kept)

    def _variance(self) -> PathVariance:
        mode_s, more_m2 = self._joint.path_variance(), (self.timing.noise_times - 1) * self._joint.quality.noise_m2
        return PathVariance(mode_s.random_m2 + more_m2, mode_s.systematic_m2 + self.timing.offset_m2, mode_s.sectors)

    def _own(self, now_s: float) -> Senders:
        labels = [self._labels.setdefault(key, Label()) for key in self.tracks.life.key.tolist()]
        for label in labels:
            label.forget_the_stale(now_s)
        return Senders.of_mode_ac(self.tracks, labels, now_s)

    def _hear_codes(self, update: TrackUpdate, sets: MessageSets, row: Ints, now_s: float) -> None:
        """Each track's label reads its codes, and the track takes the fields that follow."""
        in_time = np.lexsort((sets.sent.time_ns, row))
        rows, first = np.unique(row[in_time], return_index=True)
        labels = [self._labels[key] for key in self.tracks.life.key[rows].tolist()]
        for label, codes in zip(labels, np.split(sets.sent.key[in_time], first[1:]), strict=False):
            label.hear(codes.tolist(), now_s)
        fields, altitude_m = Label.fields(labels, now_s)
        believed, _ = self.tracks.reported.hear(rows, fields, altitude_m, np.full(len(rows), VALIDATED), rows, now_s)
        update.measure_altitudes(in_time[first[believed]], rows[believed], altitude_m[believed])

    def _start(self, end_ns: int) -> None:
        pool, self._unexplained = self._unexplained, []
        if pool and (found := locate_bursts(pool, self._variance(), self._roster, self._joint.weather, end_ns)):
            fixes, network, labels = found
            address = self._addresses.issue(min(len(labels), MOST_TRACKS - len(self.tracks)), self.tracks.life.address)
            if len(first := np.arange(len(address))):
                now_s, test = end_ns / NS_PER_S, self._surveyor.place_test
                started = starting.start(
                    self.tracks, address, network[first], fixes.take(first), test, self._roster, now_s
                )
                assessing.yield_to_mirrors(self.tracks, *started, self._roster, now_s)
            self._labels |= zip(address.tolist(), labels, strict=False)

    def _review(self, now_s: float) -> None:
        life, own, mode_s = self.tracks.life, self._own(now_s), self._joint.tracks
        unwanted = identity.doubles(life, own, Senders.of_mode_s(mode_s, now_s), now_s) | self._addresses.is_heard(
            life.address
        )
        held_back = identity.may_be_unlocated(own, self._traffic, mode_s.life.key, now_s)
        for row in np.flatnonzero(life.is_ready() & ~held_back & ~unwanted).tolist():
            if (old := identity.predecessor(life, own, row, now_s)) is not None:  # it is then found as Mode S would be
                life.take_identity(row, life.address[old], life.track_id[row], life.key[row])
                self._labels[life.key[old]] = self._labels[life.key[row]]
        order = self.tracks.sort()
        self._life_cycle.review(now_s, held_back[order], unwanted[order])
        self._labels = {key: self._labels[key] for key in self.tracks.life.key.tolist() if key in self._labels}

    def _test_places(self, now_s: float) -> None:
        """Hold each track against its mirror, and each ambiguous code against the height that it would stand for."""
        points = self._collector.condense(self._roster.antennas, self._variance().random_m2)
        if points is None:
            return
        test = self._surveyor.place_test(points)
        test = test.take(test.points.redundancy > 0)
        _, row, each = np.intersect1d(self.tracks.life.track_id, test.points.source, return_indices=True)
        if len(row):
            test = test.take(each)
            self._weigh_codes([self._labels[key] for key in self.tracks.life.key[row].tolist()], test, now_s)
            assessing.weigh(self.tracks, row, test, self._roster, WINDOW_S, now_s)
            assessing.yield_to_mirrors(self.tracks, row, test, self._roster, now_s)

    def _weigh_codes(self, labels: list[Label], test: PlaceTest, now_s: float) -> None:
        if not (trials := [(i, code) for i, label in enumerate(labels) for code in label.ambiguous]):
            return
        test = test.take(np.array([i for i, _ in trials]))
        height_m = self._joint.weather.at(test.points.position, now_s).height_m(
            np.array([feet(code) for _, code in trials]) * FOOT_M
        )
        log_ratio = test.log_ratio(test.at_best_height()).clip(max=0.0)
        log_ratio -= test.log_ratio(at_height(test.points.position, height_m))
        by_trial = dict(zip(trials, (REPEAT_SHARE * log_ratio).tolist(), strict=True))
        for i in dict.fromkeys(i for i, _ in trials):
            labels[i].weigh({code: by_trial[i, code] for code in labels[i].ambiguous})
