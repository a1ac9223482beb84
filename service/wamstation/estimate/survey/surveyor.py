"""Runs the survey beside the filter: feeds the patches, and moves the filter to what they find."""

from dataclasses import replace

import numpy as np

from wamstation.base.antennas import HEIGHT, LEVEL, PLACE, TERMS
from wamstation.base.arrays import Bools, Floats, Ints, dice
from wamstation.base.columns import column
from wamstation.base.geodesy import length, to_geodetic
from wamstation.base.roster import PerReceiver
from wamstation.base.timebase import NS_PER_S
from wamstation.estimate.context import Context
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.fitting.collector import Collector
from wamstation.estimate.fitting.normal_points import NormalPoints, PlaceTest, Residuals
from wamstation.estimate.joint.regions import MOST_CLOCKS
from wamstation.estimate.receivers.quality import KEPT_OUT_M
from wamstation.estimate.survey.atlas import PATCHES_A_WINDOW, Atlas
from wamstation.estimate.survey.consider import Consider
from wamstation.estimate.survey.coupling import Snapshot, move_filter
from wamstation.estimate.survey.learnt import Learnt, LearntAntenna
from wamstation.estimate.survey.patch import WINDOW_S, Patch
from wamstation.estimate.survey.reach import Reach
from wamstation.estimate.survey.verdicts import Verdicts
from wamstation.estimate.weather.field import FALSE_SIGMAS
from wamstation.settings import Site

# A site is untested while a radius must allow for its being this far out, and it could be a mistake.
UNTESTED_M = 150.0
# Beyond this many for each receiver and second, the scatter that does not average out is all that is left. In a larger
# network than the second, the antennas are surveyed in turn and need no more than that many would.
MOST_RECEPTIONS_PER_S, MOST_RECEIVERS = 160, 400
# While a window still moves the median track this far, the survey's own covariance is not to be relied on.
SETTLED_STEP_M = 100.0
# While no patch is due, normal points only test tracks and claims, and this share of the receptions does for that.
IDLE_SHARE = 0.4
# Where the weather gives heights to this, a false one that gets past it can move no antenna far.
KNOWN_HEIGHT_M = 50.0
# A new statement that is this much further from the antenna than the old one is no correction: the antenna has moved.
ELSEWHERE_M = 200.0
# To test a place, more paths than these add cost and seldom a new direction.
MOST_PATHS = 12


