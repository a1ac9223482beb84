"""Runs the survey beside the filter: feeds the patches, and moves the filter to what they find."""

from dataclasses import replace

import numpy as np

from wamstation.base.antennas import HEIGHT, LEVEL, PLACE, TERMS
from wamstation.base.arrays import Bools, Floats, Ints, dice
from wamstation.base.columns import column
from wamstation.base.geodesy import length, to_geodetic
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.decode.aircraft import Traffic
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.joint.measurement import Residuals
from wamstation.estimate.joint.sighted import Sighted
from wamstation.estimate.receivers.journal import Journal
from wamstation.estimate.receivers.quality import KEPT_OUT_M
from wamstation.estimate.survey.atlas import PATCHES_A_WINDOW, Atlas
from wamstation.estimate.survey.coupling import Coupling
from wamstation.estimate.survey.learnt import Learnt
from wamstation.estimate.survey.patch import WINDOW_S, Patch
from wamstation.estimate.survey.sightings import MOST_RECEIVERS, MOST_RECEPTIONS_PER_S, Collector, Sightings
from wamstation.estimate.survey.verdicts import MISPLACED_M, Verdicts
from wamstation.schedule.sieve import Sieve
from wamstation.schedule.turns import AT_ONCE
from wamstation.settings import Site, Tracking

# A receiver that joins late may be late because its site is wrong. Until its place is known to the first of these,
# it is feared to be out by the second.
UNTESTED_M, NEWCOMER_M = 35.0, 200.0
# While no patch is due, sightings only test tracks and claims, and this share of the receptions does for that.
IDLE_SHARE = 0.4
# To test a place, more paths than these add cost and seldom a new direction.
MOST_PATHS = 12


