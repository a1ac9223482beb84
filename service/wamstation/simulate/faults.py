"""What can go wrong with a simulated receiver, and with an aircraft's ADS-B. Times count from the scenario's start."""

import math
from dataclasses import dataclass

from wamstation.base.arrays import Bools, Floats


@dataclass(frozen=True, kw_only=True)
class Spell:
    """Something that lasts for a time, by default the whole scenario."""

    at_s: float = 0.0
    duration_s: float = math.inf

    def covers(self, time_s: Floats) -> Bools:
        return (time_s >= self.at_s) & (time_s < self.at_s + self.duration_s)


@dataclass(frozen=True, kw_only=True)
class Step:
    """The clock jumps, and no frame is lost."""

    at_s: float
    size_s: float
    every_s: float | None = None


@dataclass(frozen=True, kw_only=True)
class LostSamples(Spell):
    """Nothing is received, and the counter stands still. The stamps themselves show no break."""


@dataclass(frozen=True, kw_only=True)
class Restart:
    """The decoder stops, and then counts from zero."""

    at_s: float
    silence_s: float = 2.0


@dataclass(frozen=True, kw_only=True)
class Wrap:
    """The 48-bit counter overflows at this time. It overrides the receiver's `origin_s`."""

    at_s: float


@dataclass(frozen=True, kw_only=True)
class LosesLock(Spell):
    """A GPS clock runs free, and its status says so."""

    rate_ppm: float = 0.5


@dataclass(frozen=True, kw_only=True)
class Misplaced:
    """The configured position is this far from the antenna."""

    east_m: float = 0.0
    north_m: float = 0.0
    up_m: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Moving(Spell):
    """The antenna travels, and stays where that leaves it."""

    east_m_per_s: float = 0.0
    north_m_per_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Outage(Spell):
    """Nothing is received. The clock runs on."""


@dataclass(frozen=True, kw_only=True)
class Stall(Spell):
    """The network holds the stream back, and then delivers all of it."""


@dataclass(frozen=True, kw_only=True)
class Duplicates(Spell):
    """Frames come twice. With a delay, the copy is an echo."""

    share: float = 1.0
    delay_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Mistimed(Spell):
    """A share of the frames is stamped late."""

    share: float = 0.16
    least_s: float = 2e-6
    most_s: float = 100e-6


@dataclass(frozen=True, kw_only=True)
class SecondClock(Spell):
    """A share of the frames is stamped by another clock, which is this far ahead at the start."""

    share: float = 0.4
    ahead_s: float = 0.1
    rate_ppm: float = 0.0


@dataclass(frozen=True, kw_only=True)
class LongFramesLate(Spell):
    """As when a relay changes the format of the stamps by scaling alone. A negative size is early."""

    size_s: float = 56e-6


@dataclass(frozen=True, kw_only=True)
class CoarseStamps:
    """The stamps go up by this many ticks at a time."""

    ticks: int = 48


@dataclass(frozen=True, kw_only=True)
class Reflection:
    """Aircraft between two bearings, clockwise, and under an elevation are heard only by a longer path."""

    from_deg: float = 90.0
    width_deg: float = 90.0
    top_deg: float = 7.0
    detour_m: float = 400.0


@dataclass(frozen=True, kw_only=True)
class LoopedResults(Spell):
    """Multilateration results come back in the stream, this many for each frame heard."""

    share: float = 0.1


@dataclass(frozen=True, kw_only=True)
class Damaged(Spell):
    """A share of the frames has one wrong bit."""

    share: float = 0.01


@dataclass(frozen=True, kw_only=True)
class CorruptBytes(Spell):
    """A share of the stream's bytes is replaced at random, framing and timestamps included."""

    share: float = 0.002


@dataclass(frozen=True, kw_only=True)
class Dragged(Spell):
    """The claimed position drifts away from the true one."""

    east_m_per_s: float = 20.0
    north_m_per_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Teleported(Spell):
    """The claimed position is the true one, moved."""

    east_m: float = 30_000.0
    north_m: float = 0.0


@dataclass(frozen=True, kw_only=True)
class FalseHeight(Spell):
    """The claimed position is true, and the GNSS height is this far out."""

    up_m: float = 400.0


@dataclass(frozen=True, kw_only=True)
class Jammed(Spell):
    """The aircraft has no position to claim: it sends type code 0, and no velocity."""


@dataclass(frozen=True, kw_only=True)
class FalseVelocity(Spell):
    """Register 5,0 is this far out."""

    right_deg: float = 0.0
    faster_m_per_s: float = 0.0


ReceiverFault = (
    Step
    | LostSamples
    | Restart
    | Wrap
    | LosesLock
    | Misplaced
    | Moving
    | Outage
    | Stall
    | Duplicates
    | Mistimed
    | SecondClock
    | LongFramesLate
    | CoarseStamps
    | Reflection
    | LoopedResults
    | Damaged
    | CorruptBytes
)
Lie = Dragged | Teleported | FalseHeight | Jammed
