"""GPS-timed receivers: clocks that are known to agree, for as long as they are seen to."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, which
from wamstation.base.columns import column
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.estimate.joint.clocks import WANDER_AT_FIRST, Clocks
from wamstation.estimate.joint.links import DRIFT, OFFSET
from wamstation.estimate.joint.shared import SharedEquations
from wamstation.ingest.intake import Intake
from wamstation.ingest.ticks import GPS

# Radarcape status flags. 0x20 tells nothing: relays set it on an emulated time, and firmware since 2024 on a good one.
_FLAGS_VALID, _SYNCHRONISED = 0x80, 0x10
# True times of day are this close: GPS time is 18 s ahead of UTC, old firmware 1 s, and a feed may be seconds late.
SAME_TIME_OF_DAY_S = 30.0
_DAY_S = 86_400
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
# Those that it holds do not drift apart, to within this.
DRIFT_SIGMA_M_PER_S = 0.01


class GpsClocks(PerReceiver):
    _suspect_s: Floats = column(-np.inf)
    _led_s: Floats = column(-np.inf)
    locked: Bools = column(False)
    unlocked: Bools = column(False)  # GPS should hold it, and does not
    says_unlocked: Bools = column(False)
    _stray_m2: Floats = column(0.0)  # beyond the agreement that is expected
    constant_m: Floats = column(0.0)  # by which it stamps later than others do. Makes differ by up to 120 µs
    known: Bools = column(False)  # that constant, since aircraft have shown it
    _learning: Bools = column(False)
    late_m: Floats = column(np.nan)  # each tied clock's line against the others', as of the last bin

    def __init__(self, roster: Roster, intake: Intake, timebase: Timebase, clocks: Clocks, agreement_m: float) -> None:
        super().__init__(roster)
        self._intake, self._timebase, self._clocks, self.agreement_m = intake, timebase, clocks, agreement_m

    @property
    def variance_m2(self) -> Floats:
        variance_m2: Floats = self.agreement_m**2 + self._stray_m2
        return variance_m2

    def weight(self) -> Floats:
        """With which GPS holds each clock, in 1/m²."""
        weight: Floats = (np.isfinite(self.late_m) & self._clocks.disciplined) / self.variance_m2
        return weight

    def note_straying(self, receivers: Ints, variance_m2: Floats) -> None:
        """The survey has seen these clocks stray from the others with this variance."""
        self._stray_m2[receivers] = variance_m2 - self.agreement_m**2

    def learn_constants(self, receivers: Ints) -> None:
        """Aircraft have set these lines. What GPS says otherwise of them is their constant."""
        self._learning[receivers] = True

    def suspect(self, receivers: Ints | int, since_s: float) -> None:
        self._suspect_s[receivers] = since_s

    def review(self, on_references: Bools, now_s: float) -> list[int]:
        """Decide which clocks GPS holds. Returns those that have just been let go for straying, or taken back."""
        if not ((self._intake.clock == GPS) | self.locked | self.unlocked).any():
            return []
        flags, tells_time = self._intake.reader.gps_status & (_FLAGS_VALID | _SYNCHRONISED), self._tells_the_time()
        self.says_unlocked = says_not = (self._intake.clock == GPS) & (flags == _FLAGS_VALID)
        locked = tells_time & ~says_not & (self._suspect_s < now_s - SUSPECT_FOR_S)
        self.unlocked = (tells_time | says_not) & ~locked
        for receiver in which(self.locked & ~locked & (self._clocks.network >= 0)):
            self._clocks.inflate(receiver, 0.0, FREE_DRIFT_M_PER_S)
            self._clocks.expect_wander(receiver, WANDER_AT_FIRST)
        held = self._clocks.disciplined
        # References may lead a clock no further than the survey has found it to stray.
        limit_m = np.where(held, LEADING_SIGMAS * np.sqrt(self.variance_m2), MOST_STRAY_M)
        led = which(locked & on_references & (abs(self.late_m) > np.maximum(limit_m, STRAYING_M)))
        if led:
            self._take_back(np.flatnonzero(locked & (self._clocks.network == self._clocks.network[led[0]])), now_s)
        self._stray_m2[self._led_s > now_s - SUSPECT_FOR_S] = 0.0
        steady = locked & (self._stray_m2 < np.where(held, STRAYING_M, STRAYING_M / 2) ** 2)
        for receiver in (released := which(held & locked & ~steady)):
            self._clocks.inflate(receiver, 2 * float(np.sqrt(self._stray_m2[receiver])), 0.0)
            self._clocks.expect_wander(receiver, WANDER_AT_FIRST)
        self.locked, self.known = locked, self.known & locked
        self._clocks.discipline(steady, self._stray_m2 / AGREEMENT_MEMORY_S)
        return released + led

    def _tells_the_time(self) -> Bools:
        """Which stamps in the GPS format give the time of day that most agree on. The host's clock has one vote.

        The others come from a free counter that a relay has converted, or from a unit that has never had a fix.
        """
        tells = self._intake.clock == GPS
        if tells.any():
            behind_s = np.append(0.0, self._timebase.offset_ns[tells] / NS_PER_S % _DAY_S)
            around_s = np.sort(np.concatenate([behind_s - _DAY_S, behind_s, behind_s + _DAY_S]))
            first, last = (np.searchsorted(around_s, behind_s + side * SAME_TIME_OF_DAY_S) for side in (-1, 1))
            apart_s = (behind_s[1:] - behind_s[(last - first).argmax()] + _DAY_S / 2) % _DAY_S - _DAY_S / 2
            tells[tells] = abs(apart_s) <= SAME_TIME_OF_DAY_S
        return np.asarray(tells)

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
        constant_ns = (self.constant_m[receivers] - self.constant_m[reference]) / LIGHT_M_PER_NS
        return late_ns + constant_ns, timebase.rate[receivers] - timebase.rate[reference]

    def tie(self, shared: SharedEquations, step_s: float, at_ns: int) -> None:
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
            if learning := self._learning[tied].any():
                late_m -= self._take_up_constants(tied, late_m)
            lost = self._has_lost_lock(tied, late_m, drift)
            if lost.any():
                self.suspect(tied[lost], at_ns / NS_PER_S)
                continue
            weight = step_s / (AGREEMENT_MEMORY_S * self.variance_m2[tied])
            self.late_m[tied] = late_m - late_m @ weight / weight.sum()
            # Against their own mean, so this says nothing of what all clocks share.
            shared.measure(tied, OFFSET, self.late_m[tied], weight)
            if learning:  # aircraft gave their rates only roughly
                shared.measure(
                    tied, DRIFT, drift - drift.mean(), self._clocks.disciplined[tied] / DRIFT_SIGMA_M_PER_S**2
                )

    def _take_up_constants(self, tied: Ints, late_m: Floats) -> Floats:
        """Against the clocks that were there before, or else the middle one. A short delay is left to the survey."""
        learning = self._learning[tied]
        others_m = np.sort(late_m if learning.all() else late_m[~learning])
        apart_m: Floats = late_m - others_m[len(others_m) // 2]
        apart_m *= learning & (abs(apart_m) > MOST_STRAY_M)
        self.constant_m[tied] -= apart_m
        self.known[tied] |= learning
        self._learning[tied] = False
        return apart_m

    def _has_lost_lock(self, tied: Ints, late_m: Floats, drift: Floats) -> Bools:
        sigma = np.sqrt(self._clocks.variance[tied])
        lost: Bools = (abs(late_m - np.median(late_m)) > LOST_LOCK_M + 4 * sigma[:, OFFSET]) | (
            abs(drift - np.median(drift)) > LOST_LOCK_M_PER_S + 4 * sigma[:, DRIFT]
        )
        return lost
