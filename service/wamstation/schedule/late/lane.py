"""Runs the late receivers and their neighbours through a pipeline that waits for them."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from wamstation.base.arrays import Floats, Ints
from wamstation.base.geodesy import length
from wamstation.base.roster import Roster
from wamstation.messages import TrackReport, Update
from wamstation.schedule.late.demand import Demand
from wamstation.settings import Site

# A feed may be this late, and the lane waits a little longer for its bursts.
LATEST_S, DEADLINE_S = 3.0, 3.5
# Each late receiver brings this many neighbours, and the lane's cost is bounded by its size.
NEIGHBOURS, MOST_RECEIVERS = 8, 24


class Patient(Protocol):
    def add_receiver(self, site: Site) -> None: ...

    def remove_receiver(self, name: str) -> None: ...

    def feed_chunks(self, name: str, data: bytes, sizes: Sequence[int], arrivals_s: Sequence[float]) -> None: ...

    def advance(self, now_s: float) -> Update: ...


class LateLane:
    """It costs nothing while no aircraft needs a late feed."""

    def __init__(self, roster: Roster, make_pipeline: Callable[[], Patient]) -> None:
        self._roster, self._make_pipeline = roster, make_pipeline
        self._pipeline: Patient | None = None
        self._sites: dict[str, Site] = {}
        self.demand = Demand(roster)

    def choose(self, too_late_s: Floats, network: Ints, helped: set[int], now_s: float) -> None:
        """Follow the late receivers that are needed, the least late first. It now reports the `helped`."""
        roster, members = self._roster, np.flatnonzero(network >= 0)
        late = np.flatnonzero(
            self.demand.review((too_late_s > 0) & (too_late_s <= LATEST_S), network >= 0, helped, now_s)
        )
        chosen: set[int] = set()
        for receiver in late[np.argsort(too_late_s[late], kind="stable")].tolist():
            near = members[np.argsort(length(roster.position[members] - roster.position[receiver]))[:NEIGHBOURS]]
            if len(more := chosen | {receiver, *near.tolist()}) <= MOST_RECEIVERS:
                chosen = more
        wanted = {roster.sites[number].name: roster.sites[number] for number in sorted(chosen)}
        if not wanted:
            self._pipeline, self._sites = None, {}
            return
        self._pipeline = self._pipeline or self._make_pipeline()
        for name in sorted(self._sites.keys() - wanted.keys()):
            self._pipeline.remove_receiver(name)
        for site in wanted.values():
            self._pipeline.add_receiver(site)
        self._sites = wanted

    def remove_receiver(self, name: str) -> None:
        if self._pipeline and self._sites.pop(name, None):
            self._pipeline.remove_receiver(name)

    def feed_chunks(self, name: str, data: bytes, sizes: Sequence[int], arrivals_s: Sequence[float]) -> None:
        if self._pipeline:
            self._pipeline.feed_chunks(name, data, sizes, arrivals_s)

    def advance(self, now_s: float) -> list[TrackReport] | None:
        return self._pipeline.advance(now_s).tracks if self._pipeline else None
