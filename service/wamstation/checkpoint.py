"""What a restart resumes from: how the clocks, tracks and feeders stood at one moment.

These records are stored as JSON, so every bound that the estimator relies on is stated here.
"""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from wamstation.settings import MAX_RECEIVERS, ClockFormat

# After longer than this an aircraft may as well be another, and nothing is resumed.
RESUMED_WITHIN_S = 120.0

_Number = Annotated[float, Field(ge=-1e8, le=1e8)]
_Size = Annotated[float, Field(ge=0, le=1e8)]
_Whole = Annotated[int, Field(ge=-(1 << 62), le=1 << 62)]
_Count = Annotated[int, Field(ge=0, le=1 << 62)]
_Place = tuple[_Number, _Number, _Number]


class _Kept(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class KeptClock(_Kept):
    """A synchronised receiver. Its clock holds only together with these terms of its antenna."""

    name: str
    stated: _Place  # latitude, longitude and height
    clock_format: ClockFormat
    local_ns: _Whole  # its reading at the time of the checkpoint
    rate: float = Field(ge=-0.01, le=0.01)
    network: _Count
    variance: tuple[_Size, _Size]  # of offset and drift
    wander: _Size
    noise_m: float = Field(ge=1, le=1000)
    long_offset_ns: _Whole
    terms: list[_Number] = Field(min_length=16, max_length=16)
    sector: tuple[_Number, _Number, _Number, _Number]


class KeptTrack(_Kept):
    address: int = Field(ge=0, lt=1 << 25)
    track_id: _Count
    time_s: float
    state: list[_Number] = Field(min_length=6, max_length=6)  # Earth-centred position and velocity
    root: list[_Number] = Field(min_length=36, max_length=36)  # R, where R Rᵀ is the covariance of that
    sure: bool  # it was being fixed, and had no mirror in play
    tested: bool  # by a normal point
    altitude_refuted: bool
    reported: dict[str, tuple[_Whole, _Size]]  # each field's value and age
    adsb_disagrees: bool
    adsb_leapt_ago_s: _Size | None


class KeptSounding(_Kept):
    key: _Count
    by_gnss: bool
    position: _Place
    time_s: float
    altitude_m: _Number
    excess_m: _Number
    variance_m2: _Size


class KeptFeeder(_Kept):
    """An mlat-client, and who it said that it was."""

    name: str
    hello: dict[str, str | int | float | bool | None] = Field(repr=False)
    peer: str
    absent_s: _Size
    sending: list[Annotated[int, Field(ge=0, lt=1 << 24)]]


class Checkpoint(_Kept):
    version: Literal[1] = 1
    time_ns: _Count
    next_track_id: _Count = 1
    clocks: list[KeptClock] = Field(default_factory=list, max_length=MAX_RECEIVERS)
    tracks: list[KeptTrack] = Field(default_factory=list)
    soundings: list[KeptSounding] = Field(default_factory=list)
    feeders: list[KeptFeeder] = Field(default_factory=list, max_length=MAX_RECEIVERS)

    def is_fresh(self, now_s: float) -> bool:
        """The last bin of a run may end a moment after the next run has begun."""
        return -1.0 <= now_s - self.time_ns / 1e9 <= RESUMED_WITHIN_S

    def later_by(self, by_s: float) -> Self:
        """The same on a clock that reads this much more."""
        changes: dict[str, object] = {"time_ns": max(self.time_ns + round(by_s * 1e9), 0)}
        for name in ("tracks", "soundings") if by_s else ():
            changes[name] = [each.model_copy(update={"time_s": each.time_s + by_s}) for each in getattr(self, name)]
        return self.model_copy(update=changes)
