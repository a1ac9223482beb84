"""Searches for an aircraft's *mirror*: the other place from which its frames would arrive at nearly the same times."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import TERMS, AntennaArrays, Antennas
from wamstation.base.arrays import Floats, Ints, apply, kernel
from wamstation.base.geodesy import (
    BEYOND_HORIZON_M,
    EARTH_RADIUS_M,
    at_height,
    local_axes,
    radio_horizon_m,
    to_geodetic,
)
from wamstation.estimate.models.kinematics import LEVEL, axes_at
from wamstation.estimate.models.ranging import path

# A search that ends this near the aircraft has found the aircraft.
SAME_PLACE_M = 150.0
# A mirror that is nearer than this is hard to tell from its track. A valley is flat while it misses by less than this.
NEAR_M, VALLEY_MISFIT_M = 1000.0, 60.0
DESCENTS, _MOST_STEPS, _SETTLED_M = 5, 25, 5.0
# The grid for a start far out: shares of a receiver's reach, and unit vectors.
_FAR_SHARES = 0.3, 0.6
_FAR_BEARINGS = np.array([(np.sin(angle), np.cos(angle)) for angle in np.radians(np.arange(0, 360, 5))])

# An aircraft's position, height and local axes. Then east and north to its best receiver, and how far that can hear.
_Origin = tuple[Floats, float, Floats, float, float, float]


@dataclass
class Mirrors:
    """Where each descent from an aircraft ended. All is NaN for one that found nothing new."""

    apart_m: Floats  # (aircraft, DESCENTS, 2): east and north to it
    misfit_m2: Floats  # by how much Σ r̃² is larger there, with the weights scaled to a mean of 1

    def chosen(self, cost: Floats) -> tuple[Floats, Floats]:
        """`apart_m` and `misfit_m2` of each aircraft's mirror of least cost."""
        best = np.arange(len(cost)), np.nan_to_num(cost, nan=np.inf).argmin(axis=1)
        return self.apart_m[best], self.misfit_m2[best]

    def best(self) -> tuple[Floats, Floats]:
        return self.chosen(self.misfit_m2)


def displaced(position: Floats, apart_m: Floats) -> Floats:
    """The place at the same height that is so far east and north."""
    return at_height(position + apply(axes_at(position)[..., LEVEL, :].mT, apart_m), to_geodetic(position)[2])


def find_mirrors(
    position: Floats, receiver: Ints, weight: Floats, antennas: Antennas, residual_m: Floats | float = 0.0
) -> Mirrors:
    """`receiver`, `weight` and the paths' `residual_m` at `position` are (aircraft, receivers). A weight may be 0.

    Where there are residuals, the last descent is from `position` itself.
    """
    lat, lon, height_m = to_geodetic(position)
    found, reach_m = np.full((len(position), DESCENTS, 3), np.nan), radio_horizon_m(height_m) + BEYOND_HORIZON_M
    measured = receiver.copy(), weight.copy(), residual_m + 0 * weight
    _search(position.copy(), height_m, reach_m, local_axes(lat, lon), antennas.arrays, *measured, found)
    return Mirrors(found[..., :2], found[..., 2] * ((weight > 0).sum(axis=1) / weight.sum(axis=1))[:, None])