class Surveyor(PerReceiver):
    place_m2: Floats = column(np.nan, 2)  # the variance of each antenna's place: along the worst bearing, and upwards
    _mistaken: Floats = column(0.0, 2)
    _sighted: Bools = column(False)
    _tested: Bools = column(False)  # three arrival times fit any sites; a fourth, or a claim, puts them to the test
    _shaken_s: Floats = column(-np.inf)  # its site or its clock was changed in the middle of a window
    _in_turn: Bools = column(False)
    _gps_late_m: Floats = column(0.0)  # summed over the window

    def __init__(
        self,
        roster: Roster,
        timebase: Timebase,
        sieve: Sieve,
        traffic: Traffic,
        joint: JointFilter,
        journal: Journal,
        tracking: Tracking,
        learnt: Learnt,
    ) -> None:
        super().__init__(roster)
        self._timebase, self._traffic, self._joint, self._tracking = timebase, traffic, joint, tracking
        self.collector, self.verdicts = Collector(roster), Verdicts(roster, journal)
        self.atlas = Atlas(roster, tracking, learnt)
        self.coupling = Coupling(roster, timebase, joint, self.atlas)
        self._sieve, self.used_adsb_s = sieve, -np.inf
        self._opened_s, self._bins = np.inf, 0

    def open(self, receiver: int) -> None:
        """Take up what is remembered of a receiver that the roster has just added."""
        if patch := self.atlas.recognise(receiver):
            known = self.atlas.absent.pop(self._roster.sites[receiver].name)
            self._joint.quality.recall(receiver, known.noise_m)
            self._joint.clocks.recall(receiver, known.wander)
            self._timebase.recalled_rate[receiver] = np.nan if known.rate is None else known.rate
            self._publish(patch)

    def learnt(self, now_s: float) -> Learnt:
        rate = np.where(self._joint.clocks.network >= 0, self._timebase.rate, self._timebase.recalled_rate)
        return self.atlas.learnt(self._joint.quality.noise_m2, self._joint.clocks.wander, rate, now_s)

    def step(
        self, seen: list[Residuals], unbelieved: Ints, end_ns: int, hurried: bool, reporting: bool
    ) -> Sighted | None:
        """Returns the sightings of a window that has just closed. While `hurried`, only new patches are fitted."""
        now_s, joint = end_ns / NS_PER_S, self._joint
        self.atlas.hurried = hurried
        self._enrol(joint.clocks.network >= 0)
        self._shaken_s[joint.clocks.network < 0] = now_s
        if np.isinf(self._opened_s):
            if not seen:
                return None
            self._open_window(now_s)
        self._collect(seen)
        # Fitting many patches takes most of a bin, so it is left for one that no reports are waiting on.
        if now_s - self._opened_s < WINDOW_S + (reporting and len(self.atlas.patches) > 1) * self._tracking.bin_s:
            return None
        sightings = self._close_window(unbelieved, end_ns)
        self._open_window(now_s)
        return sightings

    def place_roughly(self, receiver: int, shift_m: Floats, sigma_m: float, now_s: float) -> None:
        """A search for a receiver's clock has found its antenna about this far from where it was taken to be."""
        self._enrol(np.arange(self.rows) == receiver)
        patch, index = self.atlas.find(receiver)
        if shift_m.any():
            patch.start_over(index, patch.terms[index, LEVEL] + shift_m, sigma_m)
            self._shaken_s[receiver] = now_s
        if self.is_untested()[receiver]:
            sigma_m = max(sigma_m, NEWCOMER_M)
        patch.unsure_m2[index] = max(patch.unsure_m2[index], sigma_m**2)
        self._publish(patch)

    def surveyed(self, receiver: int) -> Site | None:
        """The site where the survey puts it, with its accuracy. None if it has not been placed."""
        if self._joint.quality.kept_out[receiver] or not self._sighted[receiver]:
            return None
        lat, lon, height_m = map(float, to_geodetic(self._roster.position[receiver]))
        level_m, up_m = np.sqrt(self.place_m2[receiver]).tolist()
        stated = self._roster.sites[receiver]
        return replace(stated, lat=lat, lon=lon, height_m=height_m, accuracy_m=level_m, height_accuracy_m=up_m)

    def is_untested(self) -> Bools:
        return ~(self._tested & (self.place_m2[:, 0] < UNTESTED_M**2))

    def _enrol(self, wanted: Bools) -> None:
        """A large network joins over many bins. It is enrolled at once, since each newcomer recasts a patch."""
        if len(self._roster.sites) > AT_ONCE and wanted.any():
            wanted[list(self._roster.sites)] = True
        for patch in self.atlas.enrol(wanted):
            self._publish(patch)

    def _open_window(self, now_s: float) -> None:
        self._opened_s, self._bins, self._gps_late_m[:], self._in_turn[:] = now_s, 0, 0.0, False
        for patch in self.atlas.next_in_turn(now_s + WINDOW_S):
            self._in_turn[patch.numbers[patch.numbers >= 0]] = True
        self._sieve.audit(np.flatnonzero(self._in_turn))

    def _collect(self, seen: list[Residuals]) -> None:
        self._bins += 1
        self._gps_late_m += self._joint.gps.late_m
        most = MOST_RECEPTIONS_PER_S * self._tracking.bin_s * min(len(self._roster.sites), MOST_RECEIVERS)
        most *= 1.0 if self._in_turn.any() or len(self.atlas.patches) == 1 else IDLE_SHARE
        for each in seen:
            sent = each.sets.sent
            chosen = np.flatnonzero((dice(sent.time_ns) * len(each.residual_m) < most) & (each.source != 0))
            if len(chosen):
                self.collector.add(
                    each, chosen, self._traffic.claims(each.key[chosen], sent.time_ns[chosen] / NS_PER_S)
                )

    def _close_window(self, unbelieved: Ints, end_ns: int) -> Sighted | None:
        now_s, joint = end_ns / NS_PER_S, self._joint
        steady_s = np.maximum(self._shaken_s, self._timebase.valid_from_ns / NS_PER_S)
        seen = self.collector.condense(joint.quality.noise_m2, steady_s)
        if seen is None:
            return None
        claiming = seen.address[np.isfinite(seen.claim[:, 0]) & self._tracking.use_adsb]
        believed = np.setdiff1d(claiming, unbelieved)
        if len(believed):
            self.used_adsb_s = now_s
        before, records = self._roster.terms.copy(), joint.tracks.records
        seen.altitude_m[np.isin(seen.source, records.track_id[records.refuted])] = np.nan
        # Paths that are taken from the wrong side of the sky would teach the patterns to hide the difference.
        sure = seen.take(~np.isin(seen.source, records.track_id[~records.is_sure()]))
        patches = self.atlas.patches
        if len(patches) > PATCHES_A_WINDOW:
            patches = [patch for patch in patches if self._in_turn[patch.numbers[patch.numbers >= 0]].any()]
        for patch in self.atlas.patches if len(unbelieved) else ():
            patch.strike_out(unbelieved)
        fitted = [patch for patch in patches if self.atlas.is_due(patch, now_s)]
        snapshot = self.coupling.snapshot(now_s) if fitted else None
        self._fit(fitted, sure, believed, now_s)
        joint.quality.kept_out = self.verdicts.kept_out(now_s)
        self.verdicts.judge(before, self.place_m2, self._mistaken, now_s)
        if (length((self._roster.terms - before)[:, PLACE]) > MISPLACED_M).any():  # its error had passed for noise
            joint.quality.noise_m2 = np.fmin(joint.quality.noise_m2, 2 * self.collector.white_m2)
        clock_m = self.coupling.move_filter(snapshot, end_ns)
        self.coupling.follow_clocks(fitted if len(self.atlas.patches) > 1 else patches, now_s)
        return self.sighted(seen, clock_m)

    def _fit(self, patches: list[Patch], seen: Sightings, believed: Ints, now_s: float) -> None:
        gps_late_m = self._gps_late_m / self._bins
        for patch in patches:
            own = seen.heard_by(patch.numbers)
            moved = patch.add(own, gps_late_m, believed, now_s)
            heard = np.isfinite(own.variance_m2)
            testing = (heard.sum(axis=1) > 3) | np.isin(own.address, believed)
            self._sighted[patch.numbers[heard.any(axis=0)]] = True
            self._tested[patch.numbers[heard[testing].any(axis=0)]] = True
            if moved is not None:
                self.verdicts.note_move(int(patch.numbers[moved]), now_s)
            self._publish(patch)

    def sighted(self, seen: Sightings, clock_m: Floats) -> Sighted:
        """Each aircraft's best paths, on the clocks once they have been moved by this much."""
        variance_m2 = seen.variance_m2 + self.unshared_m2()[seen.antenna]
        width = min(np.isfinite(variance_m2).sum(axis=1).max(initial=1), MOST_PATHS)
        best = np.arange(len(seen))[:, None], np.argsort(variance_m2, axis=1, kind="stable")[:, :width]
        receiver, variance_m2, gnss_m = seen.antenna[best], variance_m2[best], seen.altitude_m + seen.gnss_excess_m
        sighted = Sighted(
            address=seen.address,
            source=seen.source,
            position=seen.position,
            claim=seen.claim,
            claimed_height_m=np.where(np.isfinite(gnss_m), gnss_m, to_geodetic(seen.position)[2]),
            receiver=np.where(np.isfinite(variance_m2), receiver, -1),
            path_m=seen.path_m[best] - clock_m[receiver],
            variance_m2=variance_m2,
            antennas=self._roster.antennas,
            lasting=self.coupling.lasting_m2,
        )
        return sighted.take(np.flatnonzero(np.isfinite(variance_m2).sum(axis=1) > 1))

    def unshared_m2(self) -> Floats:
        """The variance that each receiver's paths have apart from its terms and the white noise."""
        unshared_m2 = np.where(self._joint.quality.kept_out, KEPT_OUT_M**2, 0.0)
        for patch in self.atlas.patches:
            present = patch.numbers >= 0
            unshared_m2[patch.numbers[present]] += patch.scatter_m2 + patch.unsure_m2[present]
        return unshared_m2

    def _publish(self, patch: Patch) -> None:
        present = patch.numbers >= 0
        numbers, each = patch.numbers[present], np.flatnonzero(present)
        self._roster.correct(numbers, patch.terms[present])
        self._joint.quality.doubt_m2[numbers] = patch.doubt_m2[present] + patch.scatter_m2
        self._joint.gps.stray_m2[numbers] = patch.gps_m2[present] - self._tracking.gps_agreement_m**2
        own = patch.covariance.reshape(len(patch), TERMS, len(patch), TERMS)[each, :, each]
        level_m2 = np.linalg.eigvalsh(own[:, LEVEL, LEVEL]).astype(np.float64)[:, -1]
        self.place_m2[numbers] = np.column_stack([level_m2, own[:, HEIGHT, HEIGHT]]) + patch.unsure_m2[present, None]
        self._mistaken[numbers] = patch.mistaken[present]
        self.coupling.note_change(patch)
