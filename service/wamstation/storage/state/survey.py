"""The survey's members of the state file: a JSON manifest and, for each patch, four arrays of doubles."""

import json
from collections.abc import Callable, Iterator

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from wamstation.base.antennas import TERMS
from wamstation.base.arrays import Floats
from wamstation.correlate.alignment import WORST_RATE_DIFFERENCE
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.joint.clocks import WANDER_RANGE
from wamstation.estimate.receivers.quality import NOISE_RANGE_M
from wamstation.estimate.survey.atlas import MOST_ABSENT, MOST_ANTENNAS
from wamstation.estimate.survey.learnt import Learnt, LearntAntenna, LearntPatch
from wamstation.estimate.survey.reach import LONGEST_M, unknown_ranges_m
from wamstation.settings import MAX_RECEIVERS, Site

VERSION = 1
MANIFEST, _DOUBLES = "manifest.json", np.dtype("<f8")
_MOST_MANIFEST_BYTES = 1 << 24
_MOST_NAMES = MAX_RECEIVERS + MOST_ABSENT
# Rounding leaves an information matrix this far from having no negative direction.
_ROUNDING = 1e-6

# From the name of a member, and the most bytes that it may have, to its content.
Reader = Callable[[str, int], bytes]


class _Model(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Antenna(_Model):
    name: str
    lat: float = Field(ge=-90, le=90)
    lon: float
    height_m: float
    noise_m: float = Field(ge=NOISE_RANGE_M[0] / 2, le=NOISE_RANGE_M[1] * 2)
    wander: float = Field(gt=0, le=WANDER_RANGE[1])
    rate: float | None = Field(ge=-2 * WORST_RATE_DIFFERENCE, le=2 * WORST_RATE_DIFFERENCE)
    listed_s: float
    private: bool = False
    heard_share: float | None = Field(None, ge=0, le=1)


class _Patch(_Model):
    antennas: list[_Antenna] = Field(min_length=1, max_length=MOST_ANTENNAS)
    observed_s: float = Field(ge=0)
    scatter_m: float = Field(gt=0)
    pattern_m: float = Field(gt=0)
    has_ranges: bool = False


class _Manifest(_Model):
    version: int
    patches: list[_Patch]


def members_of(learnt: Learnt) -> Iterator[tuple[str, bytes]]:
    manifest = _Manifest(version=VERSION, patches=[_described(patch) for patch in learnt])
    yield MANIFEST, manifest.model_dump_json(indent=1).encode()
    for number, patch in enumerate(learnt):
        parts = {"terms": patch.terms, "matrix": patch.equations.information, "vector": patch.equations.vector}
        parts["ranges"] = np.array([each.ranges_m for each in patch.antennas])
        for name, values in parts.items():
            yield f"{number}/{name}", values.astype(_DOUBLES).tobytes()


def _described(patch: LearntPatch) -> _Patch:
    antennas = [
        _Antenna(
            name=each.site.name,
            lat=each.site.lat,
            lon=each.site.lon,
            height_m=each.site.height_m,
            noise_m=each.noise_m,
            wander=each.wander,
            rate=each.rate,
            listed_s=each.listed_s,
            private=each.site.private,
            heard_share=each.heard_share,
        )
        for each in patch.antennas
    ]
    return _Patch(
        antennas=antennas,
        observed_s=patch.observed_s,
        scatter_m=patch.scatter_m,
        pattern_m=patch.pattern_m,
        has_ranges=True,
    )


def read_survey(read: Reader) -> Learnt:
    table = json.loads(read(MANIFEST, _MOST_MANIFEST_BYTES))
    if isinstance(table, dict) and table.get("version") != VERSION:
        raise ValueError(f"it is not of version {VERSION}, which this release reads")
    manifest = _Manifest.model_validate(table)
    names = [antenna.name for patch in manifest.patches for antenna in patch.antennas]
    if len(set(names)) < len(names):
        raise ValueError("it lists a receiver twice")
    if len(names) > _MOST_NAMES:
        raise ValueError(f"it lists more than {_MOST_NAMES} receivers")
    return tuple(_read_patch(read, number, patch) for number, patch in enumerate(manifest.patches))


def _read_patch(read: Reader, number: int, patch: _Patch) -> LearntPatch:
    def array(name: str, *shape: int) -> Floats:
        size = _DOUBLES.itemsize * int(np.prod(shape))
        if len(data := read(f"{number}/{name}", size)) != size:
            raise ValueError("an array has the wrong size")
        values = np.frombuffer(data, _DOUBLES).reshape(shape)
        if not np.isfinite(values).all():
            raise ValueError("it holds a value that is no number")
        return values.astype(np.float64)

    size = TERMS * len(patch.antennas)
    equations = NormalEquations(array("matrix", size, size), array("vector", size))
    strengths = np.linalg.eigvalsh(equations.information)
    if strengths[0] < -_ROUNDING * max(strengths[-1], 1.0):
        raise ValueError("its evidence contradicts itself")
    ranges_m = np.array([unknown_ranges_m()] * len(patch.antennas))
    if patch.has_ranges:
        ranges_m = np.clip(array("ranges", *ranges_m.shape), 0.0, LONGEST_M)
    antennas = tuple(
        LearntAntenna(
            Site(each.name, each.lat, each.lon, each.height_m, private=each.private),
            each.noise_m,
            each.wander,
            each.rate,
            each.listed_s,
            each.heard_share,
            own_m,
        )
        for each, own_m in zip(patch.antennas, ranges_m, strict=True)
    )
    terms = array("terms", len(antennas), TERMS)
    return LearntPatch(antennas, terms, equations, patch.observed_s, patch.scatter_m, patch.pattern_m)