@kernel
def _search(
    position: Floats,
    height_m: Floats,
    reach_m: Floats,
    axes: Floats,
    antennas: AntennaArrays,
    receiver: Ints,
    weight: Floats,
    residual_m: Floats,
    found: Floats,
) -> None:
    """Descend from the two places that fit the three most widely spread receivers, and from two more.

    One is the aircraft's reflection in their longest line, since the algebra fails if they stand in one. The other is
    far out: paths from near one receiver can differ just as those from a great distance do.
    """
    path_m, by_terms, site = np.empty(receiver.shape[1]), np.empty(TERMS), np.empty((receiver.shape[1], 3))
    starts = np.empty((DESCENTS - 1, 2))
    for r in range(len(position)):
        p = position[r]
        if (weight[r] > 0).sum() < 3:
            continue
        for i in range(len(path_m)):
            path_m[i] = residual_m[r, i] + path(p[0], p[1], p[2], height_m[r], antennas, receiver[r, i], by_terms)[0]
            site[i] = 0.0
            for k in range(3):
                for axis in range(3):
                    site[i, axis] += axes[r, axis, k] * (antennas[0][receiver[r, i], k] - p[k])
        near_x, near_y, _ = site[weight[r].argmax()]
        origin = p, height_m[r], axes[r], near_x, near_y, max(reach_m[r], 1.2 * np.hypot(near_x, near_y))
        own_x, own_y, own_squares = _descend(origin, antennas, receiver[r], weight[r], path_m, 0.0, 0.0, 0.0)
        measured = np.count_nonzero(residual_m[r]) > 0
        if measured:
            found[r, -1, 0], found[r, -1, 1], found[r, -1, 2] = own_x, own_y, 0.0
        _roots_and_reflection(site, weight[r], path_m, starts)
        starts[-1] = _far_out(site, weight[r], path_m, near_x, near_y, reach_m[r])
        for start in range(DESCENTS - 1):
            x, y = starts[start]
            if not np.hypot(x - own_x, y - own_y) > SAME_PLACE_M:
                continue
            beyond_m = np.hypot(x, y) / 2
            x, y, squares = _descend(origin, antennas, receiver[r], weight[r], path_m, x, y, 0.0)
            if np.hypot(x - own_x, y - own_y) < SAME_PLACE_M and start == 2 and beyond_m > NEAR_M and measured:
                # It came back along a valley. The far part of that is a rival too, if it nearly fits.
                far = _descend(
                    origin, antennas, receiver[r], weight[r], path_m, starts[start, 0], starts[start, 1], beyond_m
                )
                if far[2] - own_squares < VALLEY_MISFIT_M**2 * weight[r].mean():
                    x, y, squares = far
            new = np.hypot(x - own_x, y - own_y) > SAME_PLACE_M
            for before in range(start):
                new &= not np.hypot(x - found[r, before, 0], y - found[r, before, 1]) < SAME_PLACE_M
            if new:
                found[r, start, 0], found[r, start, 1], found[r, start, 2] = x, y, squares - own_squares


@kernel
def _roots_and_reflection(site: Floats, weight: Floats, path_m: Floats, starts: Floats) -> None:
    """Fill in the first three `starts`. On a plane, with t the path to the first receiver a, each of the others gives

        |x - s|² + h² = (t + δ)²,    less a's own equation:    2 s · x = |s|² + h² - hₐ² - δ² - 2 δ t

    So x = u + v t, and a's equation is then a quadratic in t.
    """
    heard, east, north = weight > 0, site[:, 0], site[:, 1]
    a = (heard * np.hypot(east - east[weight.argmax()], north - north[weight.argmax()])).argmax()
    east, north, more_m = east - east[a], north - north[a], path_m - path_m[a]
    b = (heard * np.hypot(east, north)).argmax()
    area = east[b] * north - north[b] * east
    c = (heard * np.abs(area)).argmax()
    known = (east**2 + north**2 + site[:, 2] ** 2 - site[a, 2] ** 2 - more_m**2) / 2
    ux, uy = (north[c] * known[b] - north[b] * known[c]) / area[c], (east[b] * known[c] - east[c] * known[b]) / area[c]
    vx = (north[b] * more_m[c] - north[c] * more_m[b]) / area[c]
    vy = (east[c] * more_m[b] - east[b] * more_m[c]) / area[c]
    square, half, constant = vx**2 + vy**2 - 1, ux * vx + uy * vy, ux**2 + uy**2 + site[a, 2] ** 2
    for k in range(2):
        t = ((2 * k - 1) * np.sqrt(max(half**2 - square * constant, 0.0)) - half) / square
        starts[k] = (site[a, 0] + ux + vx * t, site[a, 1] + uy + vy * t) if t > 0 else (np.nan, np.nan)
    reach = 2 * (site[a, 0] * north[b] - site[a, 1] * east[b]) / (east[b] ** 2 + north[b] ** 2 + 1.0)
    starts[2] = reach * north[b], -reach * east[b]


