"""Looks at the receivers that give cause for doubt, at a bounded cost, and acts on what the comparison finds."""

from dataclasses import replace

import numpy as np

from wamstation.base.antennas import HEIGHT, LEVEL
from wamstation.base.arrays import Bools, Floats, dice
from wamstation.base.columns import column
from wamstation.base.geodesy import length, to_geodetic
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.correlate.sets import NO_NETWORK, MessageSets
from wamstation.estimate.diagnosis import places, stamps
from wamstation.estimate.diagnosis.evidence import Arrivals, Witnesses, leave_out, pair_up
from wamstation.estimate.diagnosis.finding import Finding
from wamstation.estimate.diagnosis.places import Sightings
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.fitting.tdoa import PathVariance
from wamstation.estimate.models.ranging import paths
from wamstation.estimate.receivers.history import History
from wamstation.estimate.survey.surveyor import Surveyor
from wamstation.estimate.survey.verdicts import MISPLACED_M, WRONG_HEIGHT_M
from wamstation.estimate.tracks.life import MOST_REFUSED_SHARE
from wamstation.ingest.intake import Intake
from wamstation.ingest.ticks import tick_ns

# A look takes in this much time, over which a clock is nearly a straight line, and no more frames than this.
LOOK_S, MOST_FRAMES = 8.0, 800
# Sightings are kept from this many looks, up to this many, and for no longer than an antenna may be taken to stand.
MOST_LOOKS, MOST_SIGHTINGS, KEPT_FOR_S = 6, 150, 900.0
# With fewer aircraft a look says nothing of a place.
LEAST_AIRCRAFT = 3
# A receiver is in trouble when the gate refuses this share of its frames, and this many, over about this time.
REFUSED_SHARE, LEAST_REFUSED, REFUSAL_MEMORY_S = 0.05, 10.0, 4.0
# Frames on another clock match nobody's. Of a well-heard aircraft's, fewer than this share do so by chance.
STRAY_SHARE = 0.12
# It is worth a look when it seems half as noisy or as misplaced as would be a fault.
WORTH_A_LOOK = 0.6
# While looks agree the rest between them grows by these factors: slowly until other causes than a site are ruled out.
REST_GROWTH = 1.4, 3.0
# It goes up to the first of these in trouble, and otherwise the second.
TROUBLED_REST_S, LONGEST_REST_S, RETRY_S = 16.0, 128.0, 2.0
# An antenna that moves twice in this time is in a vehicle.
ROAMING_WITHIN_S = 120.0
# Each takes about ten milliseconds. One is made in each bin, or up to this many of receivers in trouble.
MOST_LOOKS_A_BIN = 2
# A finding that no look has borne out for this long lapses, and its receiver is given another chance.
LAPSES_AFTER_S = 3 * LONGEST_REST_S
# Frames that were read before their stamps were corrected are still on their way for this long.
IN_FLIGHT_S = 2.0


