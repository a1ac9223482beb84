"""How far each receiver has heard. That is large and changes slowly, so only a few are told at a time."""

import numpy as np

from wamstation.base.roster import Roster
from wamstation.estimate.survey.reach import HEARD, LEVELS_M, Reach
from wamstation.messages import MeasuredReach

AT_A_TIME = 50


class ReachInTurn:
    def __init__(self, roster: Roster) -> None:
        self._roster, self._next = roster, 0

    def next_few(self, reach: Reach) -> dict[str, MeasuredReach]:
        """None is of a private receiver: beside the aircraft's positions, it would show where that is."""
        told, first = {}, self._next
        self._next = first + AT_A_TIME if first + AT_A_TIME < self._roster.rows else 0
        for number in range(first, first + AT_A_TIME):
            if (site := self._roster.sites.get(number)) and not site.private:
                heard_m = np.maximum.accumulate(reach.ranges_m(number)[HEARD]).round(-3)
                told[site.name] = MeasuredReach(LEVELS_M.tolist(), heard_m.tolist())
        return told
