"""Writes down what held-out aircraft claim, and when the network has them in view. It tells the station nothing."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table
from wamstation.base.modes.frames import Fields
from wamstation.base.modes.places import blank_memory, decode_places, place_codes
from wamstation.base.roster import Roster
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import is_vouched
from wamstation.estimate.fitting.tdoa import FIXING_SITES


@dataclass
class Moments(Table):
    address: Ints
    time_ms: Ints


@dataclass
class Claimed(Table):
    at: Moments
    lat: Floats
    lon: Floats
    altitude_m: Floats
    vouched: Bools
    timed: Bools  # by a synchronised receiver


def no_moments() -> Moments:
    return Moments(*np.zeros((2, 0), np.int64))


class Witness:
    def __init__(self) -> None:
        self.claims = [Claimed(no_moments(), *np.zeros((3, 0)), *np.zeros((2, 0), bool))]
        self.views = [no_moments()]  # each bin in which an aircraft was heard from enough sites to be located
        self._rows: dict[int, int] = {}
        self._memory = blank_memory(0)

    def hear(self, roster: Roster, frames: Fields, sets: MessageSets) -> None:
        sent, time_ms = sets.sent, sets.sent.time_ns // 1_000_000
        pairs = np.unique(sent.address[sets.set_of] * roster.rows + roster.site_label[sets.heard.receiver])
        address, sites = np.unique(pairs // roster.rows, return_counts=True)
        self.views.append(Moments(address := address[sites >= FIXING_SITES], np.full(len(address), time_ms[-1])))

        rows, code = place_codes(frames)
        # Each receiver that is not synchronised brings its own copy, at a time that may be a second out.
        best_first = np.argsort(-sent.count[rows] * (sent.network[rows] >= 0), kind="stable")
        once = np.sort(best_first[np.unique((sent.address[rows] << 35 | code)[best_first], return_index=True)[1]])
        rows, memory_row = rows[once], self._memory_rows(sent.address[rows[once]])
        lat, lon = decode_places(memory_row, time_ms[rows] / 1000, code[once], self._memory).T
        at, vouched = Moments(sent.address[rows], time_ms[rows]), is_vouched(frames.take(rows))
        claims = Claimed(at, lat, lon, frames.altitude_m[rows], vouched, sent.network[rows] >= 0)
        self.claims.append(claims.take(np.isfinite(lat)))

    def _memory_rows(self, address: Ints) -> Ints:
        row = np.array([self._rows.setdefault(each, len(self._rows)) for each in address.tolist()], np.int64)
        if len(self._rows) > len(self._memory):
            self._memory = np.concatenate([self._memory, blank_memory(len(self._rows))])
        return row
