"""Frames with a believable time on a known clock."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Ints, Table


@dataclass
class Receptions(Table):
    receiver: Ints
    local_ns: Ints
    head: Ints
    tail: Ints

    @staticmethod
    def none() -> "Receptions":
        return Receptions(*np.zeros((4, 0), np.int64))
