"""Which aircraft each client is asked for.

A client sends nothing unasked, and tells what it hears only every 20 s. It remembers requests, though, so it is asked
for what its neighbours hear as well, and then reports an arriving aircraft from its first frames.
Neighbours go by grid cell: with exact distances, a few dozen handshakes would find a private antenna.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from wamstation.base.arrays import Floats
from wamstation.base.geodesy import length, to_ecef
from wamstation.base.grid import cell_centre
from wamstation.settings import Site

MAX_HEARD = 2000  # addresses for one client: several times the busiest sky
_MAX_ASKED = 2 * MAX_HEARD  # past this, a client is asked only for what it hears itself
_NEIGHBOUR_M = 500_000.0


@dataclass
class Wishes:
    """Changes that one client has not been told yet."""

    start: set[int]
    stop: set[int]


@dataclass
class _Client:
    position: Floats
    heard: set[int] = field(default_factory=set)
    asked: set[int] = field(default_factory=set)
    told: set[int] = field(default_factory=set)


class Selection:
    def __init__(self) -> None:
        self._clients: dict[str, _Client] = {}
        self._hearers: Counter[int] = Counter()
        self._unheard: set[int] = set()

    def join(self, site: Site) -> None:
        client = self._clients[site.name] = _Client(to_ecef(*cell_centre(site.lat, site.lon), 0.0))
        for neighbour in self._neighbours(client):
            _offer(client, neighbour.heard)

    def leave(self, name: str) -> None:
        self.hears(name, set())
        del self._clients[name]

    def hears(self, name: str, heard: set[int]) -> None:
        """All that a client hears now."""
        client = self._clients[name]
        found, lost = heard - client.heard, client.heard - heard
        client.heard = set(heard)
        self._hearers.update(found)
        self._hearers.subtract(lost)
        for address in lost:
            if not self._hearers[address]:
                del self._hearers[address]
                self._unheard.add(address)
        if len(client.asked) > _MAX_ASKED:
            client.asked -= lost
        client.asked |= found
        for neighbour in self._neighbours(client) if found else ():
            _offer(neighbour, found)

    def wishes(self, listening: set[str]) -> dict[str, Wishes]:
        """What to tell the clients that can be told."""
        unheard, self._unheard = self._unheard - self._hearers.keys(), set()
        wishes = {}
        for name, client in self._clients.items():
            client.asked -= unheard
            if name in listening and client.asked != client.told:
                wishes[name] = Wishes(client.asked - client.told, client.told - client.asked)
                client.told = set(client.asked)
        return wishes

    def _neighbours(self, client: _Client) -> list[_Client]:
        clients = list(self._clients.values())
        near = length(np.array([other.position for other in clients]) - client.position) < _NEIGHBOUR_M
        return [clients[number] for number in np.flatnonzero(near)]


def _offer(client: _Client, addresses: set[int]) -> None:
    if len(client.asked) + len(addresses) <= _MAX_ASKED:
        client.asked |= addresses
