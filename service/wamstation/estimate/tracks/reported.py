"""What a track believes of the fields that its aircraft reports: altitude, squawk, callsign and the rest.

A frame whose arrival times fit the track is TDOA-validated, and sets a value at once. One that a single receiver heard
keeps a value alive, and changes one only when it is repeated and no validated frame is at hand.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, kernel
from wamstation.decode.fields import NOTHING, Field
from wamstation.estimate.models.altitude import ALTITUDE_TIMEOUT_S

UNTRUSTED, SINGLE_RECEIVER, VALIDATED = range(3)
# For how long each `Field` holds when it is not heard again. Radars ask for the squawk and the callsign at every
# turn, and ADS-B sends them every 5 s. What a transponder can do is asked once, and its other registers at every turn.
HOLDS_S = np.array([ALTITUDE_TIMEOUT_S, 60.0, 120.0, 30.0, 30.0, 10.0, 600.0, 600.0, 15.0, 60.0, 20.0, 20.0])
# One receiver cannot change a value validated within the first of these, and needs a third frame within the second.
VALIDATED_LATELY_S, VALIDATION_REMEMBERED_S = 6.0, 30.0
# Altitudes are the same within this, and what a climb adds up to the limit. Past the last they contradict.
SAME_ALTITUDE_M, CLIMB_M_PER_S, MOST_CLIMB_M, OTHER_ALTITUDE_M = 60.0, 25.0, 140.0, 400.0
_ALTITUDE = int(Field.ALTITUDE)


@dataclass
class Reported(Table):
    """A row for each track. The first four have a column for each `Field`."""

    value: Ints
    heard_s: Floats
    validated_s: Floats
    candidate: Ints  # a new value from a single receiver, that receiver, and how often it has been heard
    altitude_m: Floats  # unrounded
    refuted: Bools  # arrival times rule that altitude out

    @staticmethod
    def new(rows: int) -> "Reported":
        shape = rows, len(Field)
        values, never_s, candidates = np.full(shape, NOTHING), np.full(shape, -np.inf), np.full((*shape, 3), NOTHING)
        return Reported(values, never_s, never_s.copy(), candidates, np.zeros(rows), np.zeros(rows, bool))

    @property
    def altitude_s(self) -> Floats:
        return self.heard_s[:, Field.ALTITUDE]

    def current(self, now_s: float) -> Ints:
        return np.where(self.heard_s > now_s - HOLDS_S, self.value, NOTHING)

    def current_altitude_m(self, now_s: float) -> Floats:
        """NaN where there is none."""
        return np.where(self.altitude_s > now_s - ALTITUDE_TIMEOUT_S, self.altitude_m, np.nan)

    def has_altitude(self, now_s: float) -> Bools:
        """One that can be used."""
        return (self.altitude_s > now_s - ALTITUDE_TIMEOUT_S) & ~self.refuted

    def set_refuted(self, rows: Ints | Bools, refuted: bool) -> None:
        self.refuted[rows] = refuted

    def inherit(self, row: int, earlier: "Reported") -> None:
        unheard = (self.value[row] == NOTHING) & (np.arange(len(Field)) != Field.ALTITUDE)
        self.value[row, unheard], self.heard_s[row, unheard] = earlier.value[0, unheard], earlier.heard_s[0, unheard]

    def hear(
        self, row: Ints, fields: Ints, altitude_m: Floats, grade: Ints, receiver: Ints, now_s: float
    ) -> tuple[Bools, Bools]:
        """Take in frames in order of time. Returns whose altitude is believed, and which contradict what is."""
        mine = self.value, self.heard_s, self.validated_s, self.candidate
        believed, contradicts = _hear(row, fields, grade, receiver, now_s, *mine)
        self.altitude_m[row[believed]] = altitude_m[believed]
        return believed, contradicts


@kernel
def _hear(
    row: Ints,
    fields: Ints,
    grade: Ints,
    receiver: Ints,
    now_s: float,
    value: Ints,
    heard_s: Floats,
    validated_s: Floats,
    candidate: Ints,
) -> tuple[Bools, Bools]:
    believed, contradicts = np.zeros(len(row), np.bool_), np.zeros(len(row), np.bool_)
    for s in range(len(row)):
        r = row[s]
        for k in range(fields.shape[1] if r >= 0 else 0):
            if fields[s, k] == NOTHING:
                continue
            age_s, apart = now_s - heard_s[r, k], abs(fields[s, k] - value[r, k])
            slack = SAME_ALTITUDE_M + min(CLIMB_M_PER_S * age_s, MOST_CLIMB_M) if k == _ALTITUDE else 0.0
            taken = grade[s] == VALIDATED
            if taken:
                validated_s[r, k], candidate[r, k, 2] = now_s, 0
            elif age_s < HOLDS_S[k] and apart <= slack:
                taken, candidate[r, k, 2] = grade[s] == SINGLE_RECEIVER and validated_s[r, k] < now_s - 1.0, 0
            elif validated_s[r, k] > now_s - VALIDATED_LATELY_S:
                contradicts[s] |= apart > (OTHER_ALTITUDE_M if k == _ALTITUDE else 0.0)
            elif grade[s] == SINGLE_RECEIVER:
                again = candidate[r, k, 1] == receiver[s] and abs(fields[s, k] - candidate[r, k, 0]) <= slack
                candidate[r, k, 0], candidate[r, k, 1] = fields[s, k], receiver[s]
                candidate[r, k, 2] = max(candidate[r, k, 2], 0) * again + 1
                taken = candidate[r, k, 2] >= (3 if validated_s[r, k] > now_s - VALIDATION_REMEMBERED_S else 2)
            if taken:
                value[r, k], heard_s[r, k] = fields[s, k], now_s
                believed[s] |= k == _ALTITUDE
    return believed, contradicts
