"""What the survey has learnt, in the form in which it outlives the process."""

from dataclasses import dataclass

from wamstation.base.arrays import Floats
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.settings import Site


@dataclass(frozen=True)
class LearntAntenna:
    site: Site  # as it was stated
    noise_m: float
    wander: float
    rate: float | None  # of its line in the timebase: a crystal keeps its error to about 1 ppm
    listed_s: float  # when the station last had this receiver


@dataclass(frozen=True)
class LearntPatch:
    antennas: tuple[LearntAntenna, ...]
    terms: Floats
    equations: NormalEquations  # of the terms, without their prior
    observed_s: float
    scatter_m: float
    pattern_m: float


Learnt = tuple[LearntPatch, ...]
