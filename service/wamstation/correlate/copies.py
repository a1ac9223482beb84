"""Finds feeds that are one antenna under several names, so that it has one vote.

Two antennas hear different aircraft at different lags, each with its own noise. A copy's stamps follow the
original's along a straight line, whatever the aircraft, to the tick. That needs no synchronised clocks.
"""

from itertools import count

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, dice, find, kernel, run_starts
from wamstation.base.columns import column
from wamstation.base.modes.frames import senders
from wamstation.base.roster import Count, PerReceiver, Roster
from wamstation.correlate.matching import frame_key
from wamstation.ingest.intake import Intake
from wamstation.ingest.receptions import Receptions
from wamstation.ingest.ticks import tick_ns
from wamstation.settings import MAX_RECEIVERS

NOBODY = -1
# A feed is looked at in every bin for this long after it appears or is synchronised, and all are in this time.
CLOSE_WATCH_S, LOOK_EVERY_S = 4.0, 5.0
# Enough to judge a pair in a look or two, and it bounds the work.
FRAMES_A_RECEIVER = 80
# Even two quiet receivers on one mast agree to a tick in under 85 % of frames.
LEAST_TRIALS, COPY_SHARE = 40.0, 0.97
# What is left of the evidence after each look, so that a feed that turns into a copy is found.
FADE = 0.7
# Stamps are rounded to nanoseconds on the way in.
ROUNDING_NS = 2.0
# A copy is heard afresh after this long, or once its original has been silent for this long.
HOLD_S, ORIGINAL_SILENT_S = 600.0, 10.0
_RANK_BITS = (2 * MAX_RECEIVERS).bit_length()


class Copies(PerReceiver):
    original: Ints = column(NOBODY)  # whose stamps this feed repeats
    _found_s: Floats = column(-np.inf)
    _seniority: Ints = column(0)
    _network: Ints = column(-2)  # when it was last heard
    _watch_until_s: Floats = column(-np.inf)

    def __init__(self, roster: Roster, intake: Intake) -> None:
        super().__init__(roster)
        self._intake = intake
        self._arrivals = count(1)
        self._evidence: dict[tuple[int, int], tuple[float, float]] = {}  # trials and agreements, of likely pairs
        self._look_s = -np.inf

    def open(self, receiver: int) -> None:
        """Of two equal feeds the one that was added first counts, so a newcomer cannot push out whom it copies."""
        self._seniority[receiver] = next(self._arrivals)

    def release(self, row: int) -> None:
        self.original[self.original == row] = NOBODY
        self._evidence = {pair: tally for pair, tally in self._evidence.items() if row not in pair}

    def screen(self, receptions: Receptions, network: Ints, now_s: float) -> Bools:
        """Which of a bin's receptions count."""
        silent = self._intake.heard_s[self.original] < now_s - ORIGINAL_SILENT_S
        self.original[silent | (self._found_s < now_s - HOLD_S)] = NOBODY
        own = self.original[receptions.receiver] == NOBODY
        heard = np.bincount(receptions.receiver[own], minlength=self.rows) > 0
        self._watch_until_s[heard & (self._network != network)] = now_s + CLOSE_WATCH_S
        self._network[heard], watched = network[heard], self._watch_until_s > now_s
        if now_s >= self._look_s:
            self._look_s, watched = now_s + LOOK_EVERY_S, heard
        if watched.any():
            self._look(receptions, own, watched, int(heard.sum()), now_s)
        kept: Bools = self.original[receptions.receiver] == NOBODY
        self._roster.count(Count.COPIED, receptions.receiver[~kept])
        return kept

    def _look(self, receptions: Receptions, own: Bools, watched: Bools, feeds: int, now_s: float) -> None:
        key = frame_key(receptions.head, receptions.tail)
        sampled = own & (dice(key) * np.count_nonzero(own) < FRAMES_A_RECEIVER * feeds)
        sampled[sampled] = find(np.sort(key[sampled & watched[receptions.receiver]]), key[sampled]) >= 0
        pairs, trials, agreements = self._compare(receptions.take(sampled), key[sampled])
        likely = np.flatnonzero(2 * agreements > trials)
        evidence = dict(self._evidence)
        suspects = np.flatnonzero(np.isin(pairs, [a * self.rows + b for a, b in evidence]) & (trials > 0))
        for refuted in pairs[np.setdiff1d(suspects, likely)].tolist():
            del evidence[divmod(refuted, self.rows)]
        for index in likely.tolist():
            senior, junior = divmod(int(pairs[index]), self.rows)
            past = evidence.pop((senior, junior), (0.0, 0.0))
            fade = FADE if past[0] > LEAST_TRIALS else 1.0
            tried, agreed = fade * past[0] + trials[index], fade * past[1] + agreements[index]
            if tried < LEAST_TRIALS or agreed < COPY_SHARE * tried:
                evidence[senior, junior] = tried, agreed
            elif self.original[junior] == NOBODY or self._seniority[senior] < self._seniority[self.original[junior]]:
                self.original[junior], self._found_s[junior] = senior, now_s
        self._evidence = evidence

    def _compare(self, receptions: Receptions, key: Ints) -> tuple[Ints, Ints, Ints]:
        """The pairs of feeds that share frames, how many of those could tell a copy, and how many spoke for one."""
        # The hash's low bits make way for the receiver's rank, so that one sort serves.
        rank = np.argsort(np.argsort(self._seniority, kind="stable"))
        order = np.argsort(key := key >> _RANK_BITS << _RANK_BITS | rank[receptions.receiver])
        first = run_starts(key[order])
        order = order[first & np.roll(first, -1)]  # a repeated frame could pair up in several ways
        receptions, starts = receptions.take(order), np.flatnonzero(run_starts(key[order] >> _RANK_BITS))
        sizes = np.diff(starts, append=len(order))
        stop = np.repeat(starts + sizes, sizes)
        in_time = np.argsort(receptions.local_ns)
        in_turn = in_time[np.argsort(receptions.receiver[in_time].astype(np.int16), kind="stable")]
        slack_ns = tick_ns(self._intake.clock) + ROUNDING_NS
        address = senders(receptions.head, receptions.tail)
        found = _tally(
            in_turn, stop, receptions.receiver, receptions.local_ns, address, slack_ns, int(sizes @ sizes) // 2
        )
        return found[:, 0] * self.rows + found[:, 1], found[:, 2], found[:, 3]


