"""Which receivers would hear an aircraft, and how well: over a smooth Earth, or as they have been measured."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from wamstation.base.antennas import TERMS, Antennas
from wamstation.base.arrays import Floats, Ints, Table, apply
from wamstation.base.geodesy import length, local_axes, radio_horizon_m, to_ecef
from wamstation.estimate.joint.links import COUNT_MEMORY_S
from wamstation.estimate.receivers.quality import NOISE_AT_FIRST_M
from wamstation.estimate.survey.learnt import LearntAntenna
from wamstation.estimate.survey.reach import HEARD, MISSED, level_of, sector_of, unknown_ranges_m
from wamstation.settings import Site

# The ground is taken to be a mast's height under the lowest antenna within this distance.
SAME_GROUND_M, MAST_M = 100_000.0, 10.0
# Few receivers decode a transponder from further away.
USUAL_RANGE_M = 400_000.0
# An aircraft without ADS-B sends so many frames under radar cover, and a receiver in range decodes this share.
FRAMES_PER_S, USUAL_SHARE = 4.0, 0.6


@dataclass
class Sights(Table):
    """A row for each place and receiver that hears it, in order of place."""

    place: Ints
    receiver: Ints
    gradient: Floats  # of the path, on east, north, up and the time of emission: (sights, 4)
    weight: Floats  # as `Links.weight` would have it


class Listeners:
    def __init__(self, sites: list[Site], measured: dict[str, LearntAntenna]) -> None:
        self.sites, self.antennas = sites, Antennas.of(sites, np.zeros((len(sites), TERMS)))
        self._tree, height_m = KDTree(self.antennas.position), self.antennas.height_m
        near = self._tree.query_ball_point(self.antennas.position, SAME_GROUND_M)
        self._ground_m = np.array([height_m[each].min() for each in near]) - MAST_M

        known = [measured.get(site.name) for site in sites]
        noise_m = np.array([each.noise_m if each else NOISE_AT_FIRST_M for each in known])
        share = np.array([(each and each.heard_share) or USUAL_SHARE for each in known])
        self._weight = COUNT_MEMORY_S * FRAMES_PER_S * share / noise_m**2
        ranges_m = np.array([each.ranges_m if each else unknown_ranges_m() for each in known])
        # What is heard low down is heard higher up, and what is missed high up is missed lower down.
        self._heard_m = np.maximum.accumulate(ranges_m[:, HEARD], axis=1)
        self._missed_m = np.minimum.accumulate(ranges_m[:, MISSED, ::-1], axis=1)[:, ::-1]

    def ranges_m(self, height_m: float) -> Floats:
        """How far each hears at this height: (receivers, sectors). Between its two bounds the smooth Earth stands."""
        sight_m = radio_horizon_m(height_m - self._ground_m) + radio_horizon_m(self.antennas.height_m - self._ground_m)
        smooth_m = np.where(height_m > self._ground_m, np.minimum(sight_m, USUAL_RANGE_M), 0.0)[:, None]
        level = level_of(np.array([height_m]))[0]
        ranges_m: Floats = np.maximum(np.minimum(smooth_m, self._missed_m[:, level]), self._heard_m[:, level])
        return ranges_m

    def sights(self, lat: Floats, lon: Floats, height_m: float) -> Sights:
        position, ranges_m = to_ecef(lat, lon, height_m), self.ranges_m(height_m)
        near = KDTree(position).sparse_distance_matrix(self._tree, ranges_m.max(), output_type="ndarray")
        place, receiver = np.divmod(np.sort(near["i"].astype(np.int64) * len(self.sites) + near["j"]), len(self.sites))
        line_m = position[place] - self.antennas.position[receiver]
        east_m, north_m, _ = apply(self.antennas.axes[receiver], line_m).T
        heard = length(line_m) < ranges_m[receiver, sector_of(east_m, north_m)]
        place, receiver, line_m = place[heard], receiver[heard], line_m[heard]
        direction = apply(local_axes(lat, lon)[place], line_m) / np.maximum(length(line_m), 1.0)[:, None]
        return Sights(place, receiver, np.column_stack([direction, np.ones(len(place))]), self._weight[receiver])
