"""Searches for the other place from which an aircraft's frames would arrive at nearly the same times."""

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Floats, Ints, kernel
from wamstation.base.geodesy import EARTH_RADIUS_M, local_axes, to_geodetic

# A search that ends this near the aircraft has found the aircraft.
_SAME_M = 150.0
_ITERATIONS = 15


def find_mirrors(position: Floats, receiver: Ints, weight: Floats, miss_m: Floats, antennas: Antennas) -> Floats:
    """For each aircraft: east and north to its best rival, or NaN; then the weighted squares there, and here.

    `miss_m` is each measured path less the model's at `position`.
    """
    axes = local_axes(*to_geodetic(position)[:2])
    return _search((antennas.position[receiver] - position[:, None]) @ axes.mT, np.array(weight), np.array(miss_m))


@kernel
def _descend(site: Floats, weight: Floats, path_m: Floats, x: float, y: float) -> tuple[float, float, float]:
    """Damped Gauss-Newton at constant height. Returns the place, and the weighted squares that are left."""
    best, best_x, best_y, step_x, step_y = np.inf, x, y, 0.0, 0.0
    for _ in range(_ITERATIONS):
        z = -(x * x + y * y) / (2 * EARTH_RADIUS_M)
        total = sr = su = sv = rr = ru = rv = uu = uv = vv = 0.0
        for i in range(len(weight)):
            if weight[i] > 0:
                range_m = np.sqrt((x - site[i, 0]) ** 2 + (y - site[i, 1]) ** 2 + (z - site[i, 2]) ** 2)
                w, r, u, v = weight[i], path_m[i] - range_m, (x - site[i, 0]) / range_m, (y - site[i, 1]) / range_m
                total, sr, su, sv = total + w, sr + w * r, su + w * u, sv + w * v
                rr, ru, rv = rr + w * r * r, ru + w * r * u, rv + w * r * v
                uu, uv, vv = uu + w * u * u, uv + w * u * v, vv + w * v * v
        squares = rr - sr * sr / total
        if squares < best:
            best, best_x, best_y = squares, x, y
            ru, rv, uv = ru - sr * su / total, rv - sr * sv / total, uv - su * sv / total
            uu, vv = uu - su * su / total + 1e-9 * total, vv - sv * sv / total + 1e-9 * total
            step_x, step_y = (vv * ru - uv * rv) / (uu * vv - uv * uv), (uu * rv - uv * ru) / (uu * vv - uv * uv)
        else:
            step_x, step_y = step_x / 3, step_y / 3
        if step_x * step_x + step_y * step_y < 25.0:
            break
        x, y = best_x + step_x, best_y + step_y
    return best_x, best_y, best


@kernel
def _search(site: Floats, weight: Floats, miss_m: Floats) -> Floats:
    """Begin from the aircraft's reflections in the lines between its three best receivers."""
    out, path_m, best = np.full((len(site), 4), np.nan), np.empty(site.shape[1]), np.empty(3, np.int64)
    for r in range(len(site)):
        for i in range(len(path_m)):
            path_m[i] = np.sqrt(site[r, i, 0] ** 2 + site[r, i, 1] ** 2 + site[r, i, 2] ** 2) + miss_m[r, i]
        best[:] = -1
        for rank in range(3):
            for i in range(len(path_m)):
                unused = weight[r, i] > 0 and i != best[0] and i != best[1]
                if unused and (best[rank] < 0 or weight[r, i] > weight[r, best[rank]]):
                    best[rank] = i
        if best[2] < 0:
            continue
        own_x, own_y, out[r, 3] = _descend(site[r], weight[r], path_m, 0.0, 0.0)
        for pair in range(3):
            a, b = site[r, best[pair]], site[r, best[(pair + 1) % 3]]
            normal_x, normal_y = b[1] - a[1], a[0] - b[0]
            reach = 2 * (a[0] * normal_x + a[1] * normal_y) / (normal_x**2 + normal_y**2 + 1.0)
            x, y, squares = _descend(site[r], weight[r], path_m, reach * normal_x, reach * normal_y)
            if (x - own_x) ** 2 + (y - own_y) ** 2 > _SAME_M**2 and not squares >= out[r, 2]:
                out[r, 0], out[r, 1], out[r, 2] = x, y, squares
    return out
