"""Message sets: the arrival times of one transmission."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, run_starts, spans
from wamstation.base.timebase import Timebase

NO_NETWORK = -1


@dataclass
class Sent(Table):
    """A row for each transmission."""

    count: Ints  # of receptions
    network: Ints  # of its receivers; one with none makes sets of its own
    time_ns: Ints  # of the first arrival
    key: Ints  # a hash of the frame
    frame: Ints  # its row among the frames of its own bin
    is_long: Bools
    address: Ints
    altitude_m: Floats  # pressure altitude, or NaN
    position: Floats  # filled in by the estimator: where it was sent from, or NaN
    sigma_m: Floats  # and how well that is known


@dataclass
class Heard(Table):
    """A row for each reception, in the order of the transmissions."""

    receiver: Ints
    local_ns: Ints
    time_ns: Ints
    refused: Bools  # filled in by the estimator


@dataclass
class MessageSets:
    sent: Sent
    heard: Heard

    def __len__(self) -> int:
        return len(self.sent.count)

    @cached_property
    def start(self) -> Ints:
        """The first reception of each set."""
        return np.cumsum(self.sent.count) - self.sent.count

    @cached_property
    def set_of(self) -> Ints:
        """The set of each reception."""
        return np.repeat(np.arange(len(self)), self.sent.count)

    def receptions_of(self, sets: Ints) -> Ints:
        return spans(self.start[sets], self.sent.count[sets])

    def take(self, sets: Ints | Bools) -> Self:
        index = np.flatnonzero(sets) if sets.dtype == np.bool_ else sets.astype(np.int64, copy=False)
        return type(self)(self.sent.take(index), self.heard.take(self.receptions_of(index)))

    def keep_receptions(self, kept: Bools, at_least: int = 1) -> Self:
        """Only these receptions, and only the sets that still have enough."""
        count = np.bincount(self.set_of[kept], minlength=len(self))
        enough = count >= at_least
        sent = self.sent.take(enough)
        sent.count = count[enough]
        return type(self)(sent, self.heard.take(kept & enough[self.set_of]))

    def note_refused(self, sets: Ints, refused: Bools) -> None:
        """`refused` has an entry for each reception of these sets."""
        self.heard.refused[self.receptions_of(sets)[refused]] = True

    def note_positions(self, sets: Ints, position: Floats, sigma_m: Floats | float) -> None:
        self.sent.position[sets], self.sent.sigma_m[sets] = position, sigma_m

    def made_earlier(self, late_ns: Floats) -> Self:
        """With this much taken from the time of each reception."""
        return type(self)(
            self.sent, replace(self.heard, time_ns=self.heard.time_ns - np.rint(late_ns).astype(np.int64))
        )

    def retimed(self, timebase: Timebase, wanted: Bools, at_least: int = 1) -> Self:
        """The receptions of the wanted receivers, on the clocks as they are known now."""
        receiver = self.heard.receiver
        valid = self.sent.time_ns[self.set_of] >= timebase.valid_from_ns[receiver]
        sets = self.keep_receptions(wanted[receiver] & valid, at_least)
        sets.heard.time_ns = timebase.to_network(sets.heard.receiver, sets.heard.local_ns)
        sets.sent.time_ns = sets.heard.time_ns[sets.start]
        return sets

    def site_counts(self, site_label: Ints) -> Ints:
        """How many different sites heard each set."""
        pairs = np.sort(self.set_of * len(site_label) + site_label[self.heard.receiver])
        return np.bincount(pairs[run_starts(pairs)] // len(site_label), minlength=len(self))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(Sent.join([part.sent for part in parts]), Heard.join([part.heard for part in parts]))
