"""The error budget: why a track has its radius. `r95_m` holds 95 % of a Gaussian whose covariance is

    scale² × (tracking + clocks + altimeter + time_tag + antennas + mirror)

`wamstation replay DIR --budget ICAO` prints it for a track.
"""

from dataclasses import dataclass, fields

import numpy as np

from wamstation.base.arrays import Floats, Table, outer
from wamstation.base.geodesy import radius95_m
from wamstation.estimate.tracks.table import Tracks

# The time tag is the host's clock less the least delay of any feed, which is not zero.
TIME_SIGMA_S = 0.013
# A mixture of modes has heavier tails than the Gaussian that r95 is worked out for, most of all as a turn begins.
MIXTURE_TAILS = 1.1


@dataclass
class ErrorBudget(Table):
    """Each part is a covariance east and north, in m², of shape (tracks, 2, 2)."""

    tracking: Floats  # timing noise and manoeuvres: the IMM's own, times MIXTURE_TAILS
    clocks: Floats  # G C Gᵀ, from the joint filter
    altimeter: Floats  # the height h that its altitude stands for: cov(p, h) cov(h, p) / var(h)
    time_tag: Floats  # TIME_SIGMA_S² v vᵀ, along the track
    antennas: Floats  # sites, delays and scatter, directly and by way of the clocks: `survey/consider.py`
    mirror: Floats  # the other places that are not ruled out: `tracks/alternatives.py`
    scale: Floats  # (tracks,): what the distances to honest ADS-B make of such radii. See `adsb/grade.py`

    @staticmethod
    def modelled(tracks: Tracks, level: Floats, velocity: Floats, consider_m2: Floats) -> "ErrorBudget":
        """With no mirror or scale yet. `level` is east and north, (tracks, 2, 3), and `velocity` is along those.

        `consider_m2` is as `Consider.position_m2` gives it.
        """
        antennas_m2, altimeter_m2 = consider_m2.swapaxes(0, 1)
        return ErrorBudget(
            tracking=MIXTURE_TAILS * level @ tracks.imm.position_m2() @ level.mT,
            clocks=level @ tracks.joint.from_shared_m2 @ level.mT,
            altimeter=altimeter_m2,
            time_tag=TIME_SIGMA_S**2 * outer(velocity, velocity),
            antennas=antennas_m2,
            mirror=np.zeros(antennas_m2.shape),
            scale=np.ones(len(tracks)),
        )

    def total_m2(self) -> Floats:
        total_m2: Floats = self.tracking + self.clocks + self.altimeter + self.time_tag + self.antennas + self.mirror
        return self.scale[:, None, None] ** 2 * total_m2

    def r95_m(self) -> Floats:
        return radius95_m(self.total_m2())

    def of_track(self, row: int, dop: float) -> dict[str, float]:
        """The radius that each part alone would give, the scale and the DOP, under the names in `COLUMNS`."""
        *parts, scale = (column[row] for column in self.columns())
        return dict(zip(COLUMNS, [*radius95_m(np.array(parts)).tolist(), float(scale), dop], strict=True))


COLUMNS = [f"{part.name}_m" for part in fields(ErrorBudget)[:-1]] + ["scale", "dop"]
