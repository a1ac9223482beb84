"""The estimator as the pipeline sees it: a bin of message sets goes in, and a result comes out."""

import numpy as np

from wamstation.base.arrays import Bools, Ints, find
from wamstation.base.timebase import NS_PER_S
from wamstation.checkpoint import Checkpoint
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.adsb.integrity import Integrity, most_claims_are_far
from wamstation.estimate.context import Context
from wamstation.estimate.diagnosis.examiner import Examiner
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.fitting.normal_points import PlaceTest, Residuals
from wamstation.estimate.joint.clocks import NumericalError
from wamstation.estimate.mode_ac.tracker import ModeAcTracker
from wamstation.estimate.network.membership import Membership
from wamstation.estimate.positions import Assessor
from wamstation.estimate.result import Positions, ReceiverFacts, Result, TrackFacts, sealed
from wamstation.estimate.resume.resumer import Resumer
from wamstation.estimate.survey.learnt import Learnt
from wamstation.estimate.survey.patch import WINDOW_S
from wamstation.estimate.survey.surveyor import Surveyor
from wamstation.estimate.tracks import assessing, heights
from wamstation.estimate.tracks.selection import Selector
from wamstation.estimate.tracks.starting import Initiator

# Over a longer gap than this nothing can be carried forward, and the matrices would only lose their precision.
LONGEST_STEP_S = 600.0
REPORT_EVERY_S = 1.0


