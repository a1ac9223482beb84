"""The receivers of a station, by number, and what has been counted for each."""

from enum import IntEnum

import numpy as np

from wamstation.base.arrays import Floats, Ints
from wamstation.base.geodesy import length, local_axes, to_ecef, to_geodetic
from wamstation.settings import MAX_RECEIVERS, Site

# Antennas closer than this see every aircraft along one line, so they add nothing to each other's geometry.
ONE_SITE_M = 500.0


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


class Roster:
    """Every stage keeps arrays of MAX_RECEIVERS rows, indexed by the numbers given out here."""

    def __init__(self) -> None:
        self.sites: dict[int, Site] = {}
        self.numbers: dict[str, int] = {}
        self.position = np.zeros((MAX_RECEIVERS, 3))  # as configured, plus any correction
        self.height_m = np.zeros(MAX_RECEIVERS)
        self.axes = np.zeros((MAX_RECEIVERS, 3, 3))
        self.correction_m = np.zeros((MAX_RECEIVERS, 2))  # east and north
        self.place = np.arange(MAX_RECEIVERS)  # the same for receivers at one site
        self.counts = np.zeros((MAX_RECEIVERS, len(Count)), np.int64)

    def add(self, site: Site) -> int:
        if len(self.sites) >= MAX_RECEIVERS:
            raise ValueError(f"{site.name}: a station takes at most {MAX_RECEIVERS} receivers")
        number = next(number for number in range(MAX_RECEIVERS) if number not in self.sites)
        self.sites[number], self.numbers[site.name] = site, number
        self.position[number] = to_ecef(site.lat, site.lon, site.height_m)
        self.height_m[number], self.axes[number] = site.height_m, local_axes(site.lat, site.lon)
        self.correction_m[number] = self.counts[number] = 0
        self._group_sites()
        return number

    def remove(self, number: int) -> None:
        del self.numbers[self.sites.pop(number).name]
        self._group_sites()

    def move(self, number: int, east_north_m: Floats) -> None:
        """Correct an antenna's position."""
        self.correction_m[number] += east_north_m
        lat, lon, _ = to_geodetic(self.position[number] + east_north_m @ self.axes[number, :2])
        self.position[number] = to_ecef(lat, lon, self.height_m[number])
        self._group_sites()

    def ground_height_m(self, position: Floats) -> Floats:
        """The height of the antenna nearest to each position: all that is known here of the terrain."""
        numbers = np.fromiter(self.sites, np.int64)
        height_m: Floats = self.height_m[numbers[length(position[:, None] - self.position[numbers]).argmin(axis=1)]]
        return height_m

    def count(self, what: Count, receivers: Ints) -> None:
        if len(receivers):
            self.counts[:, what] += np.bincount(receivers, minlength=MAX_RECEIVERS)

    def _group_sites(self) -> None:
        numbers = np.array(sorted(self.sites), np.int64)
        if len(numbers):
            position = self.position[numbers]
            self.place[numbers] = numbers[(length(position[:, None] - position) < ONE_SITE_M).argmax(axis=1)]
