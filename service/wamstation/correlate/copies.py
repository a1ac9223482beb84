"""Finds feeds that are one antenna under several names, so that it has one vote.

Two antennas hear different aircraft at different lags, each with its own noise. A copy's stamps follow the
original's along a straight line, whatever the aircraft, to the tick. That needs no synchronised clocks.
"""

from itertools import count

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, dice, run_starts, spans
from wamstation.base.columns import column
from wamstation.base.roster import Count, PerReceiver, Roster
from wamstation.correlate.matching import frame_key
from wamstation.ingest.intake import Intake, Receptions
from wamstation.ingest.ticks import tick_ns
from wamstation.modes.frames import read_fields

NOBODY = -1
# Every bin is looked at for this long after a feed appears or is synchronised; after that, one in this time.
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


class Copies(PerReceiver):
    original: Ints = column(NOBODY)  # whose stamps this feed repeats
    _found_s: Floats = column(-np.inf)
    _seniority: Ints = column(0)
    _network: Ints = column(-2)  # when it was last heard

    def __init__(self, roster: Roster, intake: Intake) -> None:
        super().__init__(roster)
        self._intake = intake
        self._arrivals = count(1)
        self._evidence: dict[tuple[int, int], tuple[float, float]] = {}  # trials and agreements, of likely pairs
        self._watch_until_s = self._look_s = -np.inf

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
        if (self._network != network)[heard].any():
            self._watch_until_s, self._network[heard] = now_s + CLOSE_WATCH_S, network[heard]
        if now_s < self._watch_until_s or now_s >= self._look_s:
            self._look_s = now_s + LOOK_EVERY_S
            self._look(receptions.take(own), int(heard.sum()), now_s)
        kept: Bools = self.original[receptions.receiver] == NOBODY
        self._roster.count(Count.COPIED, receptions.receiver[~kept])
        return kept

    def _look(self, receptions: Receptions, feeds: int, now_s: float) -> None:
        key = frame_key(receptions.head, receptions.tail)
        sampled = dice(key) * len(key) < FRAMES_A_RECEIVER * feeds
        pair, agrees = self._compare(receptions.take(sampled), key[sampled])
        pairs, which = np.unique(pair, return_inverse=True)
        trials, agreements = np.bincount(which), np.bincount(which, agrees)
        likely = np.flatnonzero(2 * agreements > trials)
        evidence = dict(self._evidence)
        for refuted in np.intersect1d(np.delete(pairs, likely), [a * self.rows + b for a, b in evidence]).tolist():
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

    def _compare(self, receptions: Receptions, key: Ints) -> tuple[Ints, Bools]:
        """For each frame that two feeds share: does its lag lie on the line between those of its neighbours?"""
        order = np.lexsort((self._seniority[receptions.receiver], key))
        first = run_starts(key[order], receptions.receiver[order])
        order = order[first & np.append(first[1:], True)]  # a repeated frame could pair up in several ways
        receptions, starts = receptions.take(order), run_starts(key[order])
        place = np.arange(len(order))
        earlier = place - np.flatnonzero(starts)[np.cumsum(starts) - 1]
        senior, junior = spans(place - earlier, earlier), np.repeat(place, earlier)
        pair = receptions.receiver[senior] * self.rows + receptions.receiver[junior]
        order = np.lexsort((receptions.local_ns[senior], pair))
        senior, junior, pair = senior[order], junior[order], pair[order]

        time_ns, fields = receptions.local_ns[senior], read_fields(receptions.head, receptions.tail)
        step_ns, lag_ns = np.diff(time_ns).astype(float), np.diff(receptions.local_ns[junior] - time_ns).astype(float)
        share = step_ns[:-1] / np.maximum(step_ns[:-1] + step_ns[1:], 1.0)
        miss_ns = abs(lag_ns[:-1] - share * (lag_ns[:-1] + lag_ns[1:]))
        tick = tick_ns(self._intake.clock)[receptions.receiver]
        agrees = miss_ns <= np.maximum(tick[senior], tick[junior])[1:-1] + ROUNDING_NS
        # One aircraft alone gives any two antennas a steady lag.
        other = np.diff(fields.address[senior]) != 0
        telling = (pair[:-2] == pair[2:]) & other[:-1] & other[1:]
        return pair[1:-1][telling], agrees[telling]
