"""The error budget: why a track has its radius. `r95_m` holds 95 % of a Gaussian with the sum of these covariances.

`wamstation replay DIR --budget ICAO` prints it for a track.
"""

from dataclasses import dataclass, fields

import numpy as np

from wamstation.base.arrays import Floats, Table, apply, outer
from wamstation.base.geodesy import radius95_m
from wamstation.estimate.models.kinematics import ALTIMETER, POSITION
from wamstation.estimate.tracks.table import Tracks

# The time tag is the host's clock less the least delay of any feed, which is not zero.
TIME_SIGMA_S = 0.013
# The radius that holds 95 % of an error along one line, in sigmas.
_LINE_SIGMAS = 1.96


@dataclass
class ErrorBudget(Table):
    """Each is a covariance east and north, in m², of shape (tracks, 2, 2)."""

    tracking: Floats  # timing noise and manoeuvres: the IMM's own
    clocks: Floats  # the clocks and the weather: G C Gᵀ, from the joint filter
    altimeter: Floats  # the aircraft's own bias b: cov(p, b) cov(b, p) / var(b)
    time_tag: Floats  # TIME_SIGMA_S² v vᵀ, along the track
    antennas: Floats  # sites, delays and scatter, directly and by way of the clocks: `survey/consider.py`
    mirror: Floats  # d dᵀ / 1.96², so that the radius reaches a mirror at d that is not ruled out
    unchecked: (
        Floats  # with no redundant receiver, what the distances to ADS-B show that the rest lacks: `adsb/grade.py`
    )

    @staticmethod
    def modelled(tracks: Tracks, level: Floats, velocity: Floats, antennas_m2: Floats) -> "ErrorBudget":
        """All but the last two. `level` is east and north at each track, (tracks, 2, 3), and `velocity` is along those."""
        covariance = tracks.joint.covariance
        with_bias = apply(level, covariance[:, POSITION, ALTIMETER])
        return ErrorBudget(
            tracking=level @ tracks.imm.position_m2() @ level.mT,
            clocks=level @ tracks.joint.from_shared_m2 @ level.mT,
            altimeter=outer(with_bias, with_bias) / covariance[:, ALTIMETER, ALTIMETER, None, None],
            time_tag=TIME_SIGMA_S**2 * outer(velocity, velocity),
            antennas=antennas_m2,
            mirror=np.zeros(antennas_m2.shape),
            unchecked=np.zeros(antennas_m2.shape),
        )

    def total_m2(self) -> Floats:
        total_m2: Floats = np.sum(self.columns(), axis=0)
        return total_m2

    def r95_m(self) -> Floats:
        return radius95_m(self.total_m2())

    def reach_mirrors(self, apart_m: Floats) -> None:
        self.mirror = outer(apart_m, apart_m) / _LINE_SIGMAS**2

    def widen(self, times: Floats) -> None:
        """Make each radius this many times as wide, keeping its shape."""
        self.unchecked = (times**2 - 1)[:, None, None] * self.total_m2()

    def radii_m(self, row: int) -> dict[str, float]:
        """The radius that each part alone would give one track."""
        return {part.name: float(radius95_m(getattr(self, part.name)[row])) for part in fields(self)}