class Surveyor(PerReceiver):
    place_m2: Floats = column(np.nan, 2)  # the variance of each antenna's place: along the worst bearing, and upwards
    _mistaken: Floats = column(0.0, 2)
    _observed: Bools = column(False)
    untested: Bools = column(True)
    _shaken_s: Floats = column(-np.inf)  # its site or its clock was changed in the middle of a window
    _in_turn: Bools = column(False)
    _gps_late_m: Floats = column(0.0)  # summed over the window

    def __init__(self, context: Context, joint: JointFilter, learnt: Learnt) -> None:
        super().__init__(roster := context.roster)
        self._timebase, self._traffic, self._sieve = context.timebase, context.traffic, context.sieve
        self._joint, self._tracking = joint, context.tracking
        self.collector, self.verdicts, self.reach = Collector(), Verdicts(roster, context.journal), Reach(roster)
        self.atlas = Atlas(roster, context.tracking, learnt)
        self.consider = Consider(roster, joint, self.atlas)
        self.used_adsb_s, self.settled = -np.inf, False
        self._opened_s, self._bins = np.inf, 0
        self._now_s = max((antenna.listed_s for antenna in self.atlas.absent.values()), default=0.0)

    def open(self, receiver: int) -> None:
        """Take up what is remembered of a receiver that the roster has just added."""
        if patch := self.atlas.recognise(receiver):
            known = self.atlas.absent.pop(self._roster.sites[receiver].name)
            self._joint.quality.recall(receiver, known.noise_m)
            self._joint.clocks.recall(receiver, known.wander)
            self.reach.recall(receiver, known.ranges_m, known.heard_share)
            self._timebase.recall_rate(receiver, np.nan if known.rate is None else known.rate)
            self._publish(patch)

    def release(self, row: int) -> None:
        self.atlas.leave(row, self._antenna(row, self._now_s))

    def recall_terms(self, terms: dict[int, Floats]) -> None:
        """Those that the clocks of a checkpoint go with. They may be newer than the evidence that was kept."""
        self._enrol(np.isin(np.arange(self.rows), list(terms)))
        for patch in self.atlas.patches:
            for index, receiver in enumerate(patch.numbers.tolist()):
                patch.terms[index] = terms.get(receiver, patch.terms[index])
            self._publish(patch)

    def restate(self, receiver: int, site: Site) -> bool:
        """Take a new statement of a site, unless it puts the antenna elsewhere than the survey has. Returns which."""
        if not self.atlas.is_enrolled(receiver):
            return False
        patch, index = self.atlas.find(receiver)
        was_m, now_m = (length(patch.place_from(index, each)[LEVEL]) for each in (patch.sites[index], site))
        if now_m > was_m + ELSEWHERE_M:
            return False
        self._roster.restate(receiver, site)
        patch.restate(index, site)
        self._publish(patch)
        self.verdicts.note_restated(receiver)
        return True

    def learnt(self, now_s: float) -> Learnt:
        return self.atlas.learnt(lambda receiver: self._antenna(receiver, now_s), now_s)

    def step(
        self, residuals: list[Residuals], unbelieved: Ints, end_ns: int, overloaded: bool, reporting: bool
    ) -> PlaceTest | None:
        """Returns the normal points of a window that has just closed."""
        now_s, joint = end_ns / NS_PER_S, self._joint
        span_s, self._now_s = min(now_s - self._now_s, WINDOW_S), now_s
        if overloaded:
            self.consider.keep_samples(now_s + WINDOW_S)
        self._enrol(joint.clocks.network >= 0)
        self._shaken_s[joint.clocks.network < 0] = now_s
        if np.isinf(self._opened_s):
            if not residuals:
                return None
            self._open_window(overloaded, now_s)
        self._collect(residuals, span_s)
        # Fitting many patches takes most of a bin, so it is left for one that no reports are waiting on.
        spare_bin_next = reporting and span_s < 1.0 and len(self.atlas.patches) > 1
        if now_s - self._opened_s < WINDOW_S + spare_bin_next * span_s:
            return None
        test = self._close_window(unbelieved, overloaded, end_ns)
        self._open_window(overloaded, now_s)
        return test

    def prior_terms(self) -> Floats:
        """What a calibration may take as known: the terms of antennas that are remembered, and the others' delays."""
        terms = self._roster.terms.copy()
        for patch in self.atlas.patches:
            terms[patch.numbers[~patch.is_remembered() & (patch.numbers >= 0)], PLACE] = 0.0
        return terms

    def begin(self, receivers: Ints, place_m: Floats, labels: Ints, points: NormalPoints, now_s: float) -> None:
        """A network starts with its antennas here."""
        self._enrol(np.isin(np.arange(self.rows), receivers))
        for patch in self.atlas.patches:
            _, columns, own = np.intersect1d(patch.numbers, receivers, return_indices=True)
            if len(columns):
                patch.begin(columns, place_m[own], labels[own], points.heard_by(patch.numbers), now_s)
                self._publish(patch)
        self._shaken_s[receivers] = now_s

    def disown(self, receivers: Ints) -> None:
        """The calibration of these receivers was wrong."""
        for patch in self.atlas.patches:
            if np.isin(patch.numbers, receivers).any():
                patch.drop_windows()
                patch.weigh()
                self._publish(patch)

    def place_roughly(self, receiver: int, level_m: Floats, sigma_m: float, now_s: float) -> None:
        """The diagnosis has found an antenna about this far east and north of its stated site."""
        self._enrol(np.arange(self.rows) == receiver)
        patch, index = self.atlas.find(receiver)
        patch.start_over(index, level_m, sigma_m)
        self._shaken_s[receiver] = now_s
        self._publish(patch)

    def forget(self, receiver: int, now_s: float) -> None:
        """What has been learnt of an antenna came from paths that were wrong for another reason."""
        self._enrol(np.arange(self.rows) == receiver)
        patch, index = self.atlas.find(receiver)
        patch.forget(index)
        self._shaken_s[receiver] = now_s

    def note_diagnosis(self, receiver: int, borne_out: tuple[bool, bool], unexplained: bool, now_s: float) -> None:
        self.verdicts.note_diagnosis(receiver, borne_out, unexplained)
        self._joint.quality.keep_out(self.verdicts.kept_out(now_s))

    def surveyed(self, receiver: int) -> Site | None:
        """The site where the survey puts it, with its accuracy. None if it has not been placed."""
        if self._joint.quality.kept_out[receiver] or not self._observed[receiver]:
            return None
        lat, lon, height_m = map(float, to_geodetic(self._roster.position[receiver]))
        level_m, up_m = np.sqrt(self.place_m2[receiver]).tolist()
        stated = self._roster.sites[receiver]
        return replace(stated, lat=lat, lon=lon, height_m=height_m, accuracy_m=level_m, height_accuracy_m=up_m)

    def suspect(self) -> Bools:
        """The sites that are more likely wrong than right, and have not been found."""
        return self.untested & (self._mistaken[:, 0] > 0.5)

    def _antenna(self, receiver: int, listed_s: float) -> LearntAntenna:
        joint, timebase = self._joint, self._timebase
        rate = float((timebase.rate if joint.clocks.network[receiver] >= 0 else timebase.recalled_rate)[receiver])
        noise_m, wander = float(joint.quality.noise_m2[receiver] ** 0.5), float(joint.clocks.wander[receiver])
        share, ranges_m = float(self.reach.share(receiver)), self.reach.ranges_m(receiver)
        known_rate, known_share = (None if np.isnan(each) else each for each in (rate, share))
        return LearntAntenna(self._roster.sites[receiver], noise_m, wander, known_rate, listed_s, known_share, ranges_m)

    def _enrol(self, wanted: Bools) -> None:
        """A large network joins over many bins. Those in reach are enrolled at once, since each recasts a patch."""
        for patch in self.atlas.enrol(wanted, with_neighbours=len(self._roster.sites) > MOST_CLOCKS):
            self._publish(patch)

    def _open_window(self, overloaded: bool, now_s: float) -> None:
        self._opened_s, self._bins, self._gps_late_m[:], self._in_turn[:] = now_s, 0, 0.0, False
        for patch in self.atlas.next_in_turn(overloaded, now_s + WINDOW_S):
            self._in_turn[patch.numbers[patch.numbers >= 0]] = True
        self._sieve.audit(np.flatnonzero(self._in_turn))

    def _collect(self, residuals: list[Residuals], span_s: float) -> None:
        self._bins += 1
        self._gps_late_m += self._joint.gps.late_m
        most = MOST_RECEPTIONS_PER_S * span_s * min(len(self._roster.sites), MOST_RECEIVERS)
        most *= 1.0 if self._in_turn.any() or len(self.atlas.patches) == 1 else IDLE_SHARE
        for each in residuals:
            sent = each.sets.sent
            chosen = np.flatnonzero((dice(sent.time_ns) * len(each.residual_m) < most) & (each.source != 0))
            if len(chosen):
                self.collector.add(
                    each, chosen, self._traffic.claims(each.key[chosen], sent.time_ns[chosen] / NS_PER_S)
                )

    def _close_window(self, unbelieved: Ints, overloaded: bool, end_ns: int) -> PlaceTest | None:
        now_s, joint, atlas = end_ns / NS_PER_S, self._joint, self.atlas
        steady_s = np.maximum(self._shaken_s, self._timebase.valid_from_ns / NS_PER_S)
        if (points := self.collector.condense(self._roster.antennas, joint.quality.noise_m2, steady_s)) is None:
            return None
        self._screen(points)
        believed = np.setdiff1d(points.key[np.isfinite(points.claim[:, 0]) & self._tracking.use_adsb], unbelieved)
        if len(believed):
            self.used_adsb_s = now_s
        for patch in atlas.patches if len(unbelieved) else ():
            patch.strike_out(unbelieved)
        in_turn = [patch for patch in atlas.patches if self._in_turn[patch.numbers[patch.numbers >= 0]].any()]
        due = atlas.due(in_turn if len(atlas.patches) > PATCHES_A_WINDOW else atlas.patches, overloaded, now_s)

        before, clock_m, moved_m = self._roster.terms.copy(), np.zeros(self.rows), 0.0
        if due:
            snapshot = Snapshot.of(joint, self._roster, now_s)
            # Paths that are taken from the wrong side of the sky would teach the patterns to hide the difference.
            self._fit(due, points.take(joint.is_sure(points.source)).one_each(), believed, now_s)
            clock_m, moved_m = move_filter(joint, snapshot, self._roster, self._timebase, end_ns)
        self.settled = moved_m < SETTLED_STEP_M
        joint.quality.keep_out(self.verdicts.kept_out(now_s))
        self.verdicts.judge(before, self.place_m2, self._mistaken, now_s)
        self.consider.refresh(now_s, due if len(atlas.patches) > 1 else atlas.patches)
        points = points.one_each()
        points.path_m -= clock_m[points.receiver]
        return self.place_test(points.take(points.heard.sum(axis=1) > 1))

    def _screen(self, points: NormalPoints) -> None:
        """Take out what is known to be false, which the survey would hide in the antennas' terms. Add the weather."""
        joint, (row, link) = self._joint, np.nonzero(points.heard)
        receiver, tracks = points.receiver[row, link], joint.tracks
        unfit = joint.quality.sectors.reflected(receiver, points.position, row) | self.verdicts.unexplained[receiver]
        points.variance_m2[row[unfit], link[unfit]] = np.inf
        points.altitude_m[np.isin(points.source, tracks.life.track_id[tracks.reported.refuted])] = np.nan
        weather = joint.weather_over(points.source)
        points.weather_m = weather.height_m(points.altitude_m) - points.altitude_m
        # A GNSS height counts only where the weather is known well enough to have shown it false.
        variance_m2, apart_m = weather.variance_m2(points.altitude_m), points.gnss_excess_m - points.weather_m
        points.by_gnss = (apart_m**2 < FALSE_SIGMAS**2 * variance_m2) & (variance_m2 < KNOWN_HEIGHT_M**2)

    def _fit(self, patches: list[Patch], points: NormalPoints, believed: Ints, now_s: float) -> None:
        for patch in patches:
            own = points.heard_by(patch.numbers)
            moved = patch.add(own, self._gps_late_m / self._bins, believed, now_s)
            self._observed[patch.numbers[own.heard.any(axis=0)]] = True
            if moved is not None:
                self.verdicts.note_move(int(patch.numbers[moved]), now_s)
            self._publish(patch)

    def place_test(self, points: NormalPoints) -> PlaceTest:
        """On each aircraft's best paths."""
        self.consider.refresh(self._now_s)
        scatter_m2 = self.atlas.scatter_m2() + self._joint.quality.kept_out * KEPT_OUT_M**2
        variance_m2 = points.variance_m2 + scatter_m2[points.receiver]
        best = np.arange(len(points))[:, None], np.argsort(variance_m2, axis=1, kind="stable")[:, :MOST_PATHS]
        points = replace(
            points, receiver=points.receiver[best], path_m=points.path_m[best], variance_m2=variance_m2[best]
        )
        return PlaceTest(points, self._roster.antennas, self.consider.paths_m2)

    def _publish(self, patch: Patch) -> None:
        present = patch.numbers >= 0
        numbers, each = patch.numbers[present], np.flatnonzero(present)
        self._roster.correct(numbers, patch.terms[present])
        self._joint.quality.note_antennas(numbers, patch.terms_m2[present] + patch.scatter_m2)
        self._joint.gps.note_straying(numbers, patch.gps_m2[present])
        own = patch.covariance.reshape(len(patch), TERMS, len(patch), TERMS)[each, :, each]
        level_m2 = np.linalg.eigvalsh(own[:, LEVEL, LEVEL]).astype(np.float64)[:, -1]
        self.place_m2[numbers] = np.column_stack([level_m2, own[:, HEIGHT, HEIGHT]]) + patch.unsettled_m2[present, None]
        more_m2 = (patch.with_alternatives - patch.covariance).diagonal().reshape(-1, TERMS)[present, LEVEL]
        self.untested[numbers] = more_m2.sum(axis=1) > UNTESTED_M**2
        self._mistaken[numbers] = patch.mistaken[present]
        self.consider.note_change(patch)
