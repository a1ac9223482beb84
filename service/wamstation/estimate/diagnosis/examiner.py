"""Has receivers looked at, and acts on what is found: corrects what can be learnt, and keeps the rest from harm."""

import numpy as np

from wamstation.base.arrays import Bools, Floats
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import NO_NETWORK
from wamstation.estimate.context import Context
from wamstation.estimate.diagnosis.finding import Finding
from wamstation.estimate.diagnosis.looks import LEAST_AIRCRAFT, LOOK_S, Looks
from wamstation.estimate.diagnosis.suspicion import Suspicion
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.survey.surveyor import Surveyor

# An antenna that moves twice in this time is in a vehicle.
ROAMING_WITHIN_S = 120.0
# A finding lapses when a look to bear it out is this long overdue, and its receiver is given another chance.
LAPSES_AFTER_S = 360.0
# Frames that were read before their stamps were corrected are still on their way for this long.
IN_FLIGHT_S = 2.0


class Examiner(PerReceiver):
    barred: Bools = column(False)  # its clock is of no use, and it is not to be synchronised
    roaming: Bools = column(False)  # it has been seen to move twice, and has not held still since
    _undisputed: Bools = column(False)
    _lapses_s: Floats = column(np.inf)
    _moved_s: Floats = column(-np.inf)
    _since_s: Floats = column(-np.inf)  # its stamps have been read as they are now

    def __init__(self, context: Context, joint: JointFilter, surveyor: Surveyor) -> None:
        super().__init__(context.roster)
        self._timebase, self._intake, self._joint, self._surveyor = context.timebase, context.intake, joint, surveyor
        self._suspicion, self._looks = Suspicion(context.roster, joint.quality), Looks(context, joint)
        self.findings: dict[int, Finding] = {}  # those that stand
        self._latest: dict[int, Finding] = {}

    def release(self, row: int) -> None:
        self.findings.pop(row, None)
        self._latest.pop(row, None)

    def step(self, misfitting: Bools, now_ns: int) -> None:
        """`misfitting` are those whose frames are a network's, and that no clock fits."""
        now_s = now_ns / NS_PER_S
        self.roaming &= self._joint.quality.kept_out
        for receiver in np.flatnonzero(self._lapses_s < now_s).tolist():
            del self.findings[receiver]
            self.barred[receiver], self._undisputed[receiver], self._lapses_s[receiver] = False, False, np.inf
            self._surveyor.note_diagnosis(receiver, (False, False), False, now_s)
        for receiver in self._suspicion.due(misfitting | self.barred, self._intake.heard_s > now_s - LOOK_S, now_s):
            self.look(receiver, now_ns)

    def look(self, receiver: int, now_ns: int) -> None:
        now_s, before = now_ns / NS_PER_S, self._latest.get(receiver)
        finding = self._looks.look(receiver, self._since_s[receiver], self._undisputed, now_ns)
        rest_s = self._suspicion.note_look(receiver, finding, before, now_s)
        if finding is None:
            return
        self._latest[receiver] = finding
        if self._joint.clocks.network[receiver] == NO_NETWORK and (site := finding.site_elsewhere):
            # No clock fits it where it is said to be, so the survey has never heard it.
            self._surveyor.place_roughly(receiver, np.array([site["east_m"], site["north_m"]]), site["sigma_m"], now_s)
        if not (finding.is_evident or finding.repeats(before)):
            return
        self.findings[receiver] = finding
        self.barred[receiver], self._undisputed[receiver] = finding.bars, finding.allows_site
        self._lapses_s[receiver] = now_s + rest_s + LAPSES_AFTER_S
        changed = self._learn(receiver, finding, now_ns) or finding.bars
        if changed and self._joint.clocks.network[receiver] != NO_NETWORK:
            # Its clock and its antenna have been fitted to what was wrong, and must be found again.
            self._joint.expel(np.array([receiver]))
            self._joint.quality.relearn(receiver)
            self._surveyor.forget(receiver, now_s)
        self._surveyor.note_diagnosis(receiver, finding.bears_out, finding.cause == "unknown", now_s)

    def _learn(self, receiver: int, finding: Finding, now_ns: int) -> bool:
        """Returns whether its arrival times are to be read otherwise from now on."""
        now_s, sectors, figures = now_ns / NS_PER_S, self._joint.quality.sectors, finding.figures
        match finding.cause:
            case "long_frames":
                self._intake.correct_long_frames(receiver, round(figures["offset_ns"]))
                self._since_s[receiver] = now_s + IN_FLIGHT_S
                self._timebase.invalidate(receiver, now_ns + round(IN_FLIGHT_S * NS_PER_S))
                return True
            case "reflection":
                is_news = not sectors.delay_m[receiver]
                sectors.note(
                    receiver, figures["from_deg"], figures["width_deg"], figures["top_deg"], figures["delay_m"]
                )
                return is_news
            case "motion":
                self._looks.forget_all_but_the_last(receiver)
                self._surveyor.verdicts.note_move(receiver, now_s)
                self.roaming[receiver] = self._moved_s[receiver] > now_s - ROAMING_WITHIN_S
                self._moved_s[receiver] = now_s
            case "sound" if finding.allows_site and self._looks.aircraft_in_sector(receiver) >= LEAST_AIRCRAFT:
                sectors.note(receiver, 0.0, 0.0, 0.0, 0.0)  # they are on time
        return False
