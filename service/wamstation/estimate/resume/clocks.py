"""The networks' clocks, as they are kept and as they are taken up again."""

import numpy as np
from scipy.linalg import block_diag

from wamstation.base.arrays import Floats, Ints
from wamstation.base.timebase import NS_PER_S
from wamstation.checkpoint import Checkpoint, KeptClock
from wamstation.estimate.context import Context
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.joint.links import OFFSET
from wamstation.estimate.models.kinematics import walk_noise
from wamstation.estimate.network.membership import Membership
from wamstation.estimate.survey.surveyor import Surveyor
from wamstation.ingest.ticks import FORMATS
from wamstation.settings import Site

# A clock that may have wandered further than this is better found afresh.
MOST_SIGMA_M = 100.0
# The covariance between clocks is not kept, so each is less sure than it was by this: in m and m/s.
LOST_SIGMA = np.array([5.0, 0.3])


class ClockKeeping:
    def __init__(self, context: Context, joint: JointFilter, surveyor: Surveyor, membership: Membership) -> None:
        self._roster, self._timebase, self._intake = context.roster, context.timebase, context.intake
        self._joint, self._surveyor, self._membership = joint, surveyor, membership

    def kept(self, now_ns: int) -> list[KeptClock]:
        roster, clocks, quality = self._roster, self._joint.clocks, self._joint.quality
        members = np.flatnonzero((clocks.offset_m2 < MOST_SIGMA_M**2) & (clocks.network >= 0) & ~quality.kept_out)
        sector = quality.sectors.described()
        return [
            KeptClock(
                name=roster.sites[each].name,
                stated=_stated(roster.sites[each]),
                clock_format=FORMATS[self._intake.clock[each]],
                local_ns=local_ns,
                rate=self._timebase.rate[each],
                network=clocks.network[each],
                variance=clocks.variance[each].tolist(),
                wander=clocks.wander[each],
                noise_m=np.sqrt(quality.noise_m2[each]),
                long_offset_ns=self._intake.long_offset_ns[each],
                terms=roster.terms[each].round(2).tolist(),
                sector=sector[each].tolist(),
            )
            for each, local_ns in zip(members.tolist(), self._timebase.to_local(members, now_ns).tolist(), strict=True)
        ]

    def resume(self, checkpoint: Checkpoint, now_ns: int) -> Ints:
        """Returns the receivers that are in a network again."""
        roster, gap_s = self._roster, max(now_ns - checkpoint.time_ns, 0) / NS_PER_S
        known = {
            number: clock
            for clock in checkpoint.clocks
            if (number := roster.numbers.get(clock.name)) is not None and _is_of(clock, roster.sites[number])
        }
        for receiver, clock in known.items():
            self._recall(receiver, clock, checkpoint.time_ns)
        self._surveyor.recall_terms({receiver: np.array(clock.terms) for receiver, clock in known.items()})

        covariance, networks = {each: _predicted(clock, gap_s) for each, clock in known.items()}, dict[int, list[int]]()
        for receiver in sorted(known):
            if covariance[receiver][OFFSET, OFFSET] < MOST_SIGMA_M**2:
                networks.setdefault(known[receiver].network, []).append(receiver)
        for members in networks.values():
            if len(members) > 1:
                self._membership.resume(np.array(members), block_diag(*(covariance[each] for each in members)), now_ns)
        return np.flatnonzero(self._joint.clocks.network >= 0)

    def _recall(self, receiver: int, clock: KeptClock, at_ns: int) -> None:
        self._timebase.resume(receiver, clock.local_ns, at_ns, clock.rate)
        self._intake.resume(receiver, FORMATS.index(clock.clock_format), clock.long_offset_ns)
        self._joint.clocks.recall(receiver, clock.wander)
        self._joint.quality.recall(receiver, clock.noise_m)
        self._joint.quality.sectors.note(receiver, *clock.sector)


def _stated(site: Site) -> tuple[float, float, float]:
    return site.lat, site.lon, site.height_m


def _is_of(clock: KeptClock, site: Site) -> bool:
    return clock.stated == _stated(site) and site.clock in (None, clock.clock_format)


def _predicted(clock: KeptClock, gap_s: float) -> Floats:
    """C′ = F C Fᵀ + wander Q, of one clock's offset and drift: (2, 2)."""
    transition = np.array([[1, gap_s], [0, 1]])
    covariance: Floats = transition @ np.diag(clock.variance + LOST_SIGMA**2) @ transition.T
    return covariance + clock.wander * walk_noise(gap_s)
