"""What the pipeline is told about its receivers and its job."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

ClockFormat = Literal["12mhz", "20mhz", "gps"]

# More than the largest public network has. Past this, split the network between stations.
MAX_RECEIVERS = 5000


@dataclass(frozen=True)
class Site:
    """One receiver: an antenna and a clock."""

    name: str
    lat: float
    lon: float
    height_m: float
    clock: ClockFormat | None = None  # None: detect it from the data
    beast_id: int | None = None  # take only the frames that the stream labels with this receiver id
    private: bool = False  # keep the position out of every output
    accuracy_m: float | None = None  # of its position (1 sigma), if that has been surveyed
    height_accuracy_m: float | None = None  # of its height; the same unless given
    volunteer: bool = False  # no configuration names it, so the station is not at fault when it is


class Tracking(BaseModel):
    """The `[tracking]` section."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    bin_s: float = Field(0.5, ge=0.01, le=10, description="Length of a time bin.")
    deadline_s: float = Field(0.9, ge=0.05, le=5, description="Longest wait for a slow feed after a bin has ended.")
    use_adsb: bool = Field(
        True,
        description="Let checked ADS-B calibrate clocks that arrival times cannot, and checked velocities aid tracks.",
    )
    mode_ac: bool = Field(False, description="Ask receivers for Mode A/C replies, and locate aircraft by them.")
    gps_agreement_m: float = Field(
        10.0, ge=0.01, le=300, description="How well the clocks of GPS-timed receivers agree, as a distance (1 sigma)."
    )
    site_accuracy_m: float = Field(
        0.0,
        ge=0,
        le=500,
        description="How well most antenna positions are known (1 sigma). 0: as rough as volunteers' are.",
    )
    max_r95_m: float = Field(4000.0, ge=50, le=20_000, description="Positions less certain than this are withheld.")
    max_aircraft: int = Field(10_000, ge=10, le=20_000, description="Most addresses followed at once.")
    max_receptions_per_s: int = Field(
        400_000, ge=100, description="Above this rate the most redundant receptions are shed."
    )


class Altimetry(BaseModel):
    """The `[altimetry]` section."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    transition_altitude_ft: int = Field(ge=0, le=20_000, description="Up to this, also publish altitudes on QNH.")
    qnh_hpa: float | None = Field(
        None, ge=870, le=1090, description="The local QNH. When absent, each aircraft's own setting is taken."
    )