@kernel
def _tally(
    in_turn: Ints, stop: Ints, receiver: Ints, local_ns: Ints, address: Ints, slack_ns: Floats, most: int
) -> Ints:
    """Does the lag of each frame that two feeds share lie on the line between those of its neighbours?

    Reception `i` is followed, up to `stop[i]`, by the same frame at junior feeds. Gives senior, junior and two counts.
    """
    feeds, pairs = len(slack_ns), 0
    found = np.zeros((min(feeds * feeds // 2, most), 4), np.int64)
    row, last = np.full(feeds, -1), np.zeros((feeds, 2, 2), np.int64)  # the pair's last two frames, at either feed
    for i in in_turn:
        senior = receiver[i]
        for j in range(i + 1, stop[i]):
            junior = receiver[j]
            if row[junior] < 0 or found[row[junior], 0] != senior:
                row[junior], found[pairs, 0], found[pairs, 1], last[junior, 0, 0] = pairs, senior, junior, -1
                pairs, last[junior, 1, 0] = pairs + 1, -1
            a, b = last[junior, 0, 0], last[junior, 1, 0]
            # One aircraft alone gives any two antennas a steady lag.
            if a >= 0 and address[a] != address[b] and address[b] != address[i]:
                first_ns = local_ns[last[junior, 1, 1]] - local_ns[last[junior, 0, 1]] - (local_ns[b] - local_ns[a])
                both_ns = local_ns[j] - local_ns[last[junior, 0, 1]] - (local_ns[i] - local_ns[a])
                miss_ns = abs(first_ns - both_ns * ((local_ns[b] - local_ns[a]) / max(local_ns[i] - local_ns[a], 1)))
                found[row[junior], 2] += 1
                found[row[junior], 3] += miss_ns <= max(slack_ns[senior], slack_ns[junior])
            last[junior, 0, 0], last[junior, 0, 1] = b, last[junior, 1, 1]
            last[junior, 1, 0], last[junior, 1, 1] = i, j
    return found[:pairs]
