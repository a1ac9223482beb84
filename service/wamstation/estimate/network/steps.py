"""Keeps the members of a network right: repairs clocks that have stepped, and expels the hopeless."""

import numpy as np

from wamstation.base.arrays import Floats, Ints
from wamstation.base.columns import column
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S
from wamstation.base.roster import PerReceiver
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import NO_NETWORK
from wamstation.estimate.context import Context
from wamstation.estimate.diagnosis.examiner import Examiner
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.joint.clocks import FASTEST_WANDER_M_PER_S2
from wamstation.estimate.network.clock_fix import ClockFix
from wamstation.estimate.network.search import SPAN_S, ClockFinder

# A clock fits a bin when it has this many receptions accepted for each one refused.
FITTING_RATIO = 0.15
# A member is examined when this many of its receptions in a row have fitted nothing.
SUSPICIOUS_RUN = 6
# The least error that is called a step: 0.7 µs. Less is wander, and the filter's to follow.
LEAST_STEP_M = 210.0
# The rate is kept across a step unless the evidence against it is this many sigmas.
RATE_CHANGE_SIGMAS = 4.0
# For this long a newcomer's rate may have been wrong ever since it joined, though its frames fitted at first.
RATE_SETTLES_S = 4.0
# A member that is refused for this long, and that no step explains, starts again.
REFUSED_FOR_S = 15.0
# Past this uncertainty a clock is as good as unknown.
MOST_SIGMA_M = 2500.0


class StepRepair(PerReceiver):
    _fitted_s: Floats = column(-np.inf)
    _unfitted_run: Floats = column(0.0)
    _refused_since_s: Floats = column(np.inf)

    def __init__(self, context: Context, joint: JointFilter, examiner: Examiner, finder: ClockFinder) -> None:
        super().__init__(context.roster)
        self._timebase, self._joint, self._finder, self._journal = context.timebase, joint, finder, context.journal
        self._clocks, self._examiner = joint.clocks, examiner

    def note_fit(self, receivers: Ints, now_s: float) -> None:
        """These clocks fit as of now."""
        self._fitted_s[receivers], self._refused_since_s[receivers], self._unfitted_run[receivers] = now_s, np.inf, 0.0

    def step(self, now_ns: int) -> None:
        now_s, quality = now_ns / NS_PER_S, self._joint.quality
        lost = (self._clocks.network != NO_NETWORK) & (self._clocks.offset_m2 > MOST_SIGMA_M**2)
        if lost.any():
            self._joint.expel(np.flatnonzero(lost))

        self._unfitted_run += quality.refused + quality.lone
        self._refused_since_s[(quality.refused > 0) & np.isinf(self._refused_since_s)] = now_s
        self.note_fit(np.flatnonzero(quality.fitted > FITTING_RATIO * quality.refused), now_s)
        suspects = (self._unfitted_run >= SUSPICIOUS_RUN) & (self._clocks.network != NO_NETWORK)
        if suspects.any():
            self._examine(sorted(self._finder.due(suspects, now_s), key=lambda r: -self._unfitted_run[r]), now_ns)

    def _examine(self, suspects: list[int], now_ns: int) -> None:
        now_s = now_ns / NS_PER_S
        for receiver in suspects:
            if (network := self._clocks.network[receiver]) == NO_NETWORK:
                continue
            fix = self._finder.find(receiver, network, self._fitted_s[receiver], now_ns)
            # One aircraft alone cannot show whether it or the clock is wrong.
            if fix and fix.aircraft > 1 and self._repair(receiver, fix, now_ns):
                return  # the other suspects may only have been its partners
            if self._joint.quality.refused[receiver] and self._refused_since_s[receiver] < now_s - REFUSED_FOR_S:
                self._joint.gps.suspect(receiver, now_s)
                self._joint.expel(np.array([receiver]))

    def _repair(self, receiver: int, fix: ClockFix, now_ns: int) -> bool:
        """Move a clock to where the traffic says it is. Returns False if it is there already."""
        now_s, one = now_ns / NS_PER_S, np.array([receiver])
        rate_changed = abs(fix.drift_m_per_s) > RATE_CHANGE_SIGMAS * fix.drift_sigma_m_per_s
        drift = fix.drift_m_per_s * rate_changed
        error_m = fix.error_m + (fix.drift_m_per_s - drift) * fix.mean_age_s
        sigma_m = np.sqrt(self._clocks.offset_m2[receiver] + fix.sigma_m**2)
        if abs(error_m) < max(3 * sigma_m, LEAST_STEP_M / 2):
            return False

        self._examiner.look(receiver, now_ns)  # only some of its frames may have moved
        if self._clocks.network[receiver] == NO_NETWORK:
            return True
        self._name_cause(receiver, error_m, drift, now_s)
        self._timebase.correct(one, now_ns, error_m / LIGHT_M_PER_NS, drift / LIGHT_M_PER_S)
        self._timebase.invalidate(receiver, now_ns)
        self._clocks.inflate(
            receiver, 2 * fix.sigma_m + LEAST_STEP_M / 2, 1 + 2 * fix.drift_sigma_m_per_s * rate_changed
        )
        self._joint.references.pardon(receiver)
        self.note_fit(one, now_s)
        return True

    def _name_cause(self, receiver: int, error_m: float, drift_m_per_s: float, now_s: float) -> None:
        gap_s = now_s - self._fitted_s[receiver]
        member_s = now_s - self._joint.admitted_s[receiver]
        drifting_s = max(gap_s, member_s if member_s < RATE_SETTLES_S else 0.0)
        by_wander_m = abs(drift_m_per_s) * drifting_s + 3 * np.sqrt(self._clocks.wander[receiver] * gap_s**3)
        if self._joint.gps.locked[receiver]:
            if not self._joint.gps.known[receiver] and not drift_m_per_s:
                self._joint.gps.learn_constants(np.array([receiver]))
            elif abs(error_m) > LEAST_STEP_M or drift_m_per_s:  # less is a long cable
                self._joint.gps.suspect(receiver, now_s)
        elif abs(error_m) > LEAST_STEP_M + by_wander_m + gap_s**2 * FASTEST_WANDER_M_PER_S2 / 2:
            self._journal.note_step(receiver, error_m / LIGHT_M_PER_S, now_s)
        else:
            self._clocks.expect_wander(receiver, error_m**2 / min(gap_s + 1, SPAN_S) ** 3)
