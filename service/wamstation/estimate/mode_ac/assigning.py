"""Says which aircraft sent each reply, by its code and by where its arrival times put it."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import TERMS, AntennaArrays, Antennas
from wamstation.base.arrays import Bools, Floats, Ints, Table, inner_kernel, kernel, run_starts
from wamstation.base.geodesy import (
    BEYOND_HORIZON_M,
    FOOT_M,
    LIGHT_M_PER_NS,
    LIGHT_M_PER_S,
    radio_horizon_m,
    to_geodetic,
)
from wamstation.base.modes.replies import PULSES, altitudes_ft, from_field
from wamstation.correlate.sets import Heard, MessageSets, Sent
from wamstation.decode.fields import Field
from wamstation.estimate.fitting.tdoa import GATE_SIGMAS
from wamstation.estimate.mode_ac.labels import CLIMB_FT_PER_S, HOLDS_S, NO_CODE, STEP_FT, Label
from wamstation.estimate.models.ranging import path, quadratic_form
from wamstation.estimate.tracks.table import Tracks

NOBODY, DISPUTED = -1, -2
# Replies of one code that arrive closer than this may be one transmission. A radar's next is at least 2.5 ms later.
GROUP_GAP_NS = 700_000
# The nearest receivers come first, and this many are plenty. It also bounds the work.
MOST_IN_A_GROUP, MOST_SEEDS = 24, 3
# A reply of some other aircraft is as likely anywhere within about this much path.
CHANCE_SPAN_M = 100_000.0
# The log-likelihood ratio that a known code adds, and by which the best aircraft must lead the next.
CODE_LOG_RATIO, LEADING_LOG_RATIO = 4.0, 2.0
# What it counts against a track that it may be no aircraft, or one that has a track already.
TENTATIVE_LOG_RATIO = 8.0

# Each sender's position, velocity, height, reach and covariance of position.
_Flights = tuple[Floats, Floats, Floats, Floats, Floats]


@dataclass
class Senders(Table):
    """The aircraft that may have replied, at the end of the bin."""

    position: Floats
    velocity: Floats
    height_m: Floats
    reach_m: Floats
    covariance_m2: Floats
    network: Ints
    codes: Ints  # three that it is known to send, or -1s
    altitude_ft: Floats  # or NaN
    slack_ft: Floats
    confirmed: Bools  # and so may send any code

    @staticmethod
    def of_mode_s(tracks: Tracks, now_s: float) -> "Senders":
        reported, codes = tracks.reported, np.full((len(tracks), 3), NO_CODE)
        squawk = reported.current(now_s)[:, Field.SQUAWK]
        codes[squawk >= 0, 0] = from_field(squawk[squawk >= 0])
        slack_ft = STEP_FT / 2 + CLIMB_FT_PER_S * np.minimum(now_s - reported.altitude_s, HOLDS_S)
        return Senders._of(
            tracks, codes, reported.current_altitude_m(now_s) / FOOT_M, slack_ft, np.ones(len(tracks), bool)
        )

    @staticmethod
    def of_mode_ac(tracks: Tracks, labels: list[Label], now_s: float) -> "Senders":
        codes = np.array([[label.squawk, *label.ambiguous, NO_CODE, NO_CODE][:3] for label in labels], np.int64)
        altitude_ft, slack_ft = np.reshape([(label.altitude_ft, label.slack_ft(now_s)) for label in labels], (-1, 2)).T
        return Senders._of(tracks, codes.reshape(-1, 3), altitude_ft, slack_ft, tracks.life.confirmed)

    @staticmethod
    def _of(tracks: Tracks, codes: Ints, altitude_ft: Floats, slack_ft: Floats, confirmed: Bools) -> "Senders":
        """The covariance is doubled, as the gate's is."""
        height_m = to_geodetic(tracks.position)[2]
        reach_m, covariance_m2 = radio_horizon_m(height_m) + 2 * BEYOND_HORIZON_M, 2 * tracks.joint.position_m2
        flights = tracks.position, tracks.velocity, height_m, reach_m, covariance_m2
        return Senders(*flights, tracks.life.network, codes, altitude_ft, slack_ft, confirmed)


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
        np.zeros(len(count), bool),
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
    found: MessageSets, senders: Senders, antennas: Antennas, variance_m2: Floats, network: Ints, end_ns: int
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
        antennas.arrays,
        variance_m2,
        (senders.position, senders.velocity, senders.height_m, senders.reach_m, senders.covariance_m2),
        senders.network,
        senders.confirmed,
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
    antennas: AntennaArrays,
    variance_m2: Floats,
    flights: _Flights,
    sender_network: Ints,
    confirmed: Bools,
    known: Bools,
    owner: Ints,
    seed: Ints,
) -> None:
    """The first reply that is left seeds a transmission, which goes to the sender that best explains the rest."""
    joins, best_joins, stop = np.zeros(MOST_IN_A_GROUP, np.bool_), np.zeros(MOST_IN_A_GROUP, np.bool_), 0
    memo = np.zeros((len(confirmed), len(variance_m2), 4)), np.empty(TERMS)  # pages never written take no memory
    for s in range(len(count)):
        start, stop, failures = stop, stop + count[s], 0
        for first in range(start, stop - 1):
            if owner[first] != NOBODY or failures == MOST_SEEDS:
                continue
            left = 0
            for i in range(start, stop):
                left += owner[i] == NOBODY
            best, best_log_ratio, next_log_ratio = -1, -np.inf, -np.inf
            for r in range(len(confirmed)):
                if sender_network[r] != network[s] or not (confirmed[r] or known[code[s], r]):
                    continue
                joined, log_ratio = _fit(
                    first, stop, receiver, arrival_m, antennas, variance_m2, flights, r, owner, joins, memo
                )
                # Two or three arrival times fit many places by chance, so then they must be most of what arrived.
                if joined < 4 and not (2 * joined > left if joined == 3 else joined == left == 2 and known[code[s], r]):
                    continue
                log_ratio += CODE_LOG_RATIO * known[code[s], r] - TENTATIVE_LOG_RATIO * (not confirmed[r])
                if log_ratio > best_log_ratio:
                    best, best_log_ratio, next_log_ratio = (
                        r,
                        log_ratio,
                        best_log_ratio if best >= 0 and confirmed[best] else next_log_ratio,
                    )
                    for k in range(MOST_IN_A_GROUP):
                        best_joins[k] = joins[k]
                elif confirmed[r]:
                    next_log_ratio = max(next_log_ratio, log_ratio)
            failures += best < 0
            for i in range(first, stop if best >= 0 else first):
                if best_joins[i - first]:
                    owner[i], seed[i] = best if best_log_ratio > next_log_ratio + LEADING_LOG_RATIO else DISPUTED, first


