"""Reads and writes the state file: a ZIP of a JSON manifest and, for each patch, three arrays of doubles."""

import json
import os
import zipfile
import zlib
from itertools import count
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from wamstation.base.antennas import TERMS
from wamstation.base.arrays import Floats
from wamstation.base.runtime.errors import Warn, cause_of
from wamstation.correlate.alignment import WORST_RATE_DIFFERENCE
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.joint.clocks import WANDER_RANGE
from wamstation.estimate.receivers.quality import NOISE_RANGE_M
from wamstation.estimate.survey.atlas import MOST_ANTENNAS
from wamstation.estimate.survey.learnt import Learnt, LearntAntenna, LearntPatch
from wamstation.settings import Site

VERSION = 1
_MANIFEST, _DOUBLES = "manifest.json", np.dtype("<f8")
_MOST_MANIFEST_BYTES = 1 << 22
# Rounding leaves an information matrix this far from having no negative direction.
_ROUNDING = 1e-6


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


class _Patch(_Model):
    antennas: list[_Antenna] = Field(min_length=1, max_length=MOST_ANTENNAS)
    observed_s: float = Field(ge=0)
    scatter_m: float = Field(gt=0)
    pattern_m: float = Field(gt=0)


class _Manifest(_Model):
    version: int
    patches: list[_Patch]


def write_state(path: Path, learnt: Learnt) -> None:
    """Replace the file in one step. Only its owner may read it, since it holds private sites."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                manifest = _Manifest(version=VERSION, patches=[_described(patch) for patch in learnt])
                archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest.model_dump_json(indent=1))
                for number, patch in enumerate(learnt):
                    parts = {
                        "terms": patch.terms,
                        "matrix": patch.equations.information,
                        "vector": patch.equations.vector,
                    }
                    for name, values in parts.items():
                        archive.writestr(zipfile.ZipInfo(f"{number}/{name}"), values.astype(_DOUBLES).tobytes())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_state(path: Path, warn: Warn) -> Learnt:
    """Nothing if there is no file. One that cannot be used is kept under another name, with a warning."""
    if not path.exists():
        return ()
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive)
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        why = "its manifest is not valid" if isinstance(error, ValidationError) else cause_of(error)
    names = (path.with_name(f"{path.name}.set-aside-{number}") for number in count(1))
    aside = next(name for name in names if not name.exists())
    try:
        path.rename(aside)
        fate = f"It is kept as {aside.name}"
    except OSError as error:
        fate = f"It cannot be set aside either ({cause_of(error)})"
    warn(f"{path}: cannot be used as a state file ({why}). {fate}, and the survey starts afresh.")
    return ()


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
        )
        for each in patch.antennas
    ]
    return _Patch(antennas=antennas, observed_s=patch.observed_s, scatter_m=patch.scatter_m, pattern_m=patch.pattern_m)


def _read(archive: zipfile.ZipFile) -> Learnt:
    with archive.open(_MANIFEST) as file:
        table = json.loads(file.read(_MOST_MANIFEST_BYTES))
    if isinstance(table, dict) and table.get("version") != VERSION:
        raise ValueError(f"it is not of version {VERSION}, which this release reads")
    manifest = _Manifest.model_validate(table)
    names = [antenna.name for patch in manifest.patches for antenna in patch.antennas]
    if len(set(names)) < len(names):
        raise ValueError("it lists a receiver twice")
    return tuple(_read_patch(archive, number, patch) for number, patch in enumerate(manifest.patches))


def _read_patch(archive: zipfile.ZipFile, number: int, patch: _Patch) -> LearntPatch:
    def array(name: str, *shape: int) -> Floats:
        if archive.getinfo(f"{number}/{name}").file_size != _DOUBLES.itemsize * np.prod(shape):
            raise ValueError("an array has the wrong size")
        values = np.frombuffer(archive.read(f"{number}/{name}"), _DOUBLES).reshape(shape)
        if not np.isfinite(values).all():
            raise ValueError("it holds a value that is no number")
        return values.astype(np.float64)

    size = TERMS * len(patch.antennas)
    equations = NormalEquations(array("matrix", size, size), array("vector", size))
    strengths = np.linalg.eigvalsh(equations.information)
    if strengths[0] < -_ROUNDING * max(strengths[-1], 1.0):
        raise ValueError("its evidence contradicts itself")
    antennas = tuple(
        LearntAntenna(
            Site(each.name, each.lat, each.lon, each.height_m), each.noise_m, each.wander, each.rate, each.listed_s
        )
        for each in patch.antennas
    )
    terms = array("terms", len(antennas), TERMS)
    return LearntPatch(antennas, terms, equations, patch.observed_s, patch.scatter_m, patch.pattern_m)
