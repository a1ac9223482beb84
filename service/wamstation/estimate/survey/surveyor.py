"""Runs the survey beside the filter: feeds the patches, and moves the filter to what they find."""

from dataclasses import replace

import numpy as np

from wamstation.base.antennas import HEIGHT, LEVEL, PLACE, TERMS
from wamstation.base.arrays import Bools, Floats, Ints, apply, dice
from wamstation.base.columns import column
from wamstation.base.geodesy import LIGHT_M_PER_NS, length, to_geodetic
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.joint.altitude import ALTITUDE_TIMEOUT_S, BIAS_SIGMA_M
from wamstation.estimate.joint.clocks import WANDER_RANGE
from wamstation.estimate.joint.conditional import Conditional
from wamstation.estimate.joint.measurement import Residuals, sightlines
from wamstation.estimate.joint.sighted import Sighted
from wamstation.estimate.receivers.journal import Journal
from wamstation.estimate.receivers.quality import KEPT_OUT_M
from wamstation.estimate.survey.atlas import Atlas
from wamstation.estimate.survey.learnt import Learnt
from wamstation.estimate.survey.patch import WINDOW_S, Patch
from wamstation.estimate.survey.response import Aircraft, Response, clock_dilution, owed_m2, with_clocks
from wamstation.estimate.survey.sightings import MOST_RECEPTIONS_PER_S, Collector, Sightings
from wamstation.settings import Site, Tracking
from wamstation.traffic.aircraft import Traffic

# An antenna that has moved is kept out until it has held still for this long. A second move by then means it roams.
STILL_FOR_S = 4 * WINDOW_S
ROAMING_WITHIN_S = 120.0
# A correction is advised once it is this surely a mistake, this many sigmas, and has kept within that of itself.
SURELY, SIGMAS = 0.99, 4.0
# Less than these is ordinary roughness: it is corrected, and is no fault.
MISPLACED_M, WRONG_HEIGHT_M = 100.0, 150.0
# A receiver that joins late may be late because its site is wrong. Until its place is known to the first of these,
# it is feared to be out by the second.
UNTESTED_M, NEWCOMER_M = 35.0, 200.0
# A beacon's place is known to about this, between GNSS across its track and latency along it.
BEACON_SIGMA_M = 15.0
# Least squares is not quite the filter, so tracks and clocks forget this share of each step that they are given.
STEP_DOUBT = 0.3
# A longer step is beyond its straight lines, and the track is better started afresh.
LONGEST_STEP_M = 1500.0
# While a window still moves the usual track this far, the doubt that the survey states is itself in doubt.
SETTLED_STEP_M = 100.0
# To test a place, more paths than these add cost and seldom a new direction.
MOST_PATHS = 12


