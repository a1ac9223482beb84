"""From tracks to the positions that are published: each with its error budget, and held against its ADS-B."""

from dataclasses import dataclass, replace

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Floats, Ints, apply, find
from wamstation.base.geodesy import local_axes, to_ecef, to_geodetic
from wamstation.decode.fields import Field
from wamstation.estimate.adsb.grade import Grade, Samples, is_offered
from wamstation.estimate.adsb.integrity import Checks, Integrity
from wamstation.estimate.budget import ErrorBudget
from wamstation.estimate.context import Context
from wamstation.estimate.fitting.linear import inverses
from wamstation.estimate.fitting.mirror_search import displaced
from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.estimate.hypotheses import MISLEADING_RADII
from wamstation.estimate.models.coverage import middle_of
from wamstation.estimate.models.kinematics import LEVEL, POSITION, UP, VELOCITY, axes_at
from wamstation.estimate.models.ranging import paths
from wamstation.estimate.receivers.quality import Quality
from wamstation.estimate.result import Positions
from wamstation.estimate.survey.consider import Consider
from wamstation.estimate.survey.sensitivity import Geometry, Sensitivity
from wamstation.estimate.tracks import assessing
from wamstation.estimate.tracks.table import Tracks

# A track's consider covariance is kept for the first of these, unless its sites or their survey change. One that is
# this small is of a sound geometry, which changes slowly, and is kept for the second.
KEPT_FOR_S, SMALL_M = (3, 12), 30.0
# Past this many, one site more or less makes little difference.
MANY_SITES = 6
# Within a radius as small as this, the geometry hardly changes.
LINEAR_M = 400.0


def error_budget(positions: Positions, row: int, antennas: Antennas) -> dict[str, float]:
    """That of one position, with its horizontal DOP: √tr (Ũᵀ Ũ)⁻¹, for centred gradients Ũ of shape (receivers, 2)."""
    lat, lon, height_m = positions.lat[row], positions.lon[row], positions.height_m[row]
    receiver = positions.receivers[row]
    gradient = paths(to_ecef(lat, lon, height_m)[None], np.array([height_m]), receiver[None], antennas).by_position[0]
    level, dop = gradient[receiver >= 0] @ local_axes(lat, lon)[LEVEL].T, np.inf
    if len(level) >= FIXING_SITES:
        level -= level.mean(axis=0)
        dop = float(np.sqrt(abs(np.trace(inverses(level.T @ level)))))
    return positions.budget.of_track(row, dop)


@dataclass(frozen=True)
class Assessment:
    """The tracks that are fit to publish."""

    rows: Ints
    position: Floats
    velocity: Floats  # east, north, up
    budget: ErrorBudget
    checks: Checks


