"""Which aircraft each client is asked for.

A client sends nothing unasked, and tells what it hears only every 20 s. It remembers requests, though, so an aircraft
that is not located is asked of its hearers' neighbours as well, who then report it from its first frames. Once it is
located it is asked only of those that are selected. A client that is not synchronised needs only a sample of the
aircraft. Places go by grid cell: with exact distances, a few dozen handshakes would find a private antenna.
"""

from collections import defaultdict
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from itertools import islice
from typing import cast

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, dice
from wamstation.base.columns import Columns, column
from wamstation.base.geodesy import LIGHT_M_PER_NS, to_ecef
from wamstation.base.grid import cell_centre
from wamstation.inputs.mlat.selection import BUSY_LIMIT, WIDE_M, View, choose, limit_for, views
from wamstation.messages import ReceiverStatus, TrackReport
from wamstation.settings import Site

MAX_HEARD = 2000  # addresses for one client: several times the busiest sky
_MAX_ASKED = 2 * MAX_HEARD  # past this, a client is asked only for what it hears itself
_NEIGHBOUR_M, _MOST_NEIGHBOURS = 500_000.0, 64
# A client that is asked shows in a track's receivers within the first of these. If all help, they stay longer.
TERM_S, SETTLED_TERM_S = 6.0, 24.0
# Terms end together this often, since a packet to a client costs more than the requests in it.
ROUND_S = 3.0
# One that was asked and added nothing is not tried again for this long.
PASSED_OVER_S = 40.0
# About this many aircraft find a clock and test a site. A newcomer's come from the lists of this many neighbours.
SAMPLE, _LENDING_NEIGHBOURS = 24, 4
# This bounds the time that one round takes from the event loop to a tenth of a second.
_MOST_A_ROUND = 1000
_LOST_AFTER_S = 3.0
_USUAL_NOISE_M = 35.0
_dice = cast(Callable[[int], float], dice)


@dataclass
class Wishes:
    """Changes that one client has not been told yet."""

    start: set[int] = field(default_factory=set)
    stop: set[int] = field(default_factory=set)


@dataclass
class _Aircraft:
    """Its sets are of client numbers."""

    hearers: set[int] = field(default_factory=set)
    asked: set[int] = field(default_factory=set)
    selected: set[int] = field(default_factory=set)
    audience: list[str] = field(default_factory=list)
    on_trial: bool = False  # some of the selected have yet to help
    passed_over_s: dict[int, float] = field(default_factory=dict)
    track: TrackReport | None = None
    tracked_s: float = -np.inf
    due_s: float = -np.inf


