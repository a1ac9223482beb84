"""Says which aircraft sent each reply, by its code and by where its arrival times put it."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, kernel, run_starts
from wamstation.base.geodesy import LIGHT_M_PER_NS
from wamstation.base.modes.replies import PULSES, altitudes_ft
from wamstation.correlate.sets import Heard, MessageSets, Sent

NOBODY, DISPUTED = -1, -2
# Replies of one code that arrive closer than this may be one transmission. A radar's next is at least 2.5 ms later.
GROUP_GAP_NS = 700_000
# The nearest receivers come first, and this many are plenty. It also bounds the work.
MOST_IN_A_GROUP, MOST_SEEDS = 24, 3
GATE_SIGMAS = 4.0
# A reply of some other aircraft is as likely anywhere within about this much path.
CHANCE_SPAN_M = 100_000.0
# The log-odds that a known code adds, and by which the best aircraft must lead the next.
CODE_ODDS, LEADING_ODDS = 4.0, 2.0
# What it counts against a track that it may be no aircraft, or one that has a track already.
TENTATIVE_ODDS = 8.0
# The mean refractive index along a path, and an allowance for its error and for the antenna's own delays.
_INDEX, _ROUGHNESS_M = 1.00024, 25.0


@dataclass
class Senders(Table):
    """The aircraft that may have replied, at the end of the bin."""

    position: Floats
    velocity: Floats
    covariance_m2: Floats
    reach_m: Floats
    network: Ints
    codes: Ints  # three that it is known to send, or -1s
    altitude_ft: Floats  # or NaN
    slack_ft: Floats
    believed: Bools  # may send any code


def groups(receiver: Ints, code: Ints, time_ns: Ints, network: Ints) -> MessageSets:
    """Replies of one code and network that arrived together. Each set's `key` is its code."""
    order = np.lexsort((time_ns, code, network[receiver]))
    receiver, code, time_ns = receiver[order], code[order], time_ns[order]
    first = run_starts(code, network[receiver]) | (np.diff(time_ns, prepend=0) > GROUP_GAP_NS)
    start, rank = np.flatnonzero(first), np.arange(len(first))
    rank -= start[np.cumsum(first) - 1]
    sets = as_sets(np.diff(start, append=len(first)), code[start], receiver, time_ns, network)
    return sets.keep_receptions(rank < MOST_IN_A_GROUP, at_least=2)


def as_sets(count: Ints, code: Ints, receiver: Ints, time_ns: Ints, network: Ints) -> MessageSets:
    start, unknown = np.cumsum(count) - count, np.full((len(count), 4), np.nan)
    each, nobody = np.arange(len(count)), np.zeros(len(count), np.int64)
    sent = Sent(
        count,
        network[receiver[start]],
        time_ns[start],
        code,
        each,
        nobody,
        unknown[:, 0],
        unknown[:, 1:],
        unknown[:, 0],
    )
    return MessageSets(sent, Heard(receiver, time_ns, time_ns, np.zeros(len(receiver), bool)))


def sends(senders: Senders, code: Ints) -> Bools:
    """For each code, a row that says which of the senders are known to send it."""
    near = abs(altitudes_ft()[code & PULSES, None] - senders.altitude_ft) <= senders.slack_ft
    known: Bools = near | ((code & PULSES)[:, None, None] == senders.codes).any(axis=2)
    return known


def assign(
    found: MessageSets, senders: Senders, site: Floats, variance_m2: Floats, network: Ints, end_ns: int
) -> tuple[MessageSets, Ints, Bools]:
    """Split the groups into transmissions. Returns those, the sender of each, and the groups that fit nobody."""
    heard, code = found.heard, found.sent.key
    owner, seed = np.full(len(heard), NOBODY), np.arange(len(heard))
    distinct, which = np.unique(code, return_inverse=True)
    _assign(
        found.sent.count,
        found.sent.network,
        which,
        heard.receiver,
        (heard.time_ns - end_ns).astype(np.float64) * LIGHT_M_PER_NS,
        site,
        variance_m2 + _ROUGHNESS_M**2,
        np.hstack([senders.position, senders.velocity, senders.reach_m[:, None]]),
        np.ascontiguousarray(senders.covariance_m2),
        senders.network,
        senders.believed,
        sends(senders, distinct),
        owner,
        seed,
    )
    order = np.flatnonzero(owner >= 0)
    order = order[np.lexsort((seed[order], owner[order]))]
    start = np.flatnonzero(run_starts(seed[order]))
    count, code = np.diff(start, append=len(order)), code[found.set_of[order[start]]]
    sets = as_sets(count, code, heard.receiver[order], heard.time_ns[order], network)
    return sets, owner[order[start]], np.bincount(found.set_of, owner != NOBODY, len(found)) == 0


