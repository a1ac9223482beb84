"""Explanations of paths that are wrong for some aircraft and not for others: the antenna's place, or a reflection.

A *sighting* is one aircraft's path, as some seconds of arrival times give it. Each explanation is a model

    path = h(aircraft, stated site + move + motion × ramp) + delay × in the sector + the clock at that look

whose cost is Σ w (L(r²/σ²) + ln σ) under Cauchy's loss L, plus Occam's factor for each of its unknowns. One aircraft's
sightings repeat their errors, and w counts them as the fewer that they are worth.
"""

from dataclasses import dataclass, replace

import numpy as np

from wamstation.base.antennas import HEIGHT, LEVEL, PLACE, TERMS, Antennas
from wamstation.base.arrays import Bools, Floats, Ints, Table, kernel, quantiles
from wamstation.base.geodesy import to_geodetic
from wamstation.estimate.diagnosis.comparison import UNKNOWN_COST, Cause, Comparison, Explanation
from wamstation.estimate.fitting.least_squares import DenseProblem, minimise
from wamstation.estimate.fitting.linear import inverses
from wamstation.estimate.fitting.losses import CAUCHY, SIGMAS_A_MEDIAN
from wamstation.estimate.hypotheses import CORRELATION_S
from wamstation.estimate.models.ranging import ROUGHNESS_M, paths
from wamstation.estimate.models.sectors import look_angles_deg
from wamstation.estimate.models.sites import rounding_m
from wamstation.settings import Site

# A sound antenna's site is this good.
SOUND_SITE_M = np.array([70.0, 70.0, 100.0])
# A wrong one may be anywhere that it still hears the same aircraft from.
WRONG_SITE_M = np.array([50_000.0, 50_000.0, 1500.0])
# A smaller delay, move or misfit than these is ordinary roughness.
LEAST_DELAY_M, LEAST_MOVE_M, LEAST_MISFIT_M = 100.0, 60.0, 100.0
# Nor is a move there at all until it is this many sigmas.
SHOWN_SIGMAS = 3.0
# A ridge or a building hides at most half the horizon.
WIDEST_DEG = 180.0
# A sector is taken to reach halfway to the nearest aircraft that is not late, and no further than these.
MARGIN_DEG, RISE_DEG = 20.0, 3.0
_FREE_M, _MOST_STEPS, _SETTLED_M = 1e6, 10, 5.0


@dataclass
class Sightings(Table):
    time_s: Floats  # of the look
    address: Ints
    position: Floats
    path_m: Floats  # give or take the clock
    variance_m2: Floats
    checked: Bools


def compare(sightings: Sightings, site: Site) -> Comparison:
    model = _Model(sightings, site)
    sound, placed = model.fit(model.sound_m), model.fit(WRONG_SITE_M)
    figures = {"level_sigmas": placed.sigmas(LEVEL), "up_sigmas": placed.sigmas(slice(HEIGHT, HEIGHT + 1))}
    figures |= dict(zip(("east_m", "north_m"), placed.state[LEVEL].tolist(), strict=True))
    figures["sigma_m"] = float(np.sqrt(placed.covariance.diagonal()[LEVEL].max()))
    return Comparison(
        [
            Explanation("sound", sound.cost),
            Explanation("site", placed.cost, figures),
            *_reflections(model, sound),
            *_motions(model),
            _unknown(model, placed),
        ]
    )


@dataclass(frozen=True)
class _Fit:
    cost: float
    state: Floats  # the move, then the unknowns of an explanation's own columns
    covariance: Floats
    residual_m: Floats

    def sigmas(self, part: slice) -> float:
        """How far some unknowns are from zero: √(xᵀ C⁻¹ x)."""
        return float(np.sqrt(self.state[part] @ inverses(self.covariance[part, part]) @ self.state[part]))