@kernel
def _far_out(
    site: Floats, weight: Floats, path_m: Floats, near_x: float, near_y: float, reach_m: float
) -> tuple[float, float]:
    """The point of a coarse polar grid with the least Σ w r̃², on a flat Earth. `site` is (receivers, 3)."""
    best, best_x, best_y = np.inf, near_x, near_y
    for share in _FAR_SHARES:
        for east, north in _FAR_BEARINGS:
            x, y = near_x + share * reach_m * east, near_y + share * reach_m * north
            total = mean_m = squares = 0.0
            for i in range(len(weight)):
                r = path_m[i] - np.sqrt((x - site[i, 0]) ** 2 + (y - site[i, 1]) ** 2)
                total, mean_m, squares = total + weight[i], mean_m + weight[i] * r, squares + weight[i] * r * r
            if (squares := squares - mean_m**2 / total) < best:
                best, best_x, best_y = squares, x, y
    return best_x, best_y


@kernel
def _descend(
    origin: _Origin,
    antennas: AntennaArrays,
    receiver: Ints,
    weight: Floats,
    path_m: Floats,
    x: float,
    y: float,
    beyond_m: float,
) -> tuple[float, float, float]:
    """Minimise Σ w r̃² over east x and north y, at constant height, within reach and `beyond_m` from the aircraft.

    Returns the place and that sum.

    This is Gauss-Newton with backtracking, compiled: it runs four times a second for each exposed track, which through
    `least_squares.minimise` would be a tenth of a small station's CPU.
    """
    (p, height_m, axes, near_x, near_y, reach_m), by_terms = origin, np.empty(TERMS)
    east, north, up = axes[0], axes[1], axes[2]
    best, best_x, best_y, step_x, step_y = np.inf, x, y, 0.0, 0.0
    for _ in range(_MOST_STEPS):
        shrink = min(reach_m / np.hypot(x - near_x, y - near_y), 1.0)
        x, y = near_x + (x - near_x) * shrink, near_y + (y - near_y) * shrink
        z = -(x * x + y * y) / (2 * EARTH_RADIUS_M)
        px = p[0] + x * east[0] + y * north[0] + z * up[0]
        py = p[1] + x * east[1] + y * north[1] + z * up[1]
        pz = p[2] + x * east[2] + y * north[2] + z * up[2]
        total = sr = su = sv = rr = ru = rv = uu = uv = vv = 0.0  # weighted sums of residual r and gradient (u, v)
        for i in range(len(weight)):
            w = weight[i]
            if w > 0:
                model_m, gx, gy, gz = path(px, py, pz, height_m, antennas, receiver[i], by_terms)
                r, u = path_m[i] - model_m, gx * east[0] + gy * east[1] + gz * east[2]
                v = gx * north[0] + gy * north[1] + gz * north[2]
                total, sr, su, sv = total + w, sr + w * r, su + w * u, sv + w * v
                rr, ru, rv = rr + w * r * r, ru + w * r * u, rv + w * r * v
                uu, uv, vv = uu + w * u * u, uv + w * u * v, vv + w * v * v
        squares = rr - sr * sr / total
        if squares < best and x * x + y * y >= beyond_m**2:
            best, best_x, best_y = squares, x, y
            ru, rv, uv = ru - sr * su / total, rv - sr * sv / total, uv - su * sv / total
            uu, vv = uu - su * su / total + 1e-9 * total, vv - sv * sv / total + 1e-9 * total
            step_x, step_y = (vv * ru - uv * rv) / (uu * vv - uv * uv), (uu * rv - uv * ru) / (uu * vv - uv * uv)
        else:
            step_x, step_y = step_x / 3, step_y / 3
        if step_x * step_x + step_y * step_y < _SETTLED_M**2:
            break
        x, y = best_x + step_x, best_y + step_y
    return best_x, best_y, best