class Requests(Columns):
    _position: Floats = column(0.0, 3)
    _radius_m2: Floats = column(np.inf)  # the square of that
    _noise_m2: Floats = column(_USUAL_NOISE_M**2)
    _learning: Bools = column(False)  # not synchronised
    _load: Ints = column(0)

    def __init__(self) -> None:
        super().__init__(1)
        self.send_everything = False
        self.busy = False
        """The station is overloaded. It asks for less, and for no more when it loses a track, which would feed that."""
        self._numbers: dict[str, int] = {}
        self._names: dict[int, str] = {}
        self._heard: dict[int, set[int]] = {}
        self._asked: dict[int, set[int]] = {}
        self._wishes: defaultdict[int, Wishes] = defaultdict(Wishes)
        self._aircraft: dict[int, _Aircraft] = {}
        self._urgent: dict[int, None] = {}  # an ordered set of addresses
        self._now_s = 0.0

    def join(self, site: Site) -> None:
        number = int(np.append(self._radius_m2, np.inf).argmax())
        if number == self.rows:
            self.grow(2 * self.rows)
        self._numbers[site.name], self._names[number], self._heard[number] = number, site.name, set()
        self._asked[number], self._position[number] = set(), to_ecef(*cell_centre(site.lat, site.lon), 0.0)
        near = self._near(self._position[number]).tolist()
        self._learning[number], self._radius_m2[number] = True, self._position[number] @ self._position[number]
        lists = (heard for neighbour in near if (heard := self._heard[neighbour]))
        for heard in lists if self.send_everything else islice(lists, _LENDING_NEIGHBOURS):
            self._ask_for_sample(number, heard)

    def leave(self, name: str) -> None:
        self.hears(name, set())
        number = self._numbers.pop(name)
        for address in self._asked.pop(number):
            self._aircraft[address].asked.discard(number)
            self._aircraft[address].selected.discard(number)
        del self._names[number], self._heard[number]
        self._wishes.pop(number, None)
        self.clear(number)

    def sending(self, name: str) -> set[int]:
        """What a client hears and is asked for."""
        number = self._numbers[name]
        return self._heard[number] & self._asked[number]

    def resume(self, name: str, sending: set[int]) -> None:
        """Ask a client that has just come back for what it was sending."""
        self.hears(name, sending)
        for address in sending:
            self._ask_also(address, self._numbers[name])

    def hears(self, name: str, heard: set[int]) -> None:
        """All that a client hears now."""
        number = self._numbers[name]
        found, lost, self._heard[number] = heard - self._heard[number], self._heard[number] - heard, set(heard)
        for address in found:
            aircraft = self._aircraft.get(address) or self._aircraft.setdefault(address, _Aircraft())
            aircraft.hearers.add(number)
            if not aircraft.selected and (not aircraft.asked or not self.busy):
                self._urgent[address] = None
            if not (aircraft.selected or self._learning[number] or self.busy):
                self._ask_also(address, number)
        if self._learning[number]:
            self._ask_for_sample(number, heard)
        for address in lost:
            self._aircraft[address].hearers.discard(number)
            if not self._aircraft[address].hearers:
                self._urgent[address] = None
            if len(self._asked[number]) > _MAX_ASKED:
                self._ask(address, self._aircraft[address].asked - {number})
                if number in self._aircraft[address].selected:
                    self._aircraft[address].selected.remove(number)
                    self._load[number] -= 1

    def note_status(self, status: ReceiverStatus) -> None:
        if (number := self._numbers.get(status.name)) is not None:
            learning = status.state != "synchronised"
            if learning and not self._learning[number]:
                self._ask_for_sample(number, self._heard[number])
            if self._learning[number] and not learning:
                unasked = self._heard[number] - self._asked[number]
                self._urgent |= {address: None for address in unasked if not self._aircraft[address].selected}
            self._learning[number] = learning
            self._noise_m2[number] = ((status.noise_ns or 0.0) * LIGHT_M_PER_NS or _USUAL_NOISE_M) ** 2

    def note_track(self, track: TrackReport) -> list[str]:
        """Returns the clients that hear it too, and whose frames have only not been needed."""
        address = int(track.icao, 16)
        if track.non_icao or not (aircraft := self._aircraft.get(address)):
            return []
        aircraft.track, aircraft.tracked_s = track, self._now_s
        limit = limit_for(track, self.busy)
        if aircraft.selected and (not limit or 2 * len(track.receivers) <= min(limit + 1, len(aircraft.selected) + 1)):
            self._urgent[address] = None
        return aircraft.audience

    def wishes(self, listening: set[str], now_s: float = 0.0) -> dict[str, Wishes]:
        """What to tell the clients that can be told."""
        self._now_s = now_s
        for address, aircraft in list(self._aircraft.items()):
            if (aircraft.selected or not aircraft.hearers) and not self._track_of(aircraft):
                if aircraft.hearers:
                    self._urgent[address] = None
                else:
                    self._forget(address)
        turns = {address: self._track_of(self._aircraft[address]) for address in self._next_in_turn()}
        in_turn = views([track for track in turns.values() if track])
        for address, track in turns.items():
            self._urgent.pop(address, None)
            self._review(address, (track, next(in_turn)) if track else None)
        told = [number for number in self._wishes if self._names[number] in listening]
        return {self._names[n]: wishes for n in told if (wishes := self._wishes.pop(n)).start or wishes.stop}

    def take_wishes(self, name: str) -> Wishes:
        """Those of one client, between rounds."""
        return self._wishes.pop(self._numbers[name], Wishes())

    def _next_in_turn(self) -> list[int]:
        """Anyone can invent addresses, so those that have had a track share each round evenly with the rest."""
        due = [address for address, aircraft in self._aircraft.items() if aircraft.due_s <= self._now_s]
        due.sort(key=lambda address: self._aircraft[address].due_s)
        waiting = self._urgent | dict.fromkeys(due)
        real = [address for address in waiting if self._aircraft[address].track]
        rest = [address for address in waiting if not self._aircraft[address].track]
        return (real[: max(_MOST_A_ROUND // 2, _MOST_A_ROUND - len(rest))] + rest)[:_MOST_A_ROUND]

    def _track_of(self, aircraft: _Aircraft) -> TrackReport | None:
        return aircraft.track if aircraft.tracked_s > self._now_s - _LOST_AFTER_S else None

    def _forget(self, address: int) -> None:
        self._ask(address, set())
        for number in self._aircraft.pop(address).selected:
            self._load[number] -= 1
        self._urgent.pop(address, None)

    def _review(self, address: int, located: tuple[TrackReport, View] | None) -> None:
        aircraft = self._aircraft[address]
        aircraft.due_s = (self._now_s + TERM_S + ROUND_S * _dice(address)) // ROUND_S * ROUND_S
        self._load[list(aircraft.selected)] -= 1
        helping = {self._numbers[name] for name in (located[0].receivers if located else ()) if name in self._numbers}
        aircraft.selected, aircraft.audience = set(), []
        if not (hearers := aircraft.hearers | helping):
            self._forget(address)
            return
        number = np.array(sorted(hearers))
        ready = number[~self._learning[number]]
        if located and not self.send_everything and 0 < limit_for(located[0], self.busy) < len(hearers):
            resting = self._select(aircraft, *located, ready, helping)
            needs_late_feeds = located[0].r95_m > WIDE_M and not self.busy  # which are never synchronised here
            self._ask(address, aircraft.asked.union(hearers if needs_late_feeds else ready.tolist()) - resting)
            aircraft.on_trial = not aircraft.selected <= helping
            aircraft.due_s += (SETTLED_TERM_S - TERM_S) * (not aircraft.on_trial)
        elif self.busy:
            room = max(BUSY_LIMIT - len(aircraft.asked.intersection(ready.tolist())), 0)
            self._ask(address, aircraft.asked.union([n for n in ready.tolist() if n not in aircraft.asked][:room]))
        elif len(ready) or aircraft.asked:
            near = self._near(self._position[number].mean(axis=0))
            near = near[~self._learning[near] | self._is_sampled(address, max(len(self._heard[n]) for n in hearers))]
            spare = [n for n in near.tolist() if len(self._asked[n]) < _MAX_ASKED]
            self._ask(address, aircraft.asked.intersection([*hearers, *near.tolist()]).union(ready.tolist(), spare))

    def _select(self, aircraft: _Aircraft, track: TrackReport, view: View, number: Ints, helping: set[int]) -> set[int]:
        """Select among these synchronised clients. Returns those that need not be asked."""
        clients, limit, since_s = number.tolist(), limit_for(track, self.busy), self._now_s - PASSED_OVER_S
        passed_over = {each: time_s for each, time_s in aircraft.passed_over_s.items() if time_s > since_s}
        aircraft.passed_over_s = passed_over | dict.fromkeys(
            aircraft.asked.intersection(clients) - helping, self._now_s
        )
        helps, untried = _among(clients, helping), ~_among(clients, aircraft.passed_over_s)
        untried &= not (aircraft.on_trial and len(helping) >= limit)  # one trial is followed by a rest
        line_m = (self._position[number] - view.position) @ view.axes.T
        figures = self._noise_m2[number], self._load[number]
        selected, in_range = choose(line_m, view.horizon_m, *figures, helps, untried, limit)
        self._load[number[selected]] += 1
        aircraft.selected = set(number[selected].tolist())
        aircraft.audience = [self._names[each] for each in number[in_range].tolist()]
        # While there is room, one that has added nothing may yet. One out of range hears another with this address.
        return set(number[in_range & ~selected].tolist()) if len(aircraft.selected) >= limit else set()

    def _is_sampled(self, address: int, listed: int) -> bool:
        """The sample goes by address, so that neighbours send the same aircraft."""
        return self.send_everything or _dice(address) * listed < SAMPLE

    def _ask_for_sample(self, number: int, listed: set[int]) -> None:
        for address in listed:
            if self._is_sampled(address, len(listed)):
                self._ask_also(address, number)

    def _ask(self, address: int, numbers: set[int]) -> None:
        aircraft = self._aircraft[address]
        for number in numbers - aircraft.asked:
            self._ask_also(address, number)
        for number in aircraft.asked - numbers:
            self._asked[number].discard(address)
            _change(self._wishes[number].stop, self._wishes[number].start, address)
        aircraft.asked = numbers

    def _ask_also(self, address: int, number: int) -> None:
        if address not in (asked := self._asked[number]):
            asked.add(address)
            self._aircraft[address].asked.add(number)
            _change(self._wishes[number].start, self._wishes[number].stop, address)

    def _near(self, place: Floats) -> Ints:
        """The nearest first."""
        square_m2 = self._radius_m2 - self._position @ (2 * place) + place @ place
        near = np.flatnonzero(square_m2 < _NEIGHBOUR_M**2)
        return near[np.argsort(square_m2[near], kind="stable")[: None if self.send_everything else _MOST_NEIGHBOURS]]


def _among(clients: list[int], some: Container[int]) -> Bools:
    return np.array([each in some for each in clients], bool)


def _change(news: set[int], opposite: set[int], address: int) -> None:
    if address in opposite:
        opposite.remove(address)
    else:
        news.add(address)
