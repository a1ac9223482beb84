"""What is unknown of an antenna, as one row of *terms*: where it is, and how its delay varies.

Every term is in metres. The first three move it east, north and up from its stated place. The rest add to the path:
a constant, which only a GPS clock can show; two for weak signals, which cross the decoder's threshold late; and the
harmonics of the bearing, for the mast, the roof and the ground nearby. The first harmonic would be a move.
`estimate/models/ranging.py` gives each term's effect on a path.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Floats, Table, apply
from wamstation.base.geodesy import at_height, local_axes, to_ecef, to_geodetic
from wamstation.settings import Site

# Finer detail than this changes as fast as an aircraft moves, and is carried as scatter.
HIGHEST_HARMONIC = 6
TERMS = 6 + 2 * (HIGHEST_HARMONIC - 1)
LEVEL, HEIGHT, CONSTANT = slice(0, 2), 2, 3
PLACE, DELAYS, WEAKNESS, PATTERN = slice(0, 3), slice(3, TERMS), slice(4, 6), slice(6, TERMS)

AntennaArrays = tuple[Floats, Floats, Floats, Floats]


@dataclass
class Antennas(Table):
    position: Floats
    height_m: Floats
    axes: Floats
    delay_m: Floats  # the terms in DELAYS

    @property
    def arrays(self) -> AntennaArrays:
        """In the form that a kernel takes."""
        return self.position, self.height_m, self.axes, self.delay_m

    def moved(self, move_m: Floats) -> "Antennas":
        """Each by so much east, north and up: (antennas, 3). Their axes stay as they were."""
        height_m = self.height_m + move_m[:, HEIGHT]
        position = at_height(self.position + apply(self.axes.mT, move_m), height_m)
        return Antennas(position, height_m, self.axes, self.delay_m)

    @staticmethod
    def of(sites: Sequence[Site], terms: Floats) -> "Antennas":
        """The stated sites with these terms applied. A move follows the Earth's curve."""
        lat, lon, height_m = np.array([(site.lat, site.lon, site.height_m) for site in sites]).reshape(-1, 3).T
        shift_m = np.einsum("ij,ijk->ik", terms[:, LEVEL], local_axes(lat, lon)[:, :2])
        lat, lon, _ = to_geodetic(to_ecef(lat, lon, height_m) + shift_m)
        height_m = height_m + terms[:, HEIGHT]
        return Antennas(to_ecef(lat, lon, height_m), height_m, local_axes(lat, lon), terms[:, DELAYS].copy())
