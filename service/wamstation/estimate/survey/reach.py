"""Measured coverage: how far each receiver hears located aircraft, and what share of their frames.

Traffic is uneven, so a range is only bracketed: by the furthest aircraft that was heard, and the nearest beyond that
which was not.
"""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, apply, dice, find, totals
from wamstation.base.columns import column
from wamstation.base.geodesy import distances, to_geodetic
from wamstation.base.roster import PerReceiver
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.joint.links import EMPTY, LINK_TIMEOUT_S
from wamstation.estimate.tracks.life import FIX_SPAN_S

# Heights above the ellipsoid whose horizons are evenly spaced, by 70 km. An aircraft counts at the nearest.
LEVELS_M = 300.0 * np.arange(1, 7) ** 2
SECTORS = 24
HEARD, MISSED = 0, 1
LONGEST_M = 600_000.0
# A sample is taken this often, of at most so many tracks, thin tracks and frames.
EVERY_S, MOST_TRACKS, MOST_THIN, MOST_FRAMES = 5.0, 300, 30, 200
# A miss shows only while an aircraft has fewer receivers than it would ever be limited to, so that every one that
# hears it is asked for it: without ADS-B, and with.
THIN_BELOW = 8, 5
# A miss within the range that was heard takes this much off it, so that an antenna that has got worse is found out.
FADING = 0.98
# The share is a mean over about the first of these, in frames, and is told from the second.
SHARE_MEMORY, LEAST_FRAMES = 3000.0, 100.0


def level_of(height_m: Floats) -> Ints:
    level: Ints = abs(np.sqrt(np.maximum(height_m, 0.0))[:, None] - np.sqrt(LEVELS_M)).argmin(axis=1)
    return level


def sector_of(east_m: Floats, north_m: Floats) -> Ints:
    """Clockwise. The first begins at north."""
    sector: Ints = np.floor(np.arctan2(east_m, north_m) / (2 * np.pi) * SECTORS).astype(np.int64) % SECTORS
    return sector


def unknown_ranges_m() -> Floats:
    """HEARD and MISSED, by level and sector."""
    return np.stack([np.full((len(LEVELS_M), SECTORS), each) for each in (0.0, LONGEST_M)])


class Reach(PerReceiver):
    _heard_m: Floats = column(0.0, len(LEVELS_M), SECTORS)
    _missed_m: Floats = column(LONGEST_M, len(LEVELS_M), SECTORS)
    _frames: Floats = column(0.0, 2)  # heard, and owed
    _sampled_s = -np.inf

    def ranges_m(self, receiver: int) -> Floats:
        """As `unknown_ranges_m`."""
        return np.stack([self._heard_m[receiver], self._missed_m[receiver]])

    def share(self, receivers: int | slice = slice(None)) -> Floats:
        """Of the frames that two others heard of the aircraft that each serves. NaN while there are too few."""
        heard, owed = self._frames[receivers].T
        return np.where(owed >= LEAST_FRAMES, heard / np.maximum(owed, 1.0), np.nan)

    def recall(self, receiver: int, ranges_m: Floats, share: float | None) -> None:
        self._heard_m[receiver], self._missed_m[receiver] = ranges_m
        self._frames[receiver] = 0.0 if share is None else (share * LEAST_FRAMES, LEAST_FRAMES)

    def sample(self, joint: JointFilter, sets: MessageSets, agreeing: Ints, now_s: float) -> None:
        if now_s < self._sampled_s + EVERY_S or not len(tracks := joint.tracks):
            return
        self._sampled_s, life, links = now_s, tracks.life, tracks.joint.links
        fixed = tracks.is_sure() & life.is_alone() & (life.fixed_s > now_s - FIX_SPAN_S)
        serving = np.where(fixed[:, None], links.used_since(now_s - FIX_SPAN_S), EMPTY)
        rows = np.flatnonzero(fixed)
        rows = rows[np.argsort(dice(life.track_id[rows] * 389 + int(now_s) * 617))][:MOST_TRACKS]
        row, link = np.nonzero(serving[rows] != EMPTY)
        self._note_heard(tracks.position[rows[row]], serving[rows[row], link])

        limit = np.where(find(agreeing, life.key[rows]) >= 0, THIN_BELOW[True], THIN_BELOW[False])
        thin = ((links.receiver[rows] != EMPTY).sum(axis=1) < limit) & (life.born_s[rows] < now_s - LINK_TIMEOUT_S)
        rows = rows[thin][:MOST_THIN]
        listening = (joint.informed_s > now_s - FIX_SPAN_S) & (joint.admitted_s < now_s - LINK_TIMEOUT_S)
        deaf = np.pad(listening & (joint.clocks.network == life.network[rows, None]), ((0, 0), (0, 1)))
        deaf[np.arange(len(rows))[:, None], links.receiver[rows]] = False
        row, receiver = np.nonzero(deaf[:, :-1] & (distances(tracks.position[rows], self._roster.position) < LONGEST_M))
        self._note_missed(tracks.position[rows[row]], receiver)

        row = find(life.address, sets.sent.address)
        chosen = np.flatnonzero((row >= 0) & (sets.sent.count > 1))[:MOST_FRAMES]
        self._note_frames(sets.take(chosen), serving[row[chosen]])

    def _place(self, position: Floats, receiver: Ints) -> tuple[tuple[Ints, Ints, Ints], Floats]:
        """Where each aircraft belongs in its receiver's table, and its range."""
        east_m, north_m, _ = apply(self._roster.axes[receiver], position - self._roster.position[receiver]).T
        level = level_of(to_geodetic(position)[2])
        return (receiver, level, sector_of(east_m, north_m)), np.minimum(np.hypot(east_m, north_m), LONGEST_M)

    def _note_heard(self, position: Floats, receiver: Ints) -> None:
        place, range_m = self._place(position, receiver)
        np.maximum.at(self._heard_m, place, range_m)
        self._missed_m[place] = np.where(self._missed_m[place] < self._heard_m[place], LONGEST_M, self._missed_m[place])

    def _note_missed(self, position: Floats, receiver: Ints) -> None:
        place, range_m = self._place(position, receiver)
        beyond = range_m > self._heard_m[place]
        np.minimum.at(self._missed_m, place, np.where(beyond, range_m, LONGEST_M))
        np.minimum.at(self._heard_m, place, np.maximum(FADING * self._heard_m[place], range_m))

    def _note_frames(self, sets: MessageSets, serving: Ints) -> None:
        heard: Bools = np.isin(
            np.arange(len(sets))[:, None] * self.rows + serving, sets.set_of * self.rows + sets.heard.receiver
        )
        owed = (serving != EMPTY) & (sets.sent.count[:, None] - heard >= 2)
        self._frames *= SHARE_MEMORY / np.maximum(self._frames[:, 1:], SHARE_MEMORY)
        self._frames += np.column_stack([totals(serving[owed], each[owed], self.rows) for each in (heard, owed)])