@kernel
def _assign(
    count: Ints,
    network: Ints,
    code: Ints,
    receiver: Ints,
    arrival_m: Floats,
    site: Floats,
    variance_m2: Floats,
    state: Floats,
    covariance: Floats,
    sender_network: Ints,
    believed: Bools,
    known: Bools,
    owner: Ints,
    seed: Ints,
) -> None:
    """The first reply that is left seeds a transmission, which goes to the sender that best explains the rest."""
    joins, best_joins, stop = np.zeros(MOST_IN_A_GROUP, np.bool_), np.zeros(MOST_IN_A_GROUP, np.bool_), 0
    for s in range(len(count)):
        start, stop, failures = stop, stop + count[s], 0
        for first in range(start, stop - 1):
            if owner[first] != NOBODY or failures == MOST_SEEDS:
                continue
            left = 0
            for i in range(start, stop):
                left += owner[i] == NOBODY
            best, best_odds, next_odds = -1, -np.inf, -np.inf
            for r in range(len(state)):
                if sender_network[r] != network[s] or not (believed[r] or known[code[s], r]):
                    continue
                joined, odds = _fit(
                    first, stop, receiver, arrival_m, site, variance_m2, state, covariance, r, owner, joins
                )
                # Two or three arrival times fit many places by chance, so then they must be most of what arrived.
                if joined < 4 and not (2 * joined > left if joined == 3 else joined == left == 2 and known[code[s], r]):
                    continue
                odds += CODE_ODDS * known[code[s], r] - TENTATIVE_ODDS * (not believed[r])
                if odds > best_odds:
                    best, best_odds, next_odds = r, odds, best_odds if best >= 0 and believed[best] else next_odds
                    for k in range(MOST_IN_A_GROUP):
                        best_joins[k] = joins[k]
                elif believed[r]:
                    next_odds = max(next_odds, odds)
            failures += best < 0
            for i in range(first, stop if best >= 0 else first):
                if best_joins[i - first]:
                    owner[i], seed[i] = best if best_odds > next_odds + LEADING_ODDS else DISPUTED, first


@kernel
def _fit(
    first: int,
    stop: int,
    receiver: Ints,
    arrival_m: Floats,
    site: Floats,
    variance_m2: Floats,
    state: Floats,
    covariance: Floats,
    r: int,
    owner: Ints,
    joins: Bools,
) -> tuple[int, float]:
    """How many of the replies that are left came from sender `r` if the first did, and the log-odds of that."""
    age_s, joined, odds = arrival_m[first] / LIGHT_M_PER_NS / 1e9, 0, 0.0
    emission_m = u = v = w = 0.0
    for i in range(first, stop):
        j, joins[i - first] = receiver[i], False
        x = state[r, 0] + state[r, 3] * age_s - site[j, 0]
        y = state[r, 1] + state[r, 4] * age_s - site[j, 1]
        z = state[r, 2] + state[r, 5] * age_s - site[j, 2]
        range_m = np.sqrt(x * x + y * y + z * z + 1.0)
        if i == first:
            if range_m > state[r, 6]:
                return 0, 0.0
            emission_m, u, v, w = arrival_m[i] - _INDEX * range_m, x / range_m, y / range_m, z / range_m
            joined, joins[0] = 1, True
        elif owner[i] == NOBODY and range_m < state[r, 6]:
            c, x, y, z = covariance[r], x / range_m - u, y / range_m - v, z / range_m - w
            spread_m2 = variance_m2[j] + variance_m2[receiver[first]] + x * x * c[0, 0] + y * y * c[1, 1]
            spread_m2 += z * z * c[2, 2] + 2 * (x * y * c[0, 1] + x * z * c[0, 2] + y * z * c[1, 2])
            score = (arrival_m[i] - _INDEX * range_m - emission_m) ** 2 / spread_m2
            fresh = score < GATE_SIGMAS**2
            for k in range(first, i if fresh else first):
                fresh &= not (joins[k - first] and receiver[k] == j)
            if fresh:
                joined, joins[i - first] = joined + 1, True
                odds += np.log(CHANCE_SPAN_M**2 / (2 * np.pi * spread_m2)) / 2 - score / 2
    return joined, odds
