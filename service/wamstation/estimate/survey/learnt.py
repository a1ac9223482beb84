"""What the survey has learnt, in the form in which it outlives the process."""

from dataclasses import dataclass, field

from wamstation.base.arrays import Floats
from wamstation.base.geodesy import ground_distance_m
from wamstation.base.roster import ONE_SITE_M
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.survey.reach import unknown_ranges_m
from wamstation.settings import Site


@dataclass(frozen=True)
class LearntAntenna:
    site: Site  # as it was stated
    noise_m: float
    wander: float
    rate: float | None  # of its line in the timebase: a crystal keeps its error to about 1 ppm
    listed_s: float  # when the station last had this receiver
    heard_share: float | None = None
    ranges_m: Floats = field(default_factory=unknown_ranges_m, compare=False)

    def stands_at(self, site: Site) -> bool:
        return bool(ground_distance_m(self.site.lat, self.site.lon, site.lat, site.lon) < ONE_SITE_M)


@dataclass(frozen=True)
class LearntPatch:
    antennas: tuple[LearntAntenna, ...]
    terms: Floats
    equations: NormalEquations  # of the terms, without their prior
    observed_s: float
    scatter_m: float
    pattern_m: float


Learnt = tuple[LearntPatch, ...]