class Assessor:
    """Of one table of tracks. `integrity` is None for aircraft that have no ADS-B to check."""

    def __init__(
        self, context: Context, tracks: Tracks, quality: Quality, consider: Consider, integrity: Integrity | None
    ) -> None:
        self._tracks, self._roster, self._quality, self._consider = tracks, context.roster, quality, consider
        self._integrity, self._max_r95_m, self.grade = integrity, context.tracking.max_r95_m, Grade()
        self._kept_ids, self._kept_m2 = np.zeros(0, np.int64), np.zeros((0, 2, 2, 2))
        self._kept_s, self._revision = -np.inf, -1

    def assess(self, now_s: float, more_scatter_m2: Floats | float = 0.0) -> Assessment:
        """Follow the alternatives, find each radius, and check the ADS-B of the tracks whose radius is small enough."""
        tracks, state = self._tracks, self._tracks.imm.mixture_mean()
        axes = axes_at(state[:, POSITION])
        velocity = apply(axes, state[:, VELOCITY])
        velocity[:, UP] = apply(axes, tracks.velocity)[:, UP]  # only the joint filter can tell a climb from the weather

        budget = ErrorBudget.modelled(
            tracks, axes[:, LEVEL], velocity[:, LEVEL], self._consider_m2(more_scatter_m2, now_s)
        )
        assessing.watch(tracks, self._roster, self._quality.variance_m2(), budget.total_m2(), now_s)
        budget.mirror = tracks.alternatives.covariance_m2() + self._further_out_m2(budget, now_s)
        modelled_m, unchecked = budget.r95_m(), tracks.life.site_count <= FIXING_SITES
        budget.scale = self.grade.scale(modelled_m, unchecked)
        r95_m = budget.r95_m()
        # A track that has just lost its network has lost most of its error budget too, and is about to end.
        rows = np.flatnonzero(tracks.life.confirmed & (tracks.life.network >= 0) & (r95_m <= self._max_r95_m))

        life, checks = tracks.life.take(rows), Checks.none(len(rows))
        if self._integrity:
            checks = self._integrity.check(life.key, state[rows], axes[rows, UP], modelled_m[rows], now_s)
            self._integrity.hold_out(life.key[checks.honest], is_offered(life, now_s)[checks.honest])
            kinds = unchecked[rows], ~checks.unproven, find(self._integrity.held_out, life.key) >= 0
            samples = Samples(life.key, checks.distance_m, r95_m[rows], modelled_m[rows], *kinds)
            self.grade.note(samples.take(checks.honest), self._integrity.unbelieved, now_s)
        return Assessment(rows, state[rows, POSITION], velocity[rows], budget.take(rows), checks)

    def publish(self, assessed: Assessment, now_s: float) -> Positions:
        """It changes no state."""
        tracks, rows, (lat, lon, height_m) = self._tracks, assessed.rows, to_geodetic(assessed.position)
        life, reported = tracks.life.take(rows), tracks.reported.take(rows)
        receiver, fields = tracks.joint.links.used_since(tracks.life.lately_s(now_s))[rows], reported.current(now_s)
        fields[:, Field.ON_GROUND] = tracks.on_ground(self._roster, now_s)[rows]
        return Positions(
            address=life.address,
            track_id=life.track_id,
            lat=lat,
            lon=lon,
            height_m=height_m,
            velocity=assessed.velocity,
            budget=assessed.budget,
            updated_s=life.updated_s,
            fixed_s=life.fixed_s,
            aided=life.is_aided(),
            coasting=life.is_coasting(now_s),
            altitude_m=reported.current_altitude_m(now_s),
            refuted=reported.refuted,
            fields=fields,
            heard_s=reported.heard_s,
            receivers=np.where(self._quality.kept_out[receiver], -1, receiver),
            adsb=assessed.checks,
        )

    def _further_out_m2(self, budget: ErrorBudget, now_s: float) -> Floats:
        """What the linear model leaves out. Far from its receivers, a track's DOP grows along its own error.

        An aircraft that is d further out is d / √(σ σ′) sigmas away, where σ′ is the sigma there. So the radius is

            r′ = r √(σ′ / σ),    at d = MISLEADING_RADII r′

        which two rounds find, or show to have no bound.
        """
        tracks, total_m2, r95_m = self._tracks, budget.total_m2(), budget.r95_m()
        if not len(rows := np.flatnonzero((r95_m > LINEAR_M) & (r95_m < self._max_r95_m))):
            return np.zeros(total_m2.shape)
        geometry, antennas = Geometry.of(tracks, self._quality.variance_m2(), now_s).take(rows), self._roster.antennas
        position, along = geometry.position, np.linalg.eigh(total_m2[rows])[1][:, :, -1]
        outwards_m = apply(axes_at(position)[:, LEVEL], position - middle_of(geometry.receiver, antennas))
        along *= np.sign((along * outwards_m).sum(axis=1))[:, None]

        def variance_m2(distance_m: Floats) -> Floats:
            there = replace(geometry, position=displaced(position, along * distance_m[:, None]))
            return np.asarray(np.trace(Sensitivity(there, antennas).covariance[:, LEVEL, LEVEL], axis1=1, axis2=2))

        here_m2, times = variance_m2(0 * r95_m[rows]), np.ones(len(tracks))
        for _ in range(2):
            times[rows] = np.fmax(variance_m2(MISLEADING_RADII * r95_m[rows] * times[rows]) / here_m2, 1.0) ** 0.25
        return (times**2 - 1)[:, None, None] * total_m2

    def _consider_m2(self, more_scatter_m2: Floats | float, now_s: float) -> Floats:
        """The consider covariance of each track, worked out anew only where it may have changed."""
        tracks, consider = self._tracks, self._consider
        consider.refresh(now_s)
        sites = np.minimum(tracks.life.site_count, MANY_SITES + 1)
        ids = tracks.life.track_id * (MANY_SITES + 2) + sites
        consider_m2 = np.append(self._kept_m2, np.full((1, 2, 2, 2), np.nan), axis=0)[find(self._kept_ids, ids)]
        revised = np.append(consider.revised, 0)[tracks.joint.links.receiver].max(axis=1) > self._revision
        stale = np.isnan(consider_m2[:, 0, 0, 0]) | revised
        if now_s >= self._kept_s + KEPT_FOR_S[0]:
            in_turn = (tracks.life.track_id + now_s // KEPT_FOR_S[0]) % (KEPT_FOR_S[1] // KEPT_FOR_S[0]) == 0
            self._kept_s, stale = now_s, stale | in_turn | (np.einsum("rpii->r", consider_m2) > SMALL_M**2)
        if len(rows := np.flatnonzero(stale)):
            consider_m2[rows] = consider.position_m2(tracks, rows, more_scatter_m2, now_s)
        order = np.argsort(ids)
        self._kept_ids, self._kept_m2, self._revision = ids[order], consider_m2[order], consider.revision
        return consider_m2
