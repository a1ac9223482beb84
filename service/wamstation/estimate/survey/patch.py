"""The survey of some neighbouring antennas: recent windows that are still refitted, and a memory of older ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wamstation.base.antennas import CONSTANT, DELAYS, LEVEL, PATTERN, PLACE, TERMS, Antennas
from wamstation.base.arrays import Bools, Floats, Ints, find
from wamstation.base.geodesy import length, local_axes, to_ecef
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.fitting.linear import solutions
from wamstation.estimate.fitting.normal_points import NormalPoints
from wamstation.estimate.hypotheses import CORRELATION_S
from wamstation.estimate.models.sites import FIRST_MISTAKE, usual_labels
from wamstation.estimate.survey.adjustment import Variances, Window, adjust
from wamstation.estimate.survey.learnt import LearntAntenna, LearntPatch
from wamstation.estimate.survey.prior import Posterior, infer
from wamstation.estimate.survey.recasting import of_antennas
from wamstation.settings import Site, Tracking

# An airliner flies 2 km in this time, over which its paths are still straight lines in its position.
WINDOW_S = 8.0
# While a window is kept it can be refitted, and a liar's claims struck out of it.
MOST_WINDOWS = 12
# Each holds most of a megabyte. Where patches take turns, it takes fewer to cover this time.
KEPT_FOR_S, FEWEST_WINDOWS = 2 * MOST_WINDOWS * WINDOW_S, 4
# Older information fades as new comes in, over this much observation.
MEMORY_S = 4 * 3600.0
# Among this many antennas the gate holds off one that moves, so after this long every other window will do.
MANY_ANTENNAS, AT_EASE_S = 10, 3 * WINDOW_S
# A patch among many may take only one window in this many. With fewer, a wrong site among few neighbours stays hidden.
LONGEST_REST = 4
# Later it rests for this share of the time that it has observed, until its windows are as good as independent.
REST_SHARE = 0.5
# More aircraft in a window add cost and little else.
MOST_AIRCRAFT = 64
# What real antennas show, until these have shown their own: the scatter of a path, and each pattern term.
FIRST_SCATTER_M, FIRST_PATTERN_M = 10.0, 4.0
SCATTER_RANGE_M, PATTERN_WORTH = (2.0, 100.0), 4.0
# The scatter is a mean over about this many degrees of freedom, of which the first guess counts as a few.
SCATTER_MEMORY, FIRST_SCATTER_WORTH = 600.0, 20.0
# GPS clocks that are seen to stray are held that much more loosely, up to where they are as good as free.
GPS_MEMORY_WINDOWS, MOST_GPS_STRAY_M = 3.0, 150.0
# Windows are refitted until no antenna's terms change by more than this.
SETTLED_M, MOST_ROUNDS = 15.0, 8
# An antenna has moved when one window puts it this far away, and this many sigmas. A hint of that is looked into.
LEAST_MOVE_M, MOVE_SIGMAS, HINT_SIGMAS = 60.0, 5.0, 2.5
# The memory of an antenna is dropped on less, since that accuses nobody.
STALE_SIGMAS = 4.0
# With fewer windows behind it than this, it was only placed badly at first.
ESTABLISHED_WINDOWS = 2
# The mean square effect of each term on a path: aircraft are all around, and mostly low in the sky.
_USUAL_EFFECT = np.array([0.5, 0.5, 0.02, 0.0, 0.1, 0.1, *[0.5] * (TERMS - PATTERN.start)])


class Patch:
    """`numbers` are the roster's. One is -1 for an antenna that is remembered and has not been added."""

    def __init__(self, tracking: Tracking, sites: Sequence[Site] = (), memory: NormalEquations | None = None) -> None:
        self._tracking, self.sites, self.numbers = tracking, list(sites), np.full(len(sites), -1)
        self.memory, self.windows = memory or NormalEquations.zeros(len(sites) * TERMS), list[Window]()
        self.observed_s = 0.0
        self.scatter_m2, self.pattern_m2 = FIRST_SCATTER_M**2, FIRST_PATTERN_M**2
        self.terms, self.covariance = np.zeros((len(sites), TERMS)), np.zeros(self.memory.information.shape)
        self.with_alternatives = self.covariance
        self.mistaken, self._labels = np.zeros((len(sites), 2)), usual_labels(len(sites))
        self.unsettled_m2 = np.zeros(len(sites))  # the square of the last step of a place that is still on the move
        self.gps_m2 = np.full(len(sites), tracking.gps_agreement_m**2)
        self.fitted_s = -np.inf
        self._fits, self._last_moved = 0, -1

    @staticmethod
    def recall(learnt: LearntPatch, tracking: Tracking) -> "Patch":
        patch = Patch(tracking, [each.site for each in learnt.antennas], learnt.equations)
        patch.terms, patch.observed_s = learnt.terms.copy(), learnt.observed_s
        patch.scatter_m2, patch.pattern_m2 = learnt.scatter_m**2, learnt.pattern_m**2
        patch.weigh()
        return patch

    def learnt(self, antennas: tuple[LearntAntenna, ...]) -> LearntPatch:
        spreads_m = float(np.sqrt(self.scatter_m2)), float(np.sqrt(self.pattern_m2))
        return LearntPatch(antennas, self.terms.copy(), self.equations(), self.observed_s, *spreads_m)

    def __len__(self) -> int:
        return len(self.sites)

    @property
    def terms_m2(self) -> Floats:
        """The variance of a usual path to each antenna, due to its terms. What all of them share does not show."""
        own = np.diagonal(self.covariance.reshape(len(self), TERMS, len(self), TERMS), axis1=1, axis2=3)
        variance_m2 = np.diagonal(own).T
        share = 1 / variance_m2 / (1 / variance_m2).sum(axis=0)
        with_mean_m2 = (own * share).sum(axis=1)
        apart_m2 = variance_m2 - 2 * with_mean_m2 + (share * with_mean_m2).sum(axis=0)
        apart_m2[:, DELAYS] = variance_m2[:, DELAYS]
        unheard_m2 = ~self.has_evidence() * (self.with_alternatives - self.covariance).diagonal()[::TERMS]
        terms_m2: Floats = np.maximum(apart_m2, 0.0) @ _USUAL_EFFECT + self.unsettled_m2 + unheard_m2
        return terms_m2

    def equations(self) -> NormalEquations:
        """All that is known. The first window is a whole sample of what changes slowly, and each later one a part."""
        return self.memory + self._live(self.observed_s)

    def _live(self, span_s: float) -> NormalEquations:
        total = sum(
            (each.equations * each.worth for each in self.windows if each.equations),
            NormalEquations.zeros(len(self) * TERMS),
        )
        return total * (WINDOW_S / CORRELATION_S + WINDOW_S / max(span_s, WINDOW_S))

    def recast(self, columns: Ints, newcomers: Sequence[Site] = ()) -> "Patch":
        """The patch of these antennas of this one, and then of the newcomers."""
        sites = [self.sites[column] for column in columns.tolist()] + list(newcomers)
        padded = np.append(columns, np.full(len(newcomers), -1))
        patch = Patch(self._tracking, sites, of_antennas(self.memory, padded, self.terms))
        old = slice(0, len(columns))
        patch.numbers[old], patch.terms[old] = self.numbers[columns], self.terms[columns]
        patch._labels[old], patch.unsettled_m2[old] = self._labels[columns], self.unsettled_m2[columns]
        patch.gps_m2[old], patch.fitted_s = self.gps_m2[columns], self.fitted_s
        patch.observed_s, patch.scatter_m2, patch.pattern_m2 = self.observed_s, self.scatter_m2, self.pattern_m2
        for window in self.windows:
            equations = window.equations and of_antennas(window.equations, padded, self.terms)
            gps_late_m = np.where(padded >= 0, window.gps_late_m[padded], np.nan)
            believed = window.points.key[window.believed]
            if fresh := _open(window.points.heard_by(padded), gps_late_m, believed):
                patch.windows.append(
                    replace(fresh, equations=equations, worth=window.worth, provisional=window.provisional)
                )
        return patch

    def weigh(self) -> None:
        """Find the covariance anew and leave the terms, as after a change of members."""
        if posterior := self._infer():
            self._take_spread(posterior)

    def start_over(self, column: int, level_m: Floats, sigma_m: float) -> None:
        """An antenna is about here now, so what was learnt of it no longer holds."""
        self.memory = self._without(self.memory, column)
        for window in self.windows:
            window.points.variance_m2[:, column] = np.inf
            window.equations = window.equations and self._without(window.equations, column)
        self.terms[column, LEVEL], self.unsettled_m2[column] = level_m, sigma_m**2

    def restate(self, column: int, site: Site) -> None:
        """The antenna stays where it was found, and its terms are measured from this site: θ′ = θ + d, η′ = η + Λ d."""
        shift_m = np.zeros(self.terms.shape)
        shift_m[column, PLACE] = self.place_from(column, site) - self.terms[column, PLACE]
        self.sites[column], self.terms = site, self.terms + shift_m
        for each in self.memory, *(window.equations for window in self.windows):
            if each:
                each.vector = each.vector + each.information @ shift_m.ravel()
        self.weigh()

    def place_from(self, column: int, site: Site) -> Floats:
        """East, north and up from a site to where an antenna has been found."""
        found = Antennas.of([self.sites[column]], self.terms[column, None])
        apart_m = local_axes(site.lat, site.lon) @ (found.position[0] - to_ecef(site.lat, site.lon, site.height_m))
        return np.append(apart_m[LEVEL], found.height_m[0] - site.height_m)

    def has_evidence(self) -> Bools:
        return self.is_remembered() | (self._windows_heard() > 0)

    def is_remembered(self) -> Bools:
        """Which antennas are known from before the windows that are kept."""
        return self.memory.information.diagonal()[::TERMS] > 0

    def begin(self, columns: Ints, place_m: Floats, labels: Ints, points: NormalPoints, now_s: float) -> None:
        """A cold start has put these antennas here. Its normal points are the first window, which tests them."""
        for index in np.flatnonzero((labels[:, 0] >= FIRST_MISTAKE) & self.has_evidence()[columns]).tolist():
            self.start_over(columns[index], place_m[index, LEVEL], 0.0)
        self.terms[columns, PLACE], self._labels[columns, :2] = place_m, labels[:, :2]
        if window := _open(points, np.full(len(self), np.nan), points.key[:0]):
            window.provisional, self.fitted_s = True, now_s
            self._adjust([window])
            self.windows, self.observed_s = [*self.windows[1 - MOST_WINDOWS :], window], self.observed_s + WINDOW_S
        self.weigh()

    def drop_windows(self) -> None:
        """They were fitted about a calibration that was wrong."""
        self.windows, self.observed_s = [], self.observed_s * self.is_remembered().any()
        self._unlearn_spreads()

    def forget(self, column: int) -> None:
        """Drop all evidence of an antenna. The windows are fitted anew without it, and the spreads learnt again."""
        self.start_over(column, self.terms[column, LEVEL], 0.0)
        self._unlearn_spreads()
        for window in self.windows:
            window.equations = None

    def strike_out(self, liars: Ints) -> None:
        """Take back every claim of these aircraft, which are in order."""
        for window in self.windows:
            struck = window.believed & (find(liars, window.points.key) >= 0)
            if struck.any():
                window.believed &= ~struck
                window.equations = None

    def wants_window(self, at_s: float, patches: int) -> bool:
        """Where there are several patches their aircraft have receivers to spare, and each may rest for longer."""
        many = len(self) >= MANY_ANTENNAS or patches > 2
        at_ease = many and self.observed_s >= AT_EASE_S and not self.unsettled_m2.any()
        rest_s = np.clip(REST_SHARE * self.observed_s, LONGEST_REST * WINDOW_S, CORRELATION_S)
        return bool(not at_ease or self.fitted_s < at_s - min(rest_s, (patches + 1) * WINDOW_S) + WINDOW_S / 2)

    def add(self, points: NormalPoints, gps_late_m: Floats, believed: Ints, now_s: float) -> int | None:
        """Take in a window with a column for each antenna, and fit again.

        Returns the column of an antenna that has moved.
        """
        gap_s, self.fitted_s = max(now_s - self.fitted_s, WINDOW_S), now_s  # a cold start may be of this very bin
        points = points.take(np.argsort(-points.redundancy, kind="stable")[:MOST_AIRCRAFT])
        window = _open(points, np.where(self.numbers >= 0, gps_late_m[self.numbers], np.nan), believed)
        if window is None:
            return None
        self._adjust([window])
        moved = self._find_move(window)
        kept_on = [each for each in self.windows if not each.provisional or each.redundancy > 2 * window.redundancy]
        self.windows, self.observed_s = kept_on, max(self.observed_s - WINDOW_S * (len(self.windows) - len(kept_on)), 0)
        self.windows.append(window)
        if self.observed_s:
            window.worth = min(max(gap_s / (2 * WINDOW_S), 1.0), CORRELATION_S / (2 * WINDOW_S))
        self.observed_s += WINDOW_S * window.worth
        kept = min(max(KEPT_FOR_S / gap_s, FEWEST_WINDOWS), MOST_WINDOWS)
        if len(self.windows) > kept and (oldest := self.windows.pop(0)).equations:
            span_s = WINDOW_S * oldest.worth
            self.memory = self.memory * (1 - span_s / MEMORY_S) + oldest.equations * (span_s / CORRELATION_S)
        self._forget_the_stale()
        self._fit()
        return moved

    def _fit(self) -> None:
        """Infer the terms. While they move all the windows are fitted again, and otherwise one now and then."""
        self._fits += 1
        turn = self.windows[self._fits // 2 % len(self.windows)] if self._fits % 2 == 0 else None
        stale = [each for each in self.windows if each.equations is None or each is turn]
        unheard = (self._windows_heard() == 0) & (self.unsettled_m2 > 0)
        for _ in range(MOST_ROUNDS):
            self._adjust(stale)
            if (posterior := self._infer()) is None:
                self.memory, self.windows, self.observed_s = NormalEquations.zeros(len(self) * TERMS), [], 0.0
                return
            terms = np.where(unheard[:, None], self.terms, posterior.terms)
            change_m2 = (terms - self.terms) ** 2
            step_m2 = change_m2 @ _USUAL_EFFECT / _USUAL_EFFECT[0] + change_m2[:, CONSTANT]
            self.terms = terms
            self._take_spread(posterior)
            if step_m2.max() < SETTLED_M**2:
                break
            stale, self.unsettled_m2 = self.windows, np.maximum(self.unsettled_m2, step_m2)
        self.unsettled_m2 = np.where(unheard, self.unsettled_m2, step_m2 * (step_m2 > SETTLED_M**2))
        self._learn_spreads(self.windows[-1])

    def _take_spread(self, posterior: Posterior) -> None:
        self.covariance, self.with_alternatives = posterior.covariance, posterior.with_alternatives
        self.mistaken = posterior.mistaken

    def _without(self, equations: NormalEquations, column: int) -> NormalEquations:
        return of_antennas(equations, np.where(np.arange(len(self)) == column, -1, np.arange(len(self))), self.terms)

    def _forget_the_stale(self) -> None:
        """A move that is too small for one window to show, as while the station was down, shows in all of them."""
        live_s = WINDOW_S * sum(each.worth for each in self.windows)
        if self.observed_s > 2 * live_s:
            sigmas = self._score_moves(self._live(live_s), self.terms)[0]
            if sigmas.max() > STALE_SIGMAS:
                self.memory = self._without(self.memory, int(sigmas.argmax()))

    def _windows_heard(self) -> Ints:
        heard = [each.points.heard.any(axis=0) for each in self.windows]
        count: Ints = np.array(heard, bool).reshape(-1, len(self)).sum(axis=0)
        return count

    def _learn_spreads(self, newest: Window) -> None:
        """The scatter and the GPS clocks' straying by the newest window, and the patterns' size by MacKay's rule."""
        white_m2 = float(np.median(newest.points.variance_m2[newest.points.heard]))
        excess_m2 = (min(newest.variance_factor, 4.0) - 1) * (white_m2 + self.scatter_m2)
        worth = min(FIRST_SCATTER_WORTH + newest.redundancy * (self.observed_s / WINDOW_S - 1), SCATTER_MEMORY)
        self.scatter_m2 += excess_m2 * min(newest.redundancy / (newest.redundancy + worth), 0.5)
        self.scatter_m2 = float(np.clip(self.scatter_m2, *np.square(SCATTER_RANGE_M)))
        if newest.strayed_m2 is not None:
            gps_m2 = self.gps_m2 + np.nan_to_num(newest.strayed_m2 - self.gps_m2) / GPS_MEMORY_WINDOWS
            self.gps_m2 = np.clip(gps_m2, self._tracking.gps_agreement_m**2, MOST_GPS_STRAY_M**2)
        fixed = float((1 - self.covariance.diagonal().reshape(-1, TERMS)[:, PATTERN] / self.pattern_m2).sum())
        squares_m2 = float((self.terms[:, PATTERN] ** 2).sum()) + PATTERN_WORTH * FIRST_PATTERN_M**2
        self.pattern_m2 = squares_m2 / (max(fixed, 0.0) + PATTERN_WORTH)

    def _unlearn_spreads(self) -> None:
        """Wrong paths have widened them."""
        self.scatter_m2 = min(self.scatter_m2, FIRST_SCATTER_M**2)
        self.pattern_m2 = min(self.pattern_m2, FIRST_PATTERN_M**2)

    def _infer(self) -> Posterior | None:
        posterior = infer(self.equations(), self.sites, self.pattern_m2, self._tracking, self._labels)
        if posterior is None or not np.isfinite(posterior.terms.sum() + posterior.with_alternatives.sum()):
            return None
        self._labels = posterior.labels
        return posterior

    def _variances(self) -> Variances:
        """A GPS delay is let loose only at first: later, claims that strain GPS are more likely to be dragged."""
        own_m2 = self.covariance.diagonal().reshape(-1, TERMS)
        delay_m2 = own_m2[:, CONSTANT] * (self.observed_s <= ESTABLISHED_WINDOWS * WINDOW_S)
        return Variances(
            self.scatter_m2, self.gps_m2, delay_m2, self.terms_m2, float(own_m2[:, LEVEL].mean(axis=1).min())
        )

    def _adjust(self, windows: Sequence[Window]) -> None:
        antennas, variances = Antennas.of(self.sites, self.terms), self._variances()
        for window in windows:
            window.equations = adjust(window, antennas, self.terms, variances)

    def _find_move(self, window: Window) -> int | None:
        """Test the antenna whose move would best explain a new window, by fitting the window with it let loose."""
        if not self.observed_s or window.equations is None:
            return None
        sigmas, shift_m = self._score_moves(window.equations, self.terms)
        sigmas[self.unsettled_m2 > 0] = 0.0
        column = int(sigmas.argmax())
        if sigmas[column] < HINT_SIGMAS or length(shift_m[column]) < LEAST_MOVE_M / 3:
            return None
        # A move shifts most tracks from their claims. A claim that is much further off than the rest is no witness.
        apart_m = np.nan_to_num(length(window.points.claim - window.points.position))
        usual_m = np.median(apart_m[window.believed]) if window.believed.any() else 0.0
        trial = replace(window, believed=window.believed & (apart_m < 2 * usual_m + LEAST_MOVE_M))
        terms, variances = self.terms.copy(), self._variances()
        for _ in range(3):
            terms[column, LEVEL] = self.terms[column, LEVEL] + shift_m[column]
            variances.terms_m2[column] = max(float(length(shift_m[column])), LEAST_MOVE_M) ** 2
            sigmas, shift_m = self._score_moves(
                adjust(trial, Antennas.of(self.sites, terms), terms, variances), self.terms
            )
        distance_m = float(length(shift_m[column]))
        if sigmas[column] < max(MOVE_SIGMAS, sigmas.max()) or distance_m < LEAST_MOVE_M:
            return None
        remembered = self.is_remembered()[column]
        established = remembered or self._windows_heard()[column] >= ESTABLISHED_WINDOWS or column == self._last_moved
        self.start_over(column, self.terms[column, LEVEL] + shift_m[column], distance_m)
        window.equations, self._last_moved = None, column
        return column if established else None

    def _score_moves(self, equations: NormalEquations, terms: Floats) -> tuple[Floats, Floats]:
        """For each antenna, the move that best explains a window, given that all terms are uncertain, and its sigmas.

        With Σ their covariance, the move has the normal equations (I + Λ Σ)⁻¹ [Λ, η - Λ θ], in its own two rows.
        """
        level = (TERMS * np.arange(len(self))[:, None] + np.arange(2)).ravel()
        pull = equations.vector - equations.information @ terms.ravel()
        widened = np.eye(len(pull)) + equations.information @ self.covariance
        solved = solutions(widened, np.column_stack([equations.information[:, level], pull]))[level]
        each = np.arange(len(self))
        matrix = solved[:, :-1].reshape(len(self), 2, len(self), 2)[each, :, each] + 1e-10 * np.eye(2)
        pull = solved[:, -1].reshape(-1, 2)
        shift_m = np.nan_to_num(solutions(matrix, pull[:, :, None])[:, :, 0])
        return np.sqrt(np.fmax((shift_m * pull).sum(axis=1), 0.0)), shift_m


def _open(points: NormalPoints, gps_late_m: Floats, believed: Ints) -> Window | None:
    if not len(points):
        return None
    return Window(points, gps_late_m, np.isin(points.key, believed), points.position, np.zeros(len(gps_late_m) + 2))