class _Model:
    def __init__(self, sightings: Sightings, site: Site) -> None:
        self.sightings, self._height_m = sightings, to_geodetic(sightings.position)[2]
        self.antenna = Antennas.of([site], np.zeros((1, TERMS)))
        self.sound_m = np.hypot(SOUND_SITE_M, rounding_m(site) * np.array([1, 1, 0]))
        self.variance_m2 = sightings.variance_m2 + ROUGHNESS_M**2
        self.times_s, look = np.unique(sightings.time_s, return_inverse=True)
        self._on_clock = 1.0 * (look[:, None] == np.arange(len(self.times_s)))
        _, first, aircraft, count = np.unique(
            sightings.address, return_index=True, return_inverse=True, return_counts=True
        )
        span_s = self.times_s[-1] - sightings.time_s[first]
        self.worth = np.minimum((1 + span_s / CORRELATION_S) / count, 1.0)[aircraft]
        length_m, self.by_place = self._paths(np.zeros(3))
        late_m = sightings.path_m - length_m - (sightings.path_m - length_m).min()
        self.excess_m = late_m - quantiles(look, late_m, len(self.times_s))[look]  # over the median of its look
        self._path_m = length_m + self.excess_m

    def weight(self, squares: Floats) -> Floats:
        """As a `Loss`."""
        weight: Floats = self.worth * CAUCHY.weight(squares)
        return weight

    def fit(self, site_m: Floats, columns: Floats | None = None, more_m2: Floats | float = 0.0) -> _Fit:
        """`site_m` are the prior sigmas of the move, and `columns` the Jacobian on further unknowns: (sightings, k)."""
        own = np.zeros((len(self.worth), 0)) if columns is None else columns
        linear, variance_m2 = np.hstack([own, self._on_clock]), self.variance_m2 + more_m2

        def model(state: Floats) -> tuple[Floats, Floats, Floats]:
            length_m, by_place = self._paths(state[PLACE])
            residual_m = self._path_m - length_m - linear @ state[PLACE.stop :]
            return residual_m, np.hstack([by_place, linear]), np.maximum(variance_m2, np.median(residual_m**2))

        prior_m = np.append(site_m, np.full(linear.shape[1], _FREE_M))
        problem, unknowns = DenseProblem(model, prior_m), slice(PLACE.stop + own.shape[1])
        minimise(problem, self, _MOST_STEPS, _SETTLED_M)
        state, covariance = problem.state[unknowns], problem.covariance[unknowns, unknowns]
        # Occam's factor. An unknown that is not a sound site's is given a prior as wide as it turned out large.
        sound_m2 = np.pad(self.sound_m, (0, own.shape[1])) ** 2
        width_m2 = sound_m2 + (state**2 + covariance.diagonal()) * (prior_m[unknowns] ** 2 > sound_m2)
        occam = (state**2 / width_m2 + np.log(width_m2 / covariance.diagonal())).sum() / 2
        return _Fit(self.cost(problem.residual, variance_m2) + occam, state, covariance, problem.residual)

    def cost(self, residual_m: Floats, variance_m2: Floats) -> float:
        return float(self.worth @ (CAUCHY.cost(residual_m**2 / variance_m2) + np.log(variance_m2) / 2))

    def _paths(self, move_m: Floats) -> tuple[Floats, Floats]:
        moved = replace(self.antenna, position=self.antenna.position + move_m @ self.antenna.axes[0])
        found = paths(self.sightings.position, self._height_m, np.zeros((len(self._height_m), 1), np.int64), moved)
        return found.length_m[:, 0], found.by_terms[:, 0, PLACE]


def _with_choice(cause: Cause, fit: _Fit, choices: float, **figures: float) -> Explanation:
    """An explanation that was the best of so many pays for that too."""
    return Explanation(cause, fit.cost + np.log(choices), figures)


def _motions(model: _Model) -> list[Explanation]:
    """It is on its way, or it has been moved since the look before."""
    found, time_s = [], model.sightings.time_s
    if len(model.times_s) > 1:
        for ramp in (time_s - time_s.max()) / np.ptp(time_s), -1.0 * (time_s < time_s.max()):
            fit = model.fit(WRONG_SITE_M, model.by_place[:, :2] * ramp[:, None])
            if np.hypot(*fit.state[PLACE.stop :]) > LEAST_MOVE_M and fit.sigmas(slice(PLACE.stop, None)) > SHOWN_SIGMAS:
                found.append(_with_choice("motion", fit, len(model.times_s)))
    return found


def _unknown(model: _Model, placed: _Fit) -> Explanation | None:
    """Wherever the antenna is, each aircraft's path is wrong in its own way."""
    misfit_m = SIGMAS_A_MEDIAN * float(np.quantile(abs(placed.residual_m), 0.7))
    if misfit_m < LEAST_MISFIT_M:
        return None
    fits = [model.fit(site_m, more_m2=misfit_m**2) for site_m in (model.sound_m, WRONG_SITE_M)]
    return Explanation("unknown", min(fit.cost for fit in fits) + UNKNOWN_COST / 2, {"misfit_m": misfit_m})


