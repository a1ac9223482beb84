"""The estimator as the pipeline sees it: a bin of message sets goes in, and a result comes out."""

import numpy as np

from wamstation.base.arrays import Ints
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import Traffic
from wamstation.estimate.adsb.integrity import Integrity
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.joint.clocks import NumericalError
from wamstation.estimate.joint.sighted import Sighted
from wamstation.estimate.network.membership import Membership
from wamstation.estimate.positions import Publisher
from wamstation.estimate.receivers.journal import Journal
from wamstation.estimate.replies.tracker import ReplyTracker
from wamstation.estimate.result import Positions, ReceiverFacts, Result, TrackFacts, sealed
from wamstation.estimate.survey.learnt import Learnt
from wamstation.estimate.survey.patch import WINDOW_S
from wamstation.estimate.survey.surveyor import Surveyor
from wamstation.estimate.tracks import ending, heights, mirrors
from wamstation.estimate.tracks.panels import Panels
from wamstation.estimate.tracks.starting import Initiator
from wamstation.ingest.intake import Intake, Jump
from wamstation.schedule.sieve import Sieve
from wamstation.settings import Site, Tracking

# Over a longer gap than this nothing can be carried forward, and the matrices would only lose their precision.
LONGEST_STEP_S = 600.0
# A receiver whose frames have fitted within this time would have heard an aircraft near it.
LISTENING_S = 5.0
REPORT_EVERY_S = 1.0


