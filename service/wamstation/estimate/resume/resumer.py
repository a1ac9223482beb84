"""Takes checkpoints, and resumes from one as if every feed had only been away meanwhile."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, find
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver
from wamstation.base.timebase import NS_PER_S
from wamstation.checkpoint import RESUMED_WITHIN_S, Checkpoint, KeptTrack
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.adsb.integrity import Integrity
from wamstation.estimate.context import Context
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.estimate.hypotheses import weight_in_radius
from wamstation.estimate.models.kinematics import POSITION
from wamstation.estimate.network.membership import Membership
from wamstation.estimate.network.steps import LEAST_STEP_M
from wamstation.estimate.resume.clocks import ClockKeeping
from wamstation.estimate.resume.dormant import PREDICTED_FOR_S, Dormant, kept_tracks
from wamstation.estimate.resume.probation import measure_steps
from wamstation.estimate.survey.surveyor import Surveyor
from wamstation.estimate.tracks.life import FIX_SPAN_S
from wamstation.estimate.tracks.life_cycle import Ended, LifeCycle

# Whatever stopped the station may have upset a receiver too. This is the chance that its clock has stepped.
STEP_CHANCE = 0.1
# Ids that were given out after the last checkpoint must not be given again.
SKIPPED_IDS = 1000


class Resumer(PerReceiver):
    _on_probation: Bools = column(False)
    _heard_s: Floats = column(np.inf)  # first, since the restart

    def __init__(
        self,
        context: Context,
        joint: JointFilter,
        surveyor: Surveyor,
        membership: Membership,
        integrity: Integrity,
        life_cycle: LifeCycle,
    ) -> None:
        super().__init__(context.roster)
        self._traffic, self._joint, self._surveyor = context.traffic, joint, surveyor
        self._integrity, self._life_cycle = integrity, life_cycle
        self._clocks = ClockKeeping(context, joint, surveyor, membership)
        self._kept: list[KeptTrack] = []
        self._dormant, self._over_s = Dormant.of([]), -np.inf

    def checkpoint(self, now_ns: int) -> Checkpoint:
        now_s, joint = now_ns / NS_PER_S, self._joint
        live = kept_tracks(joint.tracks, self._traffic, self._integrity.disagreeing, now_s)
        waiting = self._life_cycle.ended.keys() - {track.address for track in live}
        return Checkpoint(
            time_ns=now_ns,
            next_track_id=joint.tracks.next_id,
            clocks=self._clocks.kept(now_ns),
            tracks=live
            + [track for track in self._kept if track.address in waiting and track.time_s > now_s - RESUMED_WITHIN_S],
            soundings=joint.weather.kept(now_s - RESUMED_WITHIN_S),
        )

    def resume(self, checkpoint: Checkpoint, now_ns: int) -> None:
        now_s = now_ns / NS_PER_S
        self._over_s = checkpoint.time_ns / NS_PER_S + PREDICTED_FOR_S
        if now_s < self._over_s:
            self._on_probation[self._clocks.resume(checkpoint, now_ns)] = True
        self._joint.weather.recall(checkpoint.soundings)
        self._joint.tracks.number_from(checkpoint.next_track_id + SKIPPED_IDS)

        fresh = {track.address: track for track in checkpoint.tracks if abs(now_s - track.time_s) < RESUMED_WITHIN_S}
        self._kept = kept = [fresh[address] for address in sorted(fresh)]
        self._dormant = dormant = Dormant.of(kept)
        leapt_ago_s = np.array([each.adsb_leapt_ago_s for each in kept], float)
        self._traffic.recall(dormant.address, dormant.time_s - np.nan_to_num(leapt_ago_s, nan=np.inf), now_s)
        self._integrity.recall(np.array([each.address for each in kept if each.adsb_disagrees], np.int64))
        for row, track in enumerate(kept):
            reported, position = dormant.reported.take(np.array([row])), dormant.state[row, POSITION]
            last = Ended(track.track_id, track.address, reported, position, track.time_s, track.sure, RESUMED_WITHIN_S)
            self._life_cycle.recall(track.address, last)

    def step(self, sets: MessageSets, filter_s: float) -> MessageSets:
        """Before the filter, which stands at `filter_s`. Returns the sets without any clock that has not passed."""
        self._on_probation &= self._joint.clocks.network >= 0
        if self._on_probation.any():
            sets = self._test_clocks(sets, filter_s)
        if filter_s <= self._over_s and self._dormant.revivable.any():
            self._revive(sets, filter_s)
        return sets

    def _test_clocks(self, sets: MessageSets, filter_s: float) -> MessageSets:
        """A test with no power is no pass. A step that it could have missed stays in the clock's variance.

        A clock that nothing tests is not used, and is soon found afresh.
        """
        clocks, receiver, trying = self._joint.clocks, sets.heard.receiver, self._on_probation.copy()
        self._heard_s[receiver] = np.minimum(self._heard_s[receiver], filter_s)
        tried = sets.take(np.unique(sets.set_of[trying[receiver]]))
        step_m, least_m = measure_steps(tried, self._dormant, self._roster.antennas, clocks.offset_m2)
        overdue = np.minimum(self._heard_s + FIX_SPAN_S, self._over_s) < filter_s
        failed = trying & (overdue | (abs(step_m) > np.maximum(least_m, LEAST_STEP_M / 2)))
        passed = trying & ~failed & np.isfinite(least_m)
        missed_m2 = weight_in_radius(np.array(STEP_CHANCE)) * np.maximum(least_m**2 - LEAST_STEP_M**2, 0.0)
        for each in np.flatnonzero(passed).tolist():
            clocks.inflate(each, np.sqrt(missed_m2[each]), 0.0)
        self._on_probation &= ~passed
        member = clocks.network >= 0
        self._joint.expel(np.flatnonzero(failed))
        return sets.keep_receptions((~member | (clocks.network >= 0) & ~self._on_probation)[receiver])

    def _revive(self, sets: MessageSets, filter_s: float) -> None:
        """Each aircraft that can be fixed again gets a tentative track where it is predicted to be."""
        dormant, tracks = self._dormant, self._joint.tracks
        dormant.revivable &= dormant.time_s > filter_s - PREDICTED_FOR_S
        dormant.revivable &= find(tracks.life.address, dormant.address) < 0
        row = find(dormant.address, sets.sent.address)
        fixing = np.flatnonzero(
            (row >= 0) & dormant.revivable[row] & (sets.site_counts(self._roster.site_label) >= FIXING_SITES)
        )
        rows, first = np.unique(row[fixing], return_index=True)
        if len(rows):
            dormant.take(rows).wake(tracks, sets.sent.network[fixing[first]], filter_s)
            dormant.revivable[rows] = False
            self._surveyor.consider.note_new_geometry()