class Estimator:
    def __init__(self, context: Context, learnt: Learnt) -> None:
        self.joint = joint = JointFilter(context)
        self.surveyor = surveyor = Surveyor(context, joint, learnt)
        self.examiner = Examiner(context, joint, surveyor)
        self.membership = Membership(context, joint, surveyor, self.examiner)
        self.initiator = Initiator(context, joint.clocks, joint.weather, joint.tracks, surveyor.place_test)
        self.integrity = Integrity(context.traffic, context.journal)
        self._resumer = Resumer(context, joint, surveyor, self.membership, self.integrity, self.initiator.life_cycle)
        self.mode_ac = ModeAcTracker(context, joint, surveyor) if context.tracking.mode_ac else None
        self._selector = Selector(context.roster, context.sieve, joint.clocks, joint.quality)
        self._assessor = Assessor(context, joint.tracks, joint.quality, surveyor.consider, self.integrity)
        self._context, self.journal, self._roster = context, context.journal, context.roster
        self._end_ns, self._report_s = 0, -np.inf

    def checkpoint(self) -> Checkpoint:
        return self._resumer.checkpoint(self._end_ns)

    def resume(self, checkpoint: Checkpoint, now_ns: int) -> None:
        """Before the first bin, and after the receivers have been added."""
        self._end_ns = now_ns
        self._resumer.resume(checkpoint, now_ns)

    @np.errstate(all="ignore")  # a row that goes wrong is found by its result, and dropped
    def step(self, sets: MessageSets, end_ns: int, overloaded: bool = False) -> Result:
        """While it is `overloaded`, Mode A/C is shed, tracks have fewer receivers and the survey waits."""
        now_s, joint = end_ns / NS_PER_S, self.joint
        reporting = now_s >= self._report_s
        sets = self._resumer.step(sets, self._end_ns / NS_PER_S)
        unexplained, residuals = self._filter(sets, end_ns, overloaded)
        self.initiator.review(now_s)
        self._selector.step(joint.tracks, self.integrity.agreeing, overloaded, now_s)
        if unexplained.any():
            self.initiator.step(sets.take(unexplained), joint.path_variance(), end_ns)
        self._context.history.add(sets, self._believed(self._context.traffic.aircraft.address), end_ns)
        self.membership.step(sets, end_ns)
        self.surveyor.reach.sample(joint, sets, self.integrity.agreeing, now_s)
        if test := self.surveyor.step(residuals, self.integrity.unused, end_ns, overloaded, reporting):
            sure = joint.is_sure(test.points.source)
            self._review_tracks(test, now_s)
            sounded = test.take(sure & joint.is_sure(test.points.source))  # while it was heard, and still
            joint.weather.learn(sounded, self._believed(self.integrity.agreeing), self.integrity.unused, now_s)
            joint.renew_weather(now_s)
            self._review_claims(test, end_ns)
        self.membership.review(end_ns)
        if not reporting:
            return self.result()
        self._report_s = (now_s // REPORT_EVERY_S + 1) * REPORT_EVERY_S
        positions = self._assessor.publish(self._assessor.assess(now_s), now_s)
        return self.result(sealed(positions.followed_by(self.mode_ac.positions(end_ns)) if self.mode_ac else positions))

    def result(self, positions: Positions | None = None) -> Result:
        """How things stand. Between bins only the roster and `note_jump` change that."""
        joint, journal, surveyor, life = self.joint, self.journal, self.surveyor, self.joint.tracks.life
        cold_start, waiting = self.membership.cold_start, np.isfinite(self.membership.outside_since_s)
        receivers = ReceiverFacts(
            network=joint.clocks.network,
            clock_variance_m2=joint.clocks.offset_m2,
            wander=joint.clocks.wander,
            noise_m2=joint.quality.noise_m2,
            heard_share=surveyor.reach.share(),
            gps_unlocked=joint.gps.unlocked & (joint.gps.says_unlocked | ~surveyor.untested),  # or its site is wrong
            outside_since_s=self.membership.outside_since_s,
            unsolvable=cold_start.unsolvable & waiting,
            too_late_s=self.membership.too_late_s,
            step_count=journal.step_count,
            place_m2=surveyor.place_m2,
            untested=surveyor.untested,
            contested=cold_start.contested & waiting | self.membership.audit.contested,
            suspect=cold_start.suspect & waiting | surveyor.suspect() & (joint.clocks.network >= 0),
            misplaced=surveyor.verdicts.misplaced,
            wrong_height=surveyor.verdicts.wrong_height,
            kept_out=joint.quality.kept_out,
            roaming=self.examiner.roaming,
            sector=joint.quality.sectors.described(),
        )
        return Result(
            positions=positions,
            tracks=sealed(TrackFacts(life.address, life.key, life.track_id, life.confirmed, ~joint.tracks.is_sure())),
            mode_ac_ids=(self.mode_ac.tracks.life.track_id if self.mode_ac else life.track_id[:0]).copy(),
            receivers=sealed(receivers),
            steps={receiver: tuple(steps) for receiver, steps in journal.steps.items()},
            findings=dict(self.examiner.findings),
            failures=self.initiator.causes(),
            interference=tuple(self.integrity.interference),
            transmitters=tuple(self.integrity.transmitters.found),
            events=tuple(journal.take_events()),
            networks=len(joint.clocks.members),
            references=int(np.count_nonzero(joint.references.trusted(self._end_ns / NS_PER_S))),
            accuracy=self._assessor.grade.accuracy(surveyor.used_adsb_s),
            resets=journal.resets,
        )

    def _believed(self, keys: Ints) -> Ints:
        """Those of these aircraft whose ADS-B may be used."""
        return keys[(find(self.integrity.unused, keys) < 0) & self._context.tracking.use_adsb]

    def _filter(self, sets: MessageSets, end_ns: int, overloaded: bool) -> tuple[Bools, list[Residuals]]:
        joint, step_s, self._end_ns = self.joint, (end_ns - self._end_ns) / NS_PER_S, end_ns
        if step_s > LONGEST_STEP_S:
            joint.expel(np.flatnonzero(joint.clocks.network >= 0))
            step_s = LONGEST_STEP_S
        try:
            joint.predict(step_s, end_ns / NS_PER_S)
            replies = self.mode_ac.associate(step_s, overloaded, end_ns) if self.mode_ac else None
            found = joint.update(sets, self.integrity.unused, replies, end_ns)
        except NumericalError as error:
            for network in error.networks:
                self.membership.dissolve(network, "its arithmetic broke down")
            return np.zeros(len(sets), bool), []
        if self.mode_ac and replies:
            self.mode_ac.collect(replies.residuals)
        return found

    def _review_tracks(self, test: PlaceTest, now_s: float) -> None:
        tracks = self.joint.tracks
        _, row, each = np.intersect1d(tracks.life.track_id, test.points.source, return_indices=True)
        test = test.take(each)
        if self.surveyor.settled:
            heights.refute(tracks, row, test, now_s)
        assessing.weigh(tracks, row, test, self._roster, WINDOW_S, now_s)
        assessing.yield_to_mirrors(tracks, row, test, self._roster, now_s)

    def _review_claims(self, test: PlaceTest, end_ns: int) -> None:
        """No claim is refuted before our own calibration has been questioned."""
        audit = self.membership.audit
        audit.note_claims(most_claims_are_far(test.points))
        self.membership.review(end_ns)
        self.integrity.review(test, audit.contested | (self.joint.clocks.network < 0) | (not self.surveyor.settled))