class Estimator:
    def __init__(
        self,
        roster: Roster,
        timebase: Timebase,
        intake: Intake,
        sieve: Sieve,
        traffic: Traffic,
        tracking: Tracking,
        learnt: Learnt,
    ) -> None:
        self.journal = Journal(roster)
        self.joint = JointFilter(roster, timebase, intake, traffic, tracking)
        self.surveyor = Surveyor(roster, timebase, sieve, traffic, self.joint, self.journal, tracking, learnt)
        self.membership = Membership(
            roster, timebase, intake, traffic, self.joint, self.surveyor, self.journal, tracking
        )
        self.initiator = Initiator(roster, timebase, self.joint.clocks, self.joint.quality, traffic)
        self.integrity = Integrity(traffic, self.journal)
        self._publisher = Publisher(roster, self.joint, self.surveyor, self.integrity, tracking.max_r95_m)
        self._panels = Panels(roster, sieve, self.joint.clocks, self.joint.quality)
        self._successions = ending.Successions()
        self.replies = (
            ReplyTracker(roster, intake, traffic, self.joint, self.surveyor, tracking) if tracking.mode_ac else None
        )
        self._use_adsb = tracking.use_adsb
        self._end_ns, self._report_s = 0, -np.inf

    def open(self, receiver: int) -> None:
        self.surveyor.open(receiver)

    def learnt(self, now_s: float) -> Learnt:
        return self.surveyor.learnt(now_s)

    def surveyed(self, receiver: int) -> Site | None:
        return self.surveyor.surveyed(receiver)

    def note_jump(self, jump: Jump) -> None:
        self.membership.note_jump(jump)

    def disown(self, copies: Ints) -> None:
        self.membership.disown(copies)

    def step(self, sets: MessageSets, end_ns: int, hurried: bool = False) -> Result:
        """While it is `hurried`, Mode A/C is shed, panels shrink and the survey waits."""
        self._update(sets, end_ns, hurried)
        now_s = end_ns / NS_PER_S
        if now_s < self._report_s:
            return self.result()
        self._report_s = (now_s // REPORT_EVERY_S + 1) * REPORT_EVERY_S
        with np.errstate(all="ignore"):
            positions = self._publisher.positions(now_s)
            if self.replies:
                positions = positions.followed_by(self.replies.positions(self._listening(now_s), end_ns))
        return self.result(sealed(positions))

    def result(self, positions: Positions | None = None) -> Result:
        """How things stand. Between bins only the roster and `note_jump` change that."""
        joint, journal, records = self.joint, self.journal, self.joint.tracks.records
        receivers = ReceiverFacts(
            network=joint.clocks.network,
            clock_variance_m2=joint.clocks.variance[:, 0],
            wander=joint.clocks.wander,
            noise_m2=joint.quality.noise_m2,
            white_m2=self.surveyor.collector.white_m2,
            stray_share=self.surveyor.collector.stray_share,
            gps_unlocked=joint.gps.unlocked,
            outside_since_s=self.membership.outside_since_s,
            unsolvable=self.membership.cold_start.unsolvable,
            too_late_s=journal.too_late_s,
            step_count=journal.step_count,
            place_m2=self.surveyor.place_m2,
            misplaced=self.surveyor.verdicts.misplaced,
            wrong_height=self.surveyor.verdicts.wrong_height,
            unplaced=self.membership.unplaced(),
            kept_out=joint.quality.kept_out,
            roamed_s=self.surveyor.verdicts.roamed_s,
        )
        return Result(
            positions=positions,
            tracks=sealed(TrackFacts(records.address, records.track_id, records.confirmed, ~records.is_sure())),
            mode_ac_ids=self.replies.tracks.records.track_id.copy() if self.replies else records.track_id[:0].copy(),
            receivers=sealed(receivers),
            steps={receiver: tuple(steps) for receiver, steps in journal.steps.items()},
            hearers=tuple(np.maximum(rows.joint.links - 1, -1) for rows in (joint.tracks, joint.beacons)),
            failures=self.initiator.causes(),
            interference=tuple(self.integrity.interference),
            events=tuple(journal.take_events()),
            networks=len(joint.clocks.members),
            beacons=int(np.count_nonzero(joint.beacons.trusted(self._end_ns / NS_PER_S))),
            self_doubt=self.integrity.rival is not None,
            accuracy=self._publisher.grade.accuracy,
            resets=journal.resets,
        )

    def _update(self, sets: MessageSets, end_ns: int, hurried: bool) -> None:
        now_s, joint = end_ns / NS_PER_S, self.joint
        step_s, self._end_ns = (end_ns - self._end_ns) / NS_PER_S, end_ns
        if step_s > LONGEST_STEP_S:
            joint.expel(np.flatnonzero(joint.clocks.network >= 0))
            step_s = LONGEST_STEP_S
        with np.errstate(all="ignore"):  # a row that goes wrong is found by its result, and dropped
            ending.drop_unsound(joint.tracks)
            try:
                unexplained, seen = joint.step(sets, step_s, end_ns, self.integrity.unbelieved)
            except NumericalError as error:
                joint.clocks.forget_weather()
                for network in error.networks:
                    self.membership.dissolve(network, "its arithmetic broke down")
                unexplained, seen = np.zeros(len(sets), bool), []
            ending.review(joint.tracks, self.initiator, self._successions, now_s)
            self._panels.step(joint.tracks, self.integrity.agreeing, hurried, now_s)
            if len(crowded := joint.tracks.crowded()):
                unexplained &= ~np.isin(sets.sent.address, crowded)
            self.initiator.step(sets.take(unexplained), joint.tracks, self._listening(now_s), end_ns)
            self.membership.step(sets, end_ns)
            reporting = now_s >= self._report_s
            if sightings := self.surveyor.step(seen, self.integrity.unbelieved, end_ns, hurried, reporting):
                self._review_tracks(sightings, now_s)
                if self.surveyor.coupling.settled:
                    self._review_claims(sightings, now_s)
            if self.replies:
                self.replies.step(step_s, hurried, end_ns)

    def _listening(self, now_s: float) -> Ints:
        return np.flatnonzero(self.joint.informed_s > now_s - LISTENING_S)

    def _review_claims(self, seen: Sighted, now_s: float) -> None:
        """A rival that wins twice running is no passing clock step: start again from what it says."""
        doubted = self.integrity.rival is not None
        self.integrity.review(seen, self.joint.clocks.disciplined, self.surveyor.is_untested())
        if doubted and self._use_adsb and (rival := self.integrity.rival):
            if rival.misplaced is not None:
                self.surveyor.place_roughly(rival.misplaced, rival.shift_m, 0.0, now_s)
            if rival.unlocked is not None:
                self.joint.gps.suspect(rival.unlocked, now_s)
            network = int(self.joint.clocks.network[rival.witness])
            self.membership.dissolve(network, "the ADS-B of most aircraft fits another calibration")
            self.integrity.rival = None

    def _review_tracks(self, seen: Sighted, now_s: float) -> None:
        tracks = self.joint.tracks
        _, row, each = np.intersect1d(tracks.records.track_id, seen.source, return_indices=True)
        seen = seen.take(each)
        if self.surveyor.coupling.settled:
            heights.review(tracks, row, seen, self.joint.clocks.height_m(tracks.records.altitude_m), now_s)
        mirrors.weigh(tracks, row, seen, now_s - 2 * WINDOW_S, now_s)
