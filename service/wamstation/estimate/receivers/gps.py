"""GPS-timed receivers: clocks that are known to agree, for as long as they are seen to."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, which
from wamstation.base.columns import column
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.estimate.joint.clocks import WANDER_AT_FIRST, Clocks
from wamstation.estimate.joint.information import SharedInformation
from wamstation.ingest.intake import Intake
from wamstation.ingest.ticks import GPS

# Radarcape status flags.
_FLAGS_VALID, _EMULATED, _SYNCHRONISED = 0x80, 0x20, 0x10
# The agreement holds afresh this often: cables and antennas give errors that do not average out sooner.
AGREEMENT_MEMORY_S = 60.0
# A GPS clock this far from the others, or this fast against them, has lost its lock.
LOST_LOCK_M, LOST_LOCK_M_PER_S = 600.0, 6.0
SUSPECT_FOR_S = 600.0
# A crystal that GPS lets go of may be 1 ppm off.
FREE_DRIFT_M_PER_S = 300.0


class GpsClocks(PerReceiver):
    _suspect_s: Floats = column(-np.inf)
    locked: Bools = column(False)
    late_m: Floats = column(np.nan)  # each tied clock's line against the others', as of the last bin

    def __init__(self, roster: Roster, intake: Intake, timebase: Timebase, clocks: Clocks, agreement_m: float) -> None:
        super().__init__(roster)
        self._intake, self._timebase, self._clocks, self.agreement_m = intake, timebase, clocks, agreement_m

    @property
    def unlocked(self) -> Bools:
        unlocked: Bools = (self._intake.clock == GPS) & ~self.locked
        return unlocked

    def suspect(self, receivers: Ints | int, now_s: float) -> None:
        self._suspect_s[receivers] = now_s

    def review(self, now_s: float) -> None:
        status = self._intake.reader.gps_status
        says_not = (status & _FLAGS_VALID > 0) & (status & (_EMULATED | _SYNCHRONISED) != _SYNCHRONISED)
        locked = (self._intake.clock == GPS) & ~says_not & (self._suspect_s < now_s - SUSPECT_FOR_S)
        for receiver in which(self.locked & ~locked & (self._clocks.network >= 0)):
            self._clocks.jolt(receiver, 0.0, FREE_DRIFT_M_PER_S)
            self._clocks.expect_wander(receiver, WANDER_AT_FIRST)
        self.locked = self._clocks.disciplined = locked

    def errors(self, receivers: Ints, reference: int, at_ns: int) -> tuple[Floats, Floats]:
        """How late (ns) and how fast these lines are against another's, if GPS is right.

        Whole seconds are ignored: some firmware counts them from a different start.
        """
        timebase, both = self._timebase, np.append(receivers, reference)
        timebase.correct(both, at_ns, 0.0, 0.0)
        gap_ns = timebase.offset_ns[receivers] - timebase.offset_ns[reference]
        late_ns = (gap_ns + NS_PER_S // 2) % NS_PER_S - NS_PER_S // 2
        return late_ns.astype(np.float64), timebase.rate[receivers] - timebase.rate[reference]

    def tie(self, shared: SharedInformation, step_s: float, at_ns: int) -> None:
        """Tell the filter that the GPS clocks of each network agree."""
        self.late_m[:] = np.nan
        if np.count_nonzero(self.locked) < 2:
            return
        for members in self._clocks.members.values():
            tied = members[self.locked[members]]
            if len(tied) < 2:
                continue
            late_ns, fast = self.errors(tied, tied[0], at_ns)
            late_m, drift = late_ns * LIGHT_M_PER_NS, fast * LIGHT_M_PER_S
            lost = self._has_lost_lock(tied, late_m, drift)
            if lost.any():
                self.suspect(tied[lost], at_ns / NS_PER_S)
                continue
            self.late_m[tied] = late_m - late_m.mean()
            weight = step_s / (AGREEMENT_MEMORY_S * self.agreement_m**2)
            index = 2 * tied + 2
            shared.matrix[np.ix_(index, index)] += weight * (np.eye(len(tied)) - 1 / len(tied))
            shared.vector[index] += weight * self.late_m[tied]

    def _has_lost_lock(self, tied: Ints, late_m: Floats, drift: Floats) -> Bools:
        sigma = np.sqrt(self._clocks.variance[tied])
        lost: Bools = (abs(late_m - np.median(late_m)) > LOST_LOCK_M + 4 * sigma[:, 0]) | (
            abs(drift - np.median(drift)) > LOST_LOCK_M_PER_S + 4 * sigma[:, 1]
        )
        return lost
