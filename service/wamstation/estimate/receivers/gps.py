"""GPS-timed receivers: clocks that are known to agree, for as long as they are seen to."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, which
from wamstation.base.columns import column
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.estimate.joint.clocks import OFFSET_NOISE, WANDER_AT_FIRST, Clocks
from wamstation.estimate.joint.shared import SharedInformation
from wamstation.ingest.intake import Intake
from wamstation.ingest.ticks import GPS

# Radarcape status flags.
_FLAGS_VALID, _EMULATED, _SYNCHRONISED = 0x80, 0x20, 0x10
# The agreement holds afresh this often: cables and antennas give errors that do not average out sooner.
AGREEMENT_MEMORY_S = 60.0
# A GPS clock this far from the others, or this fast against them, has lost its lock.
LOST_LOCK_M, LOST_LOCK_M_PER_S = 600.0, 6.0
SUSPECT_FOR_S = 600.0
# One that the survey sees straying this far would do worse than a free one, and runs free until it is back to half.
STRAYING_M = 25.0
# A slow drag of every claim looks the same. So past this, 430 ns, the clocks go back to GPS for SUSPECT_FOR_S.
MOST_STRAY_M, LEADING_SIGMAS = 130.0, 4.0
# A crystal that GPS lets go of may be 1 ppm off.
FREE_DRIFT_M_PER_S = 300.0


class GpsClocks(PerReceiver):
    _suspect_s: Floats = column(-np.inf)
    _led_s: Floats = column(-np.inf)
    locked: Bools = column(False)
    stray_m2: Floats = column(0.0)  # beyond the agreement that is expected; the survey sets it
    late_m: Floats = column(np.nan)  # each tied clock's line against the others', as of the last bin

    def __init__(self, roster: Roster, intake: Intake, timebase: Timebase, clocks: Clocks, agreement_m: float) -> None:
        super().__init__(roster)
        self._intake, self._timebase, self._clocks, self.agreement_m = intake, timebase, clocks, agreement_m

    @property
    def unlocked(self) -> Bools:
        unlocked: Bools = (self._intake.clock == GPS) & ~self.locked
        return unlocked

    @property
    def variance_m2(self) -> Floats:
        variance_m2: Floats = self.agreement_m**2 + self.stray_m2
        return variance_m2

    def suspect(self, receivers: Ints | int, now_s: float) -> None:
        self._suspect_s[receivers] = now_s

    def review(self, on_beacons: Bools, now_s: float) -> list[int]:
        """Decide which clocks GPS holds. Returns those that have just been let go for straying, or taken back."""
        status = self._intake.reader.gps_status
        says_not = (status & _FLAGS_VALID > 0) & (status & (_EMULATED | _SYNCHRONISED) != _SYNCHRONISED)
        locked = (self._intake.clock == GPS) & ~says_not & (self._suspect_s < now_s - SUSPECT_FOR_S)
        for receiver in which(self.locked & ~locked & (self._clocks.network >= 0)):
            self._clocks.jolt(receiver, 0.0, FREE_DRIFT_M_PER_S)
            self._clocks.expect_wander(receiver, WANDER_AT_FIRST)
        held = self._clocks.disciplined
        # Beacons may lead a clock no further than the survey has found it to stray.
        limit_m = np.where(held, LEADING_SIGMAS * np.sqrt(self.variance_m2), MOST_STRAY_M)
        led = which(locked & on_beacons & (abs(self.late_m) > np.maximum(limit_m, STRAYING_M)))
        if led:
            self._take_back(np.flatnonzero(locked & (self._clocks.network == self._clocks.network[led[0]])), now_s)
        self.stray_m2[self._led_s > now_s - SUSPECT_FOR_S] = 0.0
        steady = locked & (self.stray_m2 < np.where(held, STRAYING_M, STRAYING_M / 2) ** 2)
        for receiver in (released := which(held & locked & ~steady)):
            self._clocks.jolt(receiver, 2 * float(np.sqrt(self.stray_m2[receiver])), 0.0)
            self._clocks.expect_wander(receiver, WANDER_AT_FIRST)
        self.locked, self._clocks.disciplined = locked, steady
        self._clocks.offset_noise = OFFSET_NOISE + steady * self.stray_m2 / AGREEMENT_MEMORY_S
        return released + led

    def _take_back(self, receivers: Ints, now_s: float) -> None:
        at_ns, reference = round(now_s * NS_PER_S), int(receivers[np.nan_to_num(abs(self.late_m[receivers])).argmin()])
        self._timebase.correct(receivers, at_ns, *self.errors(receivers, reference, at_ns))
        if not self._clocks.disciplined[receivers].all():
            self._led_s[receivers] = now_s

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
            weight = step_s / (AGREEMENT_MEMORY_S * self.variance_m2[tied])
            self.late_m[tied] = late_m - late_m @ weight / weight.sum()
            # Against their own mean, so this says nothing of what all clocks share.
            shared.own[tied + 1, 0, 0] += weight
            shared.vector[2 * tied + 2] += weight * self.late_m[tied]

    def _has_lost_lock(self, tied: Ints, late_m: Floats, drift: Floats) -> Bools:
        sigma = np.sqrt(self._clocks.variance[tied])
        lost: Bools = (abs(late_m - np.median(late_m)) > LOST_LOCK_M + 4 * sigma[:, 0]) | (
            abs(drift - np.median(drift)) > LOST_LOCK_M_PER_S + 4 * sigma[:, 1]
        )
        return lost
