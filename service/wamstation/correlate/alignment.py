"""Lines up unsynchronised feeds by their content, to within the time that light needs to cross a baseline.

No frame need be unique. Equal frames pair up in many ways, but only the true pairs share one time difference.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csgraph

from wamstation.base.arrays import Floats, Ints, run_starts, spans
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import Heard, MessageSets

# The intake holds every feed within about a second of its own arrivals, which may be three seconds late.
SEARCH_NS = 3_600_000_000
# True pairs differ among themselves by up to twice the longest baseline, and by the drift of two cheap crystals.
PEAK_WIDTH_S = 2e-3
USUAL_RATE_DIFFERENCE = 400e-6
# A crystal of the wrong frequency may be 1,000 ppm out, and its partner 200 the other way.
WORST_RATE_DIFFERENCE = 1500e-6
MIN_PAIRS = 5
# Two pairs of one aircraft show the rate once they are this far apart.
MIN_RATE_SPAN_S = 0.3
# Equal frames closer than this may be a radar's burst of replies, which coarse clocks cannot tell apart.
BURST_NS = 15_000_000
MAX_SPREAD_NS = 4_000_000
# A frame that a feed repeats more often than this says nothing about time, and would make pairs without end.
MAX_REPEATS = 200


@dataclass(frozen=True)
class Line:
    """`difference = offset_s + rate * time`, and which pairs lie near it."""

    offset_s: float
    rate: float
    pairs: Ints


def equal_frames(key: Ints, time_ns: Ints, other_key: Ints, other_time_ns: Ints) -> tuple[Ints, Ints]:
    """The index pairs of equal frames that are near enough in time."""
    order = np.argsort(other_key, kind="stable")
    ordered = other_key[order]
    start = np.searchsorted(ordered, key)
    count = np.searchsorted(ordered, key, side="right") - start
    count[count > MAX_REPEATS] = 0
    mine, theirs = np.repeat(np.arange(len(key)), count), order[spans(start, count)]
    near = abs(time_ns[mine] - other_time_ns[theirs]) < SEARCH_NS
    return mine[near], theirs[near]


def find_line(time_s: Floats, difference_s: Floats, address: Ints, frame: Ints) -> Line | None:
    """The peak among the time differences of paired frames. `frame` numbers one feed's side of each pair."""
    if len(time_s) < MIN_PAIRS:
        return None
    vote = 1 / np.bincount(frame)[frame]
    peak = _densest(difference_s, vote, PEAK_WIDTH_S + USUAL_RATE_DIFFERENCE * float(np.ptp(time_s)))
    rate = _rate(time_s[peak], difference_s[peak], address[peak], vote[peak])
    if rate is None or abs(rate) > WORST_RATE_DIFFERENCE:
        return None
    level_s = difference_s - rate * time_s
    peak = _densest(level_s, vote, PEAK_WIDTH_S)
    return Line(float(np.median(level_s[peak])), rate, peak) if len(peak) >= MIN_PAIRS else None


def _densest(values: Floats, vote: Floats, width: float) -> Ints:
    order = np.argsort(values, kind="stable")
    ordered, votes = values[order], np.append(0.0, np.cumsum(vote[order]))
    stop = np.searchsorted(ordered, ordered + width)
    best = int((votes[stop] - votes[:-1]).argmax())
    return order[best : stop[best]]


def _rate(time_s: Floats, difference_s: Floats, address: Ints, vote: Floats) -> float | None:
    """An aircraft's own motion changes its difference by under 2 ppm, so its slope is the clocks'."""
    order = np.lexsort((time_s, address))
    start = np.flatnonzero(run_starts(address[order]))
    count = np.diff(start, append=len(order))
    half = count // 2
    early, late = order[spans(start, half)], order[spans(start + count - half, half)]
    apart = time_s[late] - time_s[early] > MIN_RATE_SPAN_S
    early, late = early[apart], late[apart]
    if len(early) < 2:
        return None
    slope = (difference_s[late] - difference_s[early]) / (time_s[late] - time_s[early])
    order = np.argsort(slope, kind="stable")
    votes = np.cumsum((vote[early] * vote[late])[order])
    return float(slope[order[np.searchsorted(votes, votes[-1] / 2)]])


def align(sets: MessageSets, at_ns: int, receivers: int) -> tuple[Floats, Floats, Ints]:
    """Each feed's error at `at_ns` in seconds, its rate error, and a label shared by the feeds that line up.

    Feeds are joined along the tree of those that have the most frames in common.
    """
    receiver, time_ns = sets.heard.receiver, sets.heard.time_ns
    key, address = sets.sent.key[sets.set_of], sets.sent.address[sets.set_of]
    frame = np.unique(key, return_inverse=True)[1]
    cells = receiver.astype(np.int32), frame.astype(np.int32)  # before scipy 1.17.1 csgraph takes no wider indices
    hears = coo_array((np.ones(len(key)), cells), shape=(receivers, frame.max() + 1)).tocsr().sign()
    tree = csgraph.minimum_spanning_tree(-(hears @ hears.T))

    error_s, rate_error, label = np.zeros(receivers), np.zeros(receivers), np.full(receivers, -1)
    by_receiver = np.split(np.argsort(receiver, kind="stable"), np.cumsum(np.bincount(receiver, minlength=receivers)))
    for root in np.unique(receiver):
        if label[root] >= 0:
            continue
        label[root] = root
        order, parents = csgraph.breadth_first_order(tree, root, directed=False)
        for child, parent in zip(order[1:], parents[order[1:]], strict=True):
            own, other = by_receiver[child], by_receiver[parent]
            mine, theirs = equal_frames(key[own], time_ns[own], key[other], time_ns[other])
            own, other = own[mine], other[theirs]
            line = find_line(
                (time_ns[own] - at_ns) / NS_PER_S, (time_ns[own] - time_ns[other]) / NS_PER_S, address[own], mine
            )
            label[child] = label[parent] if line else child
            if line:
                error_s[child] = line.offset_s + error_s[parent] - rate_error[parent] * line.offset_s
                rate_error[child] = line.rate + rate_error[parent] * (1 - line.rate)
    return error_s, rate_error, label


def match_coarsely(sets: MessageSets) -> MessageSets:
    """Regroup receptions on clocks that are good to a millisecond. Frames that come in bursts are left out."""
    order = np.lexsort((sets.heard.time_ns, sets.sent.key[sets.set_of]))
    heard: Heard = sets.heard.take(order)
    origin = sets.set_of[order]
    first = run_starts(sets.sent.key[origin]) | (np.diff(heard.time_ns, prepend=0) > BURST_NS)
    start = np.flatnonzero(first)
    sent = sets.sent.take(origin[start])
    sent.count, sent.time_ns = np.diff(start, append=len(order)), heard.time_ns[start]
    regrouped = MessageSets(sent, heard)

    repeated = regrouped.site_counts(np.arange(heard.receiver.max() + 1)) < sent.count
    compact = heard.time_ns[start + sent.count - 1] - sent.time_ns < MAX_SPREAD_NS
    return regrouped.take((sent.count > 1) & compact & ~np.isin(sent.key, sent.key[repeated]))