@inner_kernel
def _fit(
    first: int,
    stop: int,
    receiver: Ints,
    arrival_m: Floats,
    antennas: AntennaArrays,
    variance_m2: Floats,
    flights: _Flights,
    r: int,
    owner: Ints,
    joins: Bools,
    memo: tuple[Floats, Floats],
) -> tuple[int, float]:
    """How many of the remaining replies came from sender `r` if the first did, and the log-likelihood ratio.

    Each adds ln(CHANCE_SPAN_M N(d; 0, S)), where d is its TDOA residual against the first, and S the variance of d.
    """
    (_, _, _, reach_m, covariance_m2), age_s = flights, arrival_m[first] / LIGHT_M_PER_S
    joined, log_ratio = 1, 0.0
    path_m, u, v, w = _path_at(age_s, flights, r, antennas, receiver[first], memo)
    if path_m > reach_m[r]:
        return 0, 0.0
    emission_m, joins[0] = arrival_m[first] - path_m, True
    for i in range(first + 1, stop):
        j, joins[i - first] = receiver[i], False
        path_m, x, y, z = _path_at(age_s, flights, r, antennas, j, memo)
        if owner[i] == NOBODY and path_m < reach_m[r]:
            spread_m2 = (
                variance_m2[j] + variance_m2[receiver[first]] + quadratic_form(covariance_m2[r], x - u, y - v, z - w)
            )
            score = (arrival_m[i] - path_m - emission_m) ** 2 / spread_m2
            fresh = score < GATE_SIGMAS**2
            for k in range(first, i if fresh else first):
                fresh &= not (joins[k - first] and receiver[k] == j)
            if fresh:
                joined, joins[i - first] = joined + 1, True
                log_ratio += np.log(CHANCE_SPAN_M**2 / (2 * np.pi * spread_m2)) / 2 - score / 2
    return joined, log_ratio


@inner_kernel
def _path_at(
    age_s: float, flights: _Flights, r: int, antennas: AntennaArrays, j: int, memo: tuple[Floats, Floats]
) -> tuple[float, float, float, float]:
    """`path` from sender `r` to receiver `j`, carried to a time in the bin. Each pair's is worked out once."""
    (p, v, height_m, _, _), (known, by_terms) = flights, memo
    if not known[r, j, 0]:
        found = path(p[r, 0], p[r, 1], p[r, 2], height_m[r], antennas, j, by_terms)
        known[r, j, 0], known[r, j, 1], known[r, j, 2], known[r, j, 3] = found
    x, y, z = known[r, j, 1], known[r, j, 2], known[r, j, 3]
    return known[r, j, 0] + age_s * (x * v[r, 0] + y * v[r, 1] + z * v[r, 2]), x, y, z
