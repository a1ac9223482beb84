"""What the estimator has to tell after a bin. It is a copy, so nothing that reads it can disturb the estimator."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table
from wamstation.estimate.adsb.integrity import Checks
from wamstation.estimate.budget import ErrorBudget
from wamstation.estimate.diagnosis.finding import Finding
from wamstation.messages import Accuracy, ClockStep, Event, GroundTransmitter, Interference, UnlocatedCause

_Table = TypeVar("_Table", bound=Table)


@dataclass
class Positions(Table):
    """The tracks that are fit to publish, in order of address."""

    address: Ints
    track_id: Ints
    lat: Floats
    lon: Floats
    height_m: Floats
    velocity: Floats  # east, north, up
    budget: ErrorBudget
    updated_s: Floats
    fixed_s: Floats  # by three sites
    aided: Bools  # since then, by its own velocity
    coasting: Bools
    altitude_m: Floats  # as the aircraft gives it, or NaN
    refuted: Bools  # that altitude, by arrival times
    fields: Ints  # what is believed of each `Field`
    heard_s: Floats  # and when that was last heard
    receivers: Ints  # that contributed lately, and -1s
    adsb: Checks

    def followed_by(self, others: "Positions") -> "Positions":
        parts, width = (self, others), max(self.receivers.shape[1], others.receivers.shape[1])
        padded = [np.pad(p.receivers, ((0, 0), (0, width - p.receivers.shape[1])), constant_values=-1) for p in parts]
        return Positions.join([replace(part, receivers=each) for part, each in zip(parts, padded, strict=True)])


@dataclass
class ReceiverFacts(Table):
    """By the roster's numbers."""

    network: Ints
    clock_variance_m2: Floats
    wander: Floats
    noise_m2: Floats
    heard_share: Floats  # or NaN
    gps_unlocked: Bools
    outside_since_s: Floats  # heard, and in no network
    unsolvable: Bools  # shares traffic, but too little to be calibrated by it
    too_late_s: Floats  # the delay of a feed that would fit, but misses every bin
    step_count: Ints
    place_m2: Floats  # the variance of its surveyed place along the worst bearing, and upwards; NaN if it has none
    untested: Bools  # its site could be far out, and the traffic would not have shown it
    contested: Bools  # another calibration of its network fits
    suspect: Bools  # its site is wrong under one calibration that is in play, and right under another
    misplaced: Bools
    wrong_height: Bools
    kept_out: Bools  # its antenna has moved and not yet held still, or its paths fit nothing
    roaming: Bools
    sector: Floats  # that it hears by a reflection: the first bearing, the width, the top, and the delay or zero


@dataclass
class TrackFacts(Table):
    """Every live track, published or not, in order of address."""

    address: Ints
    key: Ints  # of its row in the traffic
    track_id: Ints
    confirmed: Bools
    ambiguous: Bools


@dataclass(frozen=True)
class Result:
    positions: Positions | None  # once a second
    tracks: TrackFacts
    mode_ac_ids: Ints  # of the live tracks that have no address
    receivers: ReceiverFacts
    steps: Mapping[int, tuple[ClockStep, ...]]  # the recent ones, by receiver
    findings: Mapping[int, Finding]  # of the latest look at each receiver that has had one
    failures: Mapping[int, UnlocatedCause]  # why no track starts, by address
    interference: tuple[Interference, ...]
    transmitters: tuple[GroundTransmitter, ...]
    events: tuple[Event, ...]  # since the last result
    networks: int
    references: int  # aircraft whose ADS-B calibrates clocks
    accuracy: Accuracy | None
    resets: int


def sealed(table: _Table) -> _Table:
    """A copy that cannot be written to."""
    columns = [sealed(each) if isinstance(each, Table) else np.array(each) for each in table.columns()]
    for each in columns:
        if not isinstance(each, Table):
            each.flags.writeable = False
    return type(table)(*columns)
