"""The estimator as the pipeline sees it: a bin of message sets goes in, and its parts do the rest."""

import numpy as np

from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.adsb.integrity import Integrity
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.joint.clocks import NumericalError
from wamstation.estimate.network.membership import Membership
from wamstation.estimate.receivers.journal import Journal
from wamstation.estimate.tracks import ending
from wamstation.estimate.tracks.starting import Initiator
from wamstation.ingest.intake import Intake
from wamstation.settings import Tracking
from wamstation.traffic.aircraft import Traffic

# Over a longer gap than this nothing can be carried forward, and the matrices would only lose their precision.
LONGEST_STEP_S = 600.0
# A receiver whose frames have fitted within this time would have heard an aircraft near it.
LISTENING_S = 5.0


class Estimator:
    def __init__(
        self, roster: Roster, timebase: Timebase, intake: Intake, traffic: Traffic, tracking: Tracking
    ) -> None:
        self.journal = Journal(roster)
        self.joint = JointFilter(roster, timebase, intake, traffic, tracking)
        self.membership = Membership(roster, timebase, intake, traffic, self.joint, self.journal, tracking)
        self.initiator = Initiator(roster, timebase, self.joint.clocks, self.joint.quality, traffic)
        self.integrity = Integrity(traffic)
        self._end_ns = 0

    def step(self, sets: MessageSets, end_ns: int) -> None:
        now_s, joint = end_ns / NS_PER_S, self.joint
        step_s, self._end_ns = (end_ns - self._end_ns) / NS_PER_S, end_ns
        if step_s > LONGEST_STEP_S:
            joint.expel(np.flatnonzero(joint.clocks.network >= 0))
            step_s = LONGEST_STEP_S
        with np.errstate(all="ignore"):  # a row that goes wrong is found by its result, and dropped
            ending.drop_unsound(joint.tracks)
            try:
                unexplained = joint.step(sets, step_s, end_ns, self.integrity.unbelieved)
            except NumericalError as error:
                joint.clocks.forget_weather()
                for network in error.networks:
                    self.membership.dissolve(network, "its arithmetic broke down")
                unexplained = np.zeros(len(sets), bool)
            ending.review(joint.tracks, self.initiator, now_s)
            if len(crowded := joint.tracks.crowded()):
                unexplained &= ~np.isin(sets.sent.address, crowded)
            listening = np.flatnonzero(joint.informed_s > now_s - LISTENING_S)
            self.initiator.step(sets.take(unexplained), joint.tracks, listening, end_ns)
            self.membership.step(sets, end_ns)