def _reflections(model: _Model, sound: _Fit) -> list[Explanation | None]:
    """Aircraft between two bearings, and below some elevation, are all late by about the same.

    The sector is sought from the stated site and from the sound one, which may already have taken up much of it.
    """
    bearing_deg, elevation_deg = look_angles_deg(model.sightings.position, model.antenna.position, model.antenna.axes)
    order, weight = np.argsort(bearing_deg), model.worth / model.variance_m2
    sectors = {
        _latest_sector(residual_m[order], weight[order], bearing_deg[order], elevation_deg[order])
        for residual_m in (model.excess_m, sound.residual_m)
    }
    return [
        _reflection(model, order[(first + np.arange(count)) % len(order)], top_deg, bearing_deg, elevation_deg)
        for first, count, top_deg in sorted(sectors)
    ]


def _reflection(
    model: _Model, run: Ints, top_deg: float, bearing_deg: Floats, elevation_deg: Floats
) -> Explanation | None:
    """`run` are the sightings between the sector's bearings, clockwise."""
    address, between = model.sightings.address, np.isin(np.arange(len(bearing_deg)), run)
    inside = between & (elevation_deg <= top_deg)
    if not inside.any() or inside.all():
        return None
    fit = model.fit(model.sound_m, column := inside[:, None].astype(float))
    # The detour may differ from one aircraft to the next.
    if (spread_m := SIGMAS_A_MEDIAN * np.median(abs(fit.residual_m[inside]))) > 2 * ROUGHNESS_M:
        fit = min(fit, model.fit(model.sound_m, column, inside * spread_m**2), key=lambda each: each.cost)
    if (delay_m := float(fit.state[-1])) < LEAST_DELAY_M:
        return None
    from_deg, to_deg = bearing_deg[run[0]], bearing_deg[run[-1]]
    prompt_deg = bearing_deg[~between & (elevation_deg <= top_deg + RISE_DEG)]
    before_deg, after_deg = (
        np.min(each % 360 / 2, initial=MARGIN_DEG) for each in (from_deg - prompt_deg, prompt_deg - to_deg)
    )
    return _with_choice(
        "reflection",
        fit,
        len(np.unique(address)) ** 2,
        from_deg=(from_deg - before_deg) % 360,
        width_deg=(to_deg - from_deg) % 360 + before_deg + after_deg,
        top_deg=top_deg + np.min((elevation_deg[between & ~inside] - top_deg) / 2, initial=RISE_DEG),
        delay_m=delay_m,
        aircraft=min(len(np.unique(address[each])) for each in (inside, ~inside)),
    )


def warm_up() -> None:
    """No rehearsal has a receiver to look at."""
    _latest_sector(*np.ones((4, 1)))


@kernel
def _latest_sector(
    residual_m: Floats, weight: Floats, bearing_deg: Floats, elevation_deg: Floats
) -> tuple[int, int, float]:
    """The run of sightings, in order of bearing, and the elevation under which they are most surely late.

    That maximises (Σ w r̃)² / (Wᵢ (1 - Wᵢ / W)), over those inside, whose weights sum to Wᵢ.
    """
    count, total, mean_m = len(weight), 0.0, 0.0
    for i in range(count):
        total, mean_m = total + weight[i], mean_m + weight[i] * residual_m[i]
    best, best_first, best_count, best_top_deg, mean_m = 0.0, 0, 0, 0.0, mean_m / total
    for top in range(count):
        for first in range(count if residual_m[top] > mean_m else 0):
            if residual_m[first] <= mean_m or elevation_deg[first] > elevation_deg[top]:
                continue
            inside = late_m = 0.0
            for length in range(count - 1):
                i = first + length - count * (first + length >= count)
                if (bearing_deg[i] - bearing_deg[first]) % 360 > WIDEST_DEG:
                    break
                if elevation_deg[i] <= elevation_deg[top]:
                    inside, late_m = inside + weight[i], late_m + weight[i] * (residual_m[i] - mean_m)
                    score = late_m * abs(late_m) / (inside * (1 - inside / total) + 1e-12)
                    if score > best or (score == best and elevation_deg[top] < best_top_deg):
                        best, best_first, best_count, best_top_deg = score, first, length + 1, elevation_deg[top]
    return best_first, best_count, best_top_deg