class Examiner(PerReceiver):
    barred: Bools = column(False)  # its clock is of no use, and it is not to be synchronised
    roaming: Bools = column(False)  # it has been seen to move twice, and has not held still since
    _moved_s: Floats = column(-np.inf)
    _strays: Floats = column(0.0)
    _refused: Floats = column(0.0)
    _judged: Floats = column(0.0)
    _looked_s: Floats = column(-np.inf)
    _rest_s: Floats = column(0.0)
    _since_s: Floats = column(-np.inf)  # its stamps have been read as they are now

    def __init__(
        self,
        roster: Roster,
        timebase: Timebase,
        intake: Intake,
        joint: JointFilter,
        surveyor: Surveyor,
        history: History,
    ) -> None:
        super().__init__(roster)
        self._timebase, self._intake, self._joint, self._surveyor = timebase, intake, joint, surveyor
        self._history, self._stepped_s = history, -np.inf
        self.findings: dict[int, Finding] = {}
        self._sightings: dict[int, Sightings] = {}

    def release(self, row: int) -> None:
        self.findings.pop(row, None)
        self._sightings.pop(row, None)

    def step(self, misfitting: Bools, now_ns: int) -> None:
        """`misfitting` are those whose frames are a network's, and that no clock fits."""
        now_s, quality, terms = now_ns / NS_PER_S, self._joint.quality, self._roster.terms
        fading, self._stepped_s = np.exp((self._stepped_s - now_s) / REFUSAL_MEMORY_S), now_s
        self._refused = self._refused * fading + quality.refused
        self._judged = self._judged * fading + quality.refused + quality.fitted
        self._strays, self.roaming = self._strays * fading + quality.strays, self.roaming & quality.kept_out
        troubled = (self._refused > np.maximum(REFUSED_SHARE * self._judged, LEAST_REFUSED)) | misfitting
        troubled |= quality.kept_out | self.barred
        doubtful = (quality.noise_m2 > (WORTH_A_LOOK * stamps.SOUND_NOISE_M) ** 2) | (quality.sectors.delay_m > 0)
        doubtful |= self._strays > np.maximum(STRAY_SHARE * self._judged, LEAST_REFUSED)
        doubtful |= length(terms[:, LEVEL]) > WORTH_A_LOOK * MISPLACED_M
        doubtful |= abs(terms[:, HEIGHT]) > WORTH_A_LOOK * WRONG_HEIGHT_M
        for receiver, finding in list(self.findings.items()):
            doubtful[receiver] |= finding.is_fault
            if finding.time_s < now_s - LAPSES_AFTER_S:
                self._act(receiver, None, now_ns)
        rest_s = np.where(troubled, np.minimum(self._rest_s, TROUBLED_REST_S), self._rest_s)
        due = np.flatnonzero((troubled | doubtful) & (self._looked_s + rest_s <= now_s))
        due = due[self._intake.heard_s[due] > now_s - LOOK_S]
        due = due[np.lexsort((self._looked_s[due], ~troubled[due]))]
        for receiver in due[: np.clip(troubled[due].sum(), 1, MOST_LOOKS_A_BIN)].tolist():
            self.look(receiver, now_ns)

    def look(self, receiver: int, now_ns: int) -> Finding | None:
        """Compare the explanations for this receiver now. None if there is too little to go by."""
        now_s, before = now_ns / NS_PER_S, self.findings.get(receiver)
        finding, self._looked_s[receiver] = self._examine(receiver, now_ns), now_s
        if finding is None:
            self._rest_s[receiver] = np.clip(2 * self._rest_s[receiver], RETRY_S, LONGEST_REST_S)
        elif before and finding.repeats(before):
            growth = REST_GROWTH[finding.allows_site]
            self._rest_s[receiver] = np.clip(growth * self._rest_s[receiver], LOOK_S, LONGEST_REST_S)
        else:
            self._rest_s[receiver] = LOOK_S
        if finding:
            self._act(receiver, finding.after(before), now_ns)
        return finding

    def _examine(self, receiver: int, now_ns: int) -> Finding | None:
        now_s, clocks, roster = now_ns / NS_PER_S, self._joint.clocks, self._roster
        others = (clocks.network != NO_NETWORK) & ~self._joint.quality.kept_out & (np.arange(self.rows) != receiver)
        own = self._history.stamped_by(receiver, max(now_s - LOOK_S, self._since_s[receiver]))
        if not others.any() or not len(own):
            return None
        network = clocks.network[receiver]
        if network == NO_NETWORK:
            network = clocks.network[others][length(roster.position[others] - roster.position[receiver]).argmin()]
        own = own.take(dice(own.sent.address) < MOST_FRAMES / len(own))
        located = self._history.located(own, others & (clocks.network == network), now_s - LOOK_S)
        heard = located.heard
        reflected = self._joint.quality.sectors.reflected(heard.receiver, located.sent.position, located.set_of)
        own, located = pair_up(
            receiver, own, located.keep_receptions(~heard.refused & ~reflected & _well_tracked(located)), roster
        )
        if not len(own):
            return None
        found = leave_out(
            own, located, self._history.claims(located.sent), self._joint.weather, self._of_witnesses(), roster, now_ns
        )
        tick = float(tick_ns(self._intake.clock[receiver]))
        coarseness = (
            stamps.coarseness(own.heard.local_ns[~own.sent.is_long], tick)
            if np.count_nonzero(~own.sent.is_long) > stamps.LEAST_CHANGES
            else 1
        )
        if (timing := stamps.compare(found[0], tick, coarseness)) is None:
            return None
        finding = Finding(now_s, timing[0])
        if finding.spoils_paths:
            return finding
        sightings = self._sight(receiver, *found, timing[1], finding.stamps.verdict().figures["noise_ns"], now_s)
        if sightings is None:
            return finding
        return replace(
            finding,
            places=places.compare(sightings, roster.sites[receiver]),
            checked=bool(sightings.checked.mean() > 0.5),
        )

    def _of_witnesses(self) -> PathVariance:
        """The others' clocks are taken as straight lines, and a correction that is in dispute may be all wrong."""
        known, disputed = self._joint.path_variance(), np.ones(self.rows, bool)
        disputed[[receiver for receiver, finding in self.findings.items() if finding.allows_site]] = False
        moved_m = length(self._roster.terms[:, LEVEL])
        of_site_m2 = (disputed & (moved_m > MISPLACED_M)) * moved_m**2 / 2
        return PathVariance(
            known.random_m2, known.systematic_m2 + of_site_m2 + self._joint.clocks.wander * (LOOK_S / 2) ** 3 / 3
        )

    def _sight(
        self, receiver: int, arrivals: Arrivals, witnesses: Witnesses, drift: float, noise_ns: float, now_s: float
    ) -> Sightings | None:
        """Add this look's sightings to the earlier ones. It replaces one that it overlaps."""
        position, each = witnesses.position, np.full((len(witnesses), 1), receiver)
        path_m = paths(position, to_geodetic(position)[2], each, self._roster.antennas).length_m[:, 0]
        late_m, white_m2 = stamps.condense(arrivals, drift, noise_ns)
        time_s, variance_m2 = np.full(len(witnesses), now_s), witnesses.variance_m2 + white_m2
        new = Sightings(time_s, witnesses.address, position, path_m + late_m, variance_m2, witnesses.checked)
        new = new.take(np.isfinite(new.path_m + new.variance_m2))
        if len(new) < LEAST_AIRCRAFT:
            return None
        new = new.take(np.argsort(new.variance_m2)[: MOST_SIGHTINGS // 4])
        if (old := self._sightings.get(receiver)) is not None:
            old = old.take((old.time_s > now_s - KEPT_FOR_S) & (old.time_s <= now_s - LOOK_S))
            new = Sightings.join([old, new])
        oldest_s = max(np.unique(new.time_s)[-MOST_LOOKS:][0], new.time_s[-MOST_SIGHTINGS:][0])
        self._sightings[receiver] = new.take(new.time_s >= oldest_s)
        return self._sightings[receiver]

    def _act(self, receiver: int, finding: Finding | None, now_ns: int) -> None:
        now_s, surveyor, sectors = now_ns / NS_PER_S, self._surveyor, self._joint.quality.sectors
        self.findings.pop(receiver, None)
        if finding:
            self.findings[receiver] = finding
        cause, figures = (finding.cause, finding.figures) if finding else ("sound", {})
        self.barred[receiver] = bool(finding and finding.bars)
        # Its clock and its antenna have been fitted to what was wrong, and must be found again.
        misled = (
            self.barred[receiver] or cause == "long_frames" or (cause == "reflection" and not sectors.delay_m[receiver])
        )
        if cause == "long_frames":
            self._intake.correct_long_frames(receiver, round(figures["offset_ns"]))
            self._since_s[receiver] = now_s + IN_FLIGHT_S
            self._timebase.invalidate(receiver, now_ns + round(IN_FLIGHT_S * NS_PER_S))
        elif cause == "reflection":
            sectors.note(receiver, *(figures[each] for each in ("from_deg", "width_deg", "top_deg", "delay_m")))
        elif cause == "motion":
            sightings = self._sightings[receiver]
            self._sightings[receiver] = sightings.take(sightings.time_s == now_s)
            surveyor.verdicts.note_move(receiver, now_s)
            self.roaming[receiver], self._moved_s[receiver] = self._moved_s[receiver] > now_s - ROAMING_WITHIN_S, now_s
        elif cause == "sound" and self._is_clear(receiver):
            sectors.note(receiver, 0.0, 0.0, 0.0, 0.0)
        if misled and self._joint.clocks.network[receiver] != NO_NETWORK:
            self._joint.expel(np.array([receiver]))
            self._joint.quality.relearn(receiver)
            surveyor.forget(receiver, now_s)
        surveyor.note_diagnosis(receiver, finding.bears_out if finding else (False, False), cause == "unknown", now_s)

    def _is_clear(self, receiver: int) -> bool:
        """Whether enough aircraft have been seen inside its sector to show, by being on time, that it is none."""
        if (seen := self._sightings.get(receiver)) is None:
            return False
        inside = self._joint.quality.sectors.reflected(
            np.full(len(seen), receiver), seen.position, np.arange(len(seen))
        )
        finding = self.findings.get(receiver)
        return len(np.unique(seen.address[inside])) >= LEAST_AIRCRAFT and bool(finding and finding.allows_site)


def _well_tracked(sets: MessageSets) -> Bools:
    """For each reception: does the gate accept most of its aircraft's? If not, the fault may be anybody's."""
    aircraft = np.unique(sets.sent.address, return_inverse=True)[1][sets.set_of]
    return (np.bincount(aircraft, sets.heard.refused) <= MOST_REFUSED_SHARE * np.bincount(aircraft))[aircraft]
