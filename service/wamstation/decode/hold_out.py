"""Makes a station deaf to the ADS-B of some aircraft, so that they can test it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wamstation.base.arrays import Bools, Ints
from wamstation.base.modes.frames import NO_TYPE, Fields
from wamstation.base.roster import Roster
from wamstation.correlate.sets import MessageSets


@dataclass(frozen=True)
class HoldOut:
    holds: Callable[[Ints], Bools]  # which of these addresses
    witness: Callable[[Roster, Fields, MessageSets], None] | None = None  # is shown their frames, a row for each set

    def apply(self, roster: Roster, frames: Fields, sets: MessageSets) -> Fields:
        """Every reader of ADS-B goes by the type code. Without one a squitter is a reply, with at most an altitude."""
        held = self.holds(frames.address)
        if self.witness and held.any():
            self.witness(roster, frames.take(held), sets.take(held))
        return replace(frames, type_code=np.where(held, NO_TYPE, frames.type_code))
