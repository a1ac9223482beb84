"""The receivers of a station, by number, and what has been counted for each."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from wamstation.base.antennas import DELAYS, TERMS, Antennas
from wamstation.base.arrays import Bools, Floats, Ints, kernel
from wamstation.base.columns import Columns, column
from wamstation.base.geodesy import length
from wamstation.base.grid import cell_centre
from wamstation.base.neighbours import clusters
from wamstation.settings import MAX_RECEIVERS, Site

# Antennas closer than this see every aircraft along one line, so they add nothing to each other's geometry.
ONE_SITE_M = 500.0
# Those within this share many aircraft.
NEIGHBOUR_M = 300_000.0
# Growing copies every column, so it is done in steps: of this many rows, or this share of them.
ROWS_AT_A_TIME, GROWTH = 16, 1 / 8


class Count(IntEnum):
    """Frames of one receiver, by their fate. The columns of `Roster.counts`."""

    FRAMES = 0
    OTHER_IDS = 1
    NO_TIMESTAMP = 2
    SYNTHETIC = 3
    REBROADCAST = 4
    STRAY_TIMESTAMP = 5
    LATE = 6
    DUPLICATE = 7
    BAD_PARITY = 8
    UNCONFIRMED = 9
    SHED = 10
    CHECKED = 11
    OUTLIER = 12
    OVERFLOW_BYTES = 13
    CONTRADICTING = 14
    COPIED = 15
    SPARE = 16
    REPLIES = 17
    REPLIES_SHED = 18
    UAT = 19


class Roster(Columns):
    """Gives out the receivers' numbers, and keeps every `PerReceiver` table in step with them."""

    position: Floats = column(0.0, 3)
    height_m: Floats = column(0.0)
    axes: Floats = column(0.0, 3, 3)
    delay_m: Floats = column(0.0, TERMS - DELAYS.start)
    terms: Floats = column(0.0, TERMS)  # the survey's corrections, which the four columns above include
    counts: Ints = column(0, len(Count))
    _taken: Bools = column(False)

    def __init__(self) -> None:
        super().__init__(ROWS_AT_A_TIME)
        self.sites: dict[int, Site] = {}
        self.numbers: dict[str, int] = {}
        self._tables: list[Columns] = [self]
        self._site_label: Ints | None = None

    def attach(self, table: Columns) -> None:
        self._tables.append(table)

    def add(self, site: Site) -> int:
        if len(self.sites) >= MAX_RECEIVERS:
            raise ValueError(f"{site.name}: a station takes at most {MAX_RECEIVERS} receivers")
        number = int(np.append(self._taken, False).argmin())
        if number == self.rows:
            for table in self._tables:
                table.grow(number + max(ROWS_AT_A_TIME, int(GROWTH * number)))
        self._clear(number)  # whole-array updates write to unused rows too
        self.sites[number], self.numbers[site.name], self._taken[number] = site, number, True
        self._site_label = None
        self.correct(np.array([number]), np.zeros((1, TERMS)))
        return number

    def remove(self, number: int) -> None:
        """Forget all that any table holds of this receiver."""
        for table in self._tables:
            table.release(number)
        self._clear(number)
        del self.numbers[self.sites.pop(number).name]
        self._site_label = None

    def restate(self, number: int, site: Site) -> None:
        """The same receiver is described anew. Call `correct` with its terms about this site."""
        self.sites[number], self._site_label = site, None

    def correct(self, numbers: Ints, terms: Floats) -> None:
        """Take these antennas to differ by these terms from what was stated."""
        now = Antennas.of([self.sites[number] for number in numbers.tolist()], terms)
        regroup = (length(now.position - self.position[numbers]) > ONE_SITE_M / 10).any()
        self.position[numbers], self.height_m[numbers], self.axes[numbers] = now.position, now.height_m, now.axes
        self.delay_m[numbers], self.terms[numbers] = now.delay_m, terms
        if regroup:
            self._site_label = None

    @property
    def site_label(self) -> Ints:
        """For each receiver, a number that is the same for all at one site."""
        if self._site_label is None:
            self._site_label, numbers = np.zeros(self.rows, np.int64), sorted(self.sites)
            self._site_label[numbers] = self._firsts(numbers)
        return self._site_label

    def count_sites(self, receiver: Ints) -> Ints:
        """How many different sites there are in each row of receivers. A -1 is none."""
        label = np.sort(np.append(self.site_label, -1)[receiver], axis=1)
        count: Ints = (label[:, 1:] > label[:, :-1]).sum(axis=1) + (label[:, 0] >= 0)
        return count

    @property
    def antennas(self) -> Antennas:
        return Antennas(self.position, self.height_m, self.axes, self.delay_m)

    def with_neighbours(self, receivers: Ints, candidates: Ints) -> Ints:
        """Those of the `candidates` that are among these, or may be expected to join their network."""
        label = clusters(self.position[candidates], NEIGHBOUR_M)
        return candidates[np.isin(label, label[np.isin(candidates, receivers)])]

    def ground_height_m(self, position: Floats) -> Floats:
        """The height of the antenna nearest to each position: all that is known here of the terrain."""
        numbers = np.fromiter(self.sites, np.int64)
        height_m: Floats = self.height_m[numbers[length(position[:, None] - self.position[numbers]).argmin(axis=1)]]
        return height_m

    def names(self) -> NDArray[np.object_]:
        """By number, with an empty one for each free row and after the last."""
        names = np.full(self.rows + 1, "", object)
        names[list(self.numbers.values())] = list(self.numbers)
        return names

    def public_places(self) -> dict[int, int]:
        """`site_label` for what others can see. Distances would give a private site away, so there the grid decides."""
        public = [number for number, site in self.sites.items() if not site.private]
        places = dict(zip(public, self._firsts(public).tolist(), strict=True))
        first: dict[tuple[float, float], int] = {}
        for number, site in self.sites.items():
            if site.private:
                places[number] = first.setdefault(cell_centre(site.lat, site.lon), number)
        return places

    def count(self, what: Count, receivers: Ints) -> None:
        if len(receivers):
            self.add_counts(what, np.bincount(receivers, minlength=self.rows))

    def add_counts(self, what: Count, counts: Ints | int, receivers: int | slice = slice(None)) -> None:
        self.counts[receivers, what] += counts

    def _clear(self, number: int) -> None:
        for table in self._tables:
            table.clear(number)

    def _firsts(self, numbers: list[int]) -> Ints:
        """For each of these receivers, the first of them that is at its site."""
        index = np.array(numbers, np.int64)
        return index[_first_within(self.position[index], np.argsort(self.position[index, 0]), ONE_SITE_M)]


@kernel
def _first_within(position: Floats, order: Ints, reach_m: float) -> Ints:
    """A sweep along x, so that each is compared only with those that are near in that."""
    first, start = np.arange(len(position)), 0
    for i in order:
        x, y, z = position[i, 0], position[i, 1], position[i, 2]
        while position[order[start], 0] < x - reach_m:
            start += 1
        for j in order[start:]:
            if position[j, 0] > x + reach_m:
                break
            if (position[j, 0] - x) ** 2 + (position[j, 1] - y) ** 2 + (position[j, 2] - z) ** 2 < reach_m**2:
                first[i] = min(first[i], j)
    return first


class PerReceiver(Columns):
    """A part that keeps columns by the roster's numbers."""

    def __init__(self, roster: Roster) -> None:
        super().__init__(roster.rows)
        self._roster = roster
        roster.attach(self)