class Surveyor(PerReceiver):
    place_m2: Floats = column(np.nan, 2)  # the variance of each antenna's place: along the worst bearing, and upwards
    misplaced: Bools = column(False)
    wrong_height: Bools = column(False)
    moved_s: Floats = column(-np.inf)
    roamed_s: Floats = column(-np.inf)
    _sighted: Bools = column(False)
    _shaken_s: Floats = column(-np.inf)  # its site or its clock was changed in the middle of a window
    _gps_late_m: Floats = column(0.0)  # summed over the window

    def __init__(
        self,
        roster: Roster,
        timebase: Timebase,
        traffic: Traffic,
        joint: JointFilter,
        journal: Journal,
        tracking: Tracking,
        learnt: Learnt,
    ) -> None:
        super().__init__(roster)
        self._timebase, self._traffic, self._joint, self._journal = timebase, traffic, joint, journal
        self._tracking = tracking
        self.atlas = Atlas(roster, tracking, learnt)
        self.used_adsb_s = -np.inf
        self.settled = False  # the last window changed little
        self.collector = Collector(roster)
        self._opened_s, self._bins = np.inf, 0
        self._with_clocks: dict[Patch, Floats] = {}

    def open(self, receiver: int) -> None:
        """Take up what is remembered of a receiver that the roster has just added."""
        if patch := self.atlas.recognise(receiver):
            known = self.atlas.absent.pop(self._roster.sites[receiver].name)
            self._joint.quality.recall(receiver, known.noise_m)
            self._joint.clocks.first_wander[receiver] = self._joint.clocks.wander[receiver] = max(
                known.wander, WANDER_RANGE[0]
            )
            self._timebase.recalled_rate[receiver] = np.nan if known.rate is None else known.rate
            self._publish(patch)

    def learnt(self, now_s: float) -> Learnt:
        rate = np.where(self._joint.clocks.network >= 0, self._timebase.rate, self._timebase.recalled_rate)
        return self.atlas.learnt(self._joint.quality.noise_m2, self._joint.clocks.wander, rate, now_s)

    def step(self, seen: list[Residuals], unbelieved: Ints, end_ns: int) -> Sighted | None:
        """Returns the sightings of a window that has just closed."""
        now_s, joint = end_ns / NS_PER_S, self._joint
        for patch in self.atlas.enrol(joint.clocks.network >= 0):
            self._publish(patch)
        self._shaken_s[joint.clocks.network < 0] = now_s
        if np.isinf(self._opened_s):
            if not seen:
                return None
            self._opened_s = now_s
        self._collect(seen)
        if now_s - self._opened_s < WINDOW_S:
            return None
        sightings = self._close_window(unbelieved, end_ns)
        self._opened_s, self._bins, self._gps_late_m[:] = now_s, 0, 0.0
        return sightings

    def place_roughly(self, receiver: int, shift_m: Floats, sigma_m: float, now_s: float) -> None:
        """A search for a receiver's clock has found its antenna about this far from where it was taken to be."""
        self.atlas.enrol(np.arange(self.rows) == receiver)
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
        return ~(self.place_m2[:, 0] < UNTESTED_M**2)

    def owed_m2(self, now_s: float) -> Floats:
        """What each track's east and north owe to errors that never average out."""
        total_m2 = np.zeros((len(self._joint.tracks), 2, 2))
        if len(total_m2):
            if any(patch not in self._with_clocks or not patch.windows for patch in self.atlas.patches):
                self._follow_clocks(now_s)
            response = Response(self._tracks(now_s), self._roster.antennas)
            for patch in self.atlas.patches:
                share = response.share(patch.numbers)
                if len(share.rows):
                    total_m2[share.rows] += owed_m2(share, self._with_clocks[patch], patch.scatter_m2 + patch.unsure_m2)
        return total_m2

    def _lasting_m2(self, position: Floats, receiver: Ints) -> Floats:
        """The covariance of the paths from each position to its row of receivers, owed to their terms and clocks."""
        effect = sightlines(position, to_geodetic(position)[2], receiver, self._roster.antennas).effect
        heard, clock = receiver >= 0, 2 * receiver + 2
        total_m2: Floats = self._joint.clocks.covariance[clock[:, :, None], clock[:, None]] * (
            heard[:, :, None] & heard[:, None]
        )
        for patch in self.atlas.patches:
            there = (receiver[:, :, None] == patch.numbers) & heard[:, :, None]
            rows = np.flatnonzero(there.any(axis=(1, 2)))
            on_terms = (there[rows][..., None] * effect[rows, :, None]).reshape(
                len(rows), heard.shape[1], len(patch) * TERMS
            )
            total_m2[rows] += on_terms @ self._with_clocks[patch] @ on_terms.mT
        return total_m2

    def _collect(self, seen: list[Residuals]) -> None:
        self._bins += 1
        self._gps_late_m += self._joint.gps.late_m
        most = MOST_RECEPTIONS_PER_S * self._tracking.bin_s * len(self._roster.sites)
        for each in seen:
            sent = each.sets.sent
            chosen = np.flatnonzero((dice(sent.time_ns) * len(each.residual_m) < most) & (each.source != 0))
            if len(chosen):
                self.collector.add(
                    each, chosen, self._traffic.claims(sent.address[chosen], sent.time_ns[chosen] / NS_PER_S)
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
        response, informing, _ = self._respond(now_s)
        before, records = self._roster.terms.copy(), joint.tracks.records
        # Paths that are taken from the wrong side of the sky would teach the patterns to hide the difference.
        sure = seen.take(~np.isin(seen.source, records.track_id[~records.is_sure()]))
        self._sighted |= np.isfinite(sure.variance_m2).any(axis=0)
        for patch in self.atlas.patches:
            patch.strike_out(unbelieved)
            moved = patch.add(sure, self._gps_late_m / self._bins, believed)
            if moved is not None:
                self._note_move(int(patch.numbers[moved]), now_s)
            self._publish(patch)
        joint.quality.kept_out = self.moved_s > now_s - STILL_FOR_S
        self._judge(before, now_s)
        if (length((self._roster.terms - before)[:, PLACE]) > MISPLACED_M).any():  # its error had passed for noise
            joint.quality.noise_m2 = np.fmin(joint.quality.noise_m2, 2 * self.collector.white_m2)
        clock_m = self._move_filter(response, informing, end_ns)
        self._follow_clocks(now_s)
        return self._sighted_now(seen, clock_m)

    def _sighted_now(self, seen: Sightings, clock_m: Floats) -> Sighted:
        """Each aircraft's best paths, on the clocks as they have just been moved."""
        variance_m2 = seen.variance_m2 + self._unshared_m2()
        width = min(np.isfinite(variance_m2).sum(axis=1).max(initial=1), MOST_PATHS)
        receiver = np.argsort(variance_m2, axis=1, kind="stable")[:, :width]
        variance_m2, gnss_m = np.take_along_axis(variance_m2, receiver, 1), seen.altitude_m + seen.gnss_excess_m
        sighted = Sighted(
            address=seen.address,
            source=seen.source,
            position=seen.position,
            claim=seen.claim,
            claimed_height_m=np.where(np.isfinite(gnss_m), gnss_m, to_geodetic(seen.position)[2]),
            receiver=np.where(np.isfinite(variance_m2), receiver, -1),
            path_m=np.take_along_axis(seen.path_m - clock_m, receiver, 1),
            variance_m2=variance_m2,
            antennas=self._roster.antennas,
            lasting=self._lasting_m2,
        )
        return sighted.take(np.flatnonzero(np.isfinite(variance_m2).sum(axis=1) > 1))

    def _unshared_m2(self) -> Floats:
        """The variance that each receiver's paths have apart from its terms and the white noise."""
        unshared_m2 = np.where(self._joint.quality.kept_out, KEPT_OUT_M**2, 0.0)
        for patch in self.atlas.patches:
            present = patch.numbers >= 0
            unshared_m2[patch.numbers[present]] += patch.scatter_m2 + patch.unsure_m2[present]
        return unshared_m2

    def _note_move(self, receiver: int, now_s: float) -> None:
        if self.moved_s[receiver] > now_s - ROAMING_WITHIN_S:
            self.roamed_s[receiver] = now_s
        self.moved_s[receiver] = now_s

    def _publish(self, patch: Patch) -> None:
        present = patch.numbers >= 0
        numbers, each = patch.numbers[present], np.flatnonzero(present)
        self._roster.correct(numbers, patch.terms[present])
        self._joint.quality.doubt_m2[numbers] = patch.doubt_m2[present] + patch.scatter_m2
        self._joint.gps.stray_m2[numbers] = patch.gps_m2[present] - self._tracking.gps_agreement_m**2
        own = patch.covariance.reshape(len(patch), TERMS, len(patch), TERMS)[each, :, each]
        level_m2 = np.linalg.eigvalsh(own[:, LEVEL, LEVEL]).astype(np.float64)[:, -1]
        self.place_m2[numbers] = np.column_stack([level_m2, own[:, HEIGHT, HEIGHT]]) + patch.unsure_m2[present, None]
        self._with_clocks.pop(patch, None)

    def _judge(self, before: Floats, now_s: float) -> None:
        """Name the antennas whose stated place is surely wrong, once the estimate of the true one has settled."""
        mistaken = np.zeros((self.rows, 2))
        for patch in self.atlas.patches:
            mistaken[patch.numbers[patch.numbers >= 0]] = patch.mistaken[patch.numbers >= 0]
        size_m, step_m = _sizes_m(self._roster.terms), _sizes_m(self._roster.terms - before)
        least_m = np.array([MISPLACED_M, WRONG_HEIGHT_M])
        named = np.column_stack([self.misplaced, self.wrong_height])
        sure = (size_m > least_m) & (mistaken > SURELY) & (size_m > SIGMAS * np.maximum(np.sqrt(self.place_m2), step_m))
        named = (sure | named & (size_m > least_m / 2) & (mistaken > 0.5)) & ~self._joint.quality.kept_out[:, None]
        for receiver in np.flatnonzero(named[:, 0] & ~self.misplaced).tolist():
            self._journal.note_move(receiver, now_s)
        self.misplaced, self.wrong_height = named.T.copy()

    def _move_filter(self, response: Response, informing: Bools, end_ns: int) -> Floats:
        """Put the clocks and tracks where they would be had the antennas been known like this all along."""
        joint = self._joint
        longer_m = response.lengthening_m(self._roster.antennas)
        # What GPS clocks had taken up of an antenna's error is now in its terms, so they go back towards GPS.
        changed_m = abs(longer_m).max(initial=0.0)
        late_m = np.where(joint.clocks.disciplined, joint.gps.late_m, np.nan)
        clock_m = response.clock_step_m(longer_m, informing, np.clip(late_m, -changed_m, changed_m))
        members = np.flatnonzero(joint.clocks.network >= 0)
        self._timebase.correct(members, end_ns, clock_m[members] / LIGHT_M_PER_NS, 0.0)
        for receiver in members[np.isnan(late_m[members])].tolist():
            joint.clocks.jolt(receiver, STEP_DOUBT * clock_m[receiver], STEP_DOUBT * clock_m[receiver] / WINDOW_S)
        rows, longer_m = len(joint.tracks), longer_m + clock_m[response.receiver]
        step_m = apply(response.axes.mT, -apply(response.gain[:, :3], longer_m))
        joint.tracks.shift(step_m[:rows], STEP_DOUBT)
        usual_m = float(np.median(length(step_m[:rows]))) if rows else 0.0
        joint.clocks.doubt_weather(usual_m)  # it too has taken up some of the old error
        self.settled = usual_m < SETTLED_STEP_M
        if (far := length(step_m[:rows]) > LONGEST_STEP_M).any():
            joint.tracks.keep(~far)
        heard = response.receiver[rows:] >= 0
        longest_m = longer_m[rows:].max(axis=1, where=heard, initial=-np.inf)
        joint.beacons.note_change(np.maximum(longest_m - longer_m[rows:].min(axis=1, where=heard, initial=np.inf), 0.0))
        return clock_m

    def _follow_clocks(self, now_s: float) -> None:
        """Work out what the clocks make of each patch's doubt, and how well arrival times alone would hold them."""
        response, informing, alone = self._respond(now_s)
        self._with_clocks = {}
        for patch in self.atlas.patches:
            present, held = patch.numbers >= 0, self._held()[patch.numbers]
            share = response.share(patch.numbers, informing)
            self._with_clocks[patch] = with_clocks(patch.covariance, share, held, patch.scatter_m2)
            dilution = clock_dilution(response.share(patch.numbers, alone), held)[1].diagonal()
            self._joint.dilution[patch.numbers[present]] = np.sqrt(dilution[present])

    def _held(self) -> Floats:
        gps = self._joint.gps
        held: Floats = (np.isfinite(gps.late_m) & self._joint.clocks.disciplined) / gps.variance_m2
        return held

    def _respond(self, now_s: float) -> tuple[Response, Bools, Bools]:
        """Of the tracks and then the beacons. Also which of those inform the clocks, and which would with no ADS-B."""
        joint = self._joint
        tracks, beacons = self._tracks(now_s), self._rows(joint.beacons.joint, joint.beacons.records.position)
        beacons.held[:] = np.array([BEACON_SIGMA_M, BEACON_SIGMA_M, BIAS_SIGMA_M]) ** -2.0
        informing = np.append(joint.informing_tracks(now_s), joint.beacons.trusted(now_s))
        alone = np.append(joint.tracks.records.confirmed, np.zeros(len(beacons), bool))
        return Response(Aircraft.join([tracks, beacons]), self._roster.antennas), informing, alone

    def _tracks(self, now_s: float) -> Aircraft:
        tracks = self._joint.tracks
        aircraft = self._rows(tracks.joint, tracks.joint.mean[:, :3])
        aircraft.held[:, 2] = (tracks.records.altitude_s > now_s - ALTITUDE_TIMEOUT_S) / BIAS_SIGMA_M**2
        return aircraft

    def _rows(self, rows: Conditional, position: Floats) -> Aircraft:
        width = max(each.joint.links.shape[1] for each in (self._joint.tracks, self._joint.beacons)) - 1
        receiver, weight = np.full((len(rows), width), -1), np.zeros((len(rows), width))
        used = slice(0, rows.links.shape[1] - 1)
        receiver[:, used] = np.maximum(rows.links[:, 1:] - 1, -1)
        weight[:, used] = rows.heard[:, 1:] / self._joint.quality.variance_m2()[receiver[:, used]]
        return Aircraft(position, receiver, weight, np.zeros((len(rows), 3)))


def _sizes_m(terms: Floats) -> Floats:
    return np.column_stack([length(terms[:, LEVEL]), abs(terms[:, HEIGHT])])
