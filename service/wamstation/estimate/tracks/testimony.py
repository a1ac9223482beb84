"""What a track believes of its aircraft's own words, and on what evidence.

A frame whose arrival times fit the track is proof. One that a single receiver heard is hearsay: it keeps a value alive,
and changes one only when it is repeated and no proof is at hand.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, kernel
from wamstation.decode.statements import NOTHING, Said

UNTRUSTED, HEARSAY, PROOF = range(3)
# For how long each of `Said` holds when it is not heard again. Radars ask for the squawk and the callsign at every
# turn, and ADS-B sends them every 5 s.
HOLDS_S = np.array([30.0, 60.0, 120.0, 30.0, 30.0, 10.0])
# Hearsay cannot change a value that was proven within the first of these, and needs a third telling within the second.
PROOF_AT_HAND_S, PROOF_REMEMBERED_S = 6.0, 30.0
# Altitudes are the same within this, and what a climb adds up to the limit. Past the last they contradict.
SAME_ALTITUDE_M, CLIMB_M_PER_S, MOST_CLIMB_M, OTHER_ALTITUDE_M = 60.0, 25.0, 140.0, 400.0
_ALTITUDE = int(Said.ALTITUDE)


@dataclass
class Testimony(Table):
    """A row for each track, and a column for each of `Said`."""

    value: Ints
    heard_s: Floats
    proven_s: Floats
    rumour: Ints  # the value, its teller, and how often it has been told

    @staticmethod
    def new(rows: int) -> "Testimony":
        shape = rows, len(Said)
        return Testimony(
            np.full(shape, NOTHING), np.full(shape, -np.inf), np.full(shape, -np.inf), np.full((*shape, 3), NOTHING)
        )

    def current(self, now_s: float) -> Ints:
        return np.where(self.heard_s > now_s - HOLDS_S, self.value, NOTHING)

    def inherit(self, row: int, earlier: "Testimony") -> None:
        unheard = self.value[row] == NOTHING
        self.value[row, unheard], self.heard_s[row, unheard] = earlier.value[0, unheard], earlier.heard_s[0, unheard]

    def hear(self, row: Ints, said: Ints, evidence: Ints, teller: Ints, now_s: float) -> tuple[Bools, Bools]:
        """Take in frames in order of time. Returns whose altitude is believed, and which contradict what is."""
        return _hear(row, said, evidence, teller, now_s, self.value, self.heard_s, self.proven_s, self.rumour)


@kernel
def _hear(
    row: Ints,
    said: Ints,
    evidence: Ints,
    teller: Ints,
    now_s: float,
    value: Ints,
    heard_s: Floats,
    proven_s: Floats,
    rumour: Ints,
) -> tuple[Bools, Bools]:
    believed, contradicts = np.zeros(len(row), np.bool_), np.zeros(len(row), np.bool_)
    for s in range(len(row)):
        r = row[s]
        for k in range(said.shape[1] if r >= 0 else 0):
            if said[s, k] == NOTHING:
                continue
            age_s, apart = now_s - heard_s[r, k], abs(said[s, k] - value[r, k])
            slack = SAME_ALTITUDE_M + min(CLIMB_M_PER_S * age_s, MOST_CLIMB_M) if k == _ALTITUDE else 0.0
            taken = evidence[s] == PROOF
            if taken:
                proven_s[r, k], rumour[r, k, 2] = now_s, 0
            elif age_s < HOLDS_S[k] and apart <= slack:
                taken, rumour[r, k, 2] = evidence[s] == HEARSAY and proven_s[r, k] < now_s - 1.0, 0
            elif proven_s[r, k] > now_s - PROOF_AT_HAND_S:
                contradicts[s] |= apart > (OTHER_ALTITUDE_M if k == _ALTITUDE else 0.0)
            elif evidence[s] == HEARSAY:
                again = rumour[r, k, 1] == teller[s] and abs(said[s, k] - rumour[r, k, 0]) <= slack
                rumour[r, k, 0], rumour[r, k, 1] = said[s, k], teller[s]
                rumour[r, k, 2] = max(rumour[r, k, 2], 0) * again + 1
                taken = rumour[r, k, 2] >= (3 if proven_s[r, k] > now_s - PROOF_REMEMBERED_S else 2)
            if taken:
                value[r, k], heard_s[r, k] = said[s, k], now_s
                believed[s] |= k == _ALTITUDE
    return believed, contradicts
