"""Groups receptions by frame content and corrected time."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Floats, Ints, kernel
from wamstation.base.geodesy import LIGHT_M_PER_NS
from wamstation.base.roster import Count, Roster
from wamstation.ingest.receptions import Receptions

# A transponder cannot repeat a frame this soon, so a receiver's second copy is an echo or a doubled feed.
DUPLICATE_NS = 100_000
# Two arrivals of one frame differ by at most the baseline. This much more lets the gate, which can
# say who is wrong, see mistimed frames, and still keeps apart replies 2 ms apart.
SLACK_NS = 100_000

_TIME_BITS = 26
_NEW, _JOINS, _DUPLICATE, _NEXT_BIN = range(4)


@dataclass
class Matched:
    """Receptions in the order of their transmissions."""

    receptions: Receptions
    time_ns: Ints
    start: Ints  # of each transmission
    next_bin: Receptions


def frame_key(head: Ints, tail: Ints) -> Ints:
    """A 64-bit hash of each frame. The multipliers are odd and otherwise arbitrary."""
    mixed = head * 0x2545F4914F6CDD1D + tail
    return (mixed ^ mixed >> 29) * 0x5851F42D4C957F2D


@kernel
def _classify(receiver: Ints, time_ns: Ints, key: Ints, network: Ints, position: Floats, end_ns: int) -> Ints:
    """Walk receptions sorted by key and time, and say what each one is."""
    fate = np.empty(len(receiver), np.int64)
    last_seen = np.full(len(network), -1)
    first = -1
    for i in range(len(receiver)):
        me, previous = receiver[i], last_seen[receiver[i]]
        last_seen[me] = i
        if previous >= 0 and key[previous] == key[i] and time_ns[i] - time_ns[previous] < DUPLICATE_NS:
            fate[i] = _DUPLICATE
            continue
        if first > previous and key[first] == key[i] and network[me] >= 0:
            baseline_m2 = 0.0
            for axis in range(3):
                baseline_m2 += (position[me, axis] - position[receiver[first], axis]) ** 2
            if time_ns[i] - time_ns[first] <= np.sqrt(baseline_m2) / LIGHT_M_PER_NS + SLACK_NS:
                fate[i] = _JOINS if fate[first] == _NEW else _NEXT_BIN
                continue
        first = i
        fate[i] = _NEW if time_ns[i] < end_ns else _NEXT_BIN
    return fate


def match(receptions: Receptions, time_ns: Ints, end_ns: int, network: Ints, roster: Roster) -> Matched:
    """Find the transmissions that began to arrive before `end_ns`. Only receivers of one network share a set."""
    group = np.where(network >= 0, network, -1 - np.arange(len(network)))
    key = frame_key(receptions.head, receptions.tail) + (group[receptions.receiver] << _TIME_BITS)
    # One sort on the hash's high bits and the time is four times as fast as sorting on both in full.
    elapsed_ns = time_ns - time_ns.min(initial=end_ns)
    coarseness = max(int(elapsed_ns.max(initial=0)).bit_length() - _TIME_BITS, 0)
    order = np.argsort(key >> _TIME_BITS << _TIME_BITS | elapsed_ns >> coarseness)

    receiver = receptions.receiver[order]
    fate = _classify(receiver, time_ns[order], key[order], network, roster.position, end_ns)
    roster.count(Count.DUPLICATE, receiver[fate == _DUPLICATE])
    used = fate <= _JOINS
    return Matched(
        receptions.take(order[used]),
        time_ns[order[used]],
        np.flatnonzero(fate[used] == _NEW),
        receptions.take(order[fate == _NEXT_BIN]),
    )
