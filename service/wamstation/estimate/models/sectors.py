"""The part of its sky that a receiver hears only by a reflection."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, apply
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver


def look_angles_deg(position: Floats, site: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """The bearing and elevation of each position (n, 3), from a site (n or 1, 3) that has these local axes."""
    east, north, up = apply(axes, position - site).T
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))


class Sectors(PerReceiver):
    from_deg: Floats = column(0.0)
    width_deg: Floats = column(0.0)  # clockwise
    top_deg: Floats = column(0.0)  # of elevation
    delay_m: Floats = column(0.0)  # zero where there is no sector

    def note(self, receiver: int, from_deg: float, width_deg: float, top_deg: float, delay_m: float) -> None:
        self.from_deg[receiver], self.width_deg[receiver] = from_deg, width_deg
        self.top_deg[receiver], self.delay_m[receiver] = top_deg, delay_m

    def described(self) -> Floats:
        return np.column_stack([self.from_deg, self.width_deg, self.top_deg, self.delay_m])

    def hide(self, receiver: int, position: Floats) -> Bools:
        """Which of these positions one receiver hears by a reflection."""
        return self.reflected(np.full(len(position), receiver), position, np.arange(len(position)))

    def reflected(self, receiver: Ints, position: Floats, row: Ints) -> Bools:
        """For each path, from `position[row]` to a `receiver`: does it lie in that one's sector?"""
        inside = np.zeros(len(receiver), bool)
        if self.delay_m.any() and len(paths := np.flatnonzero(self.delay_m[receiver])):
            who, roster = receiver[paths], self._roster
            bearing_deg, elevation_deg = look_angles_deg(position[row[paths]], roster.position[who], roster.axes[who])
            between = (bearing_deg - self.from_deg[who]) % 360 <= self.width_deg[who]
            inside[paths] = between & (elevation_deg <= self.top_deg[who])
        return inside
