"""Streams the rows into a recording, a block at a time."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from wamstation.base.arrays import run_starts
from wamstation.base.runtime.errors import InputError
from wamstation.config.receivers import write_sites
from wamstation.opensky.feed import JITTER_S, Feed, Stamped
from wamstation.opensky.frames import position_frames
from wamstation.opensky.rows import Message, Rows, Sensor, read_messages
from wamstation.settings import MAX_RECEIVERS
from wamstation.storage.recording.files import RECEIVER_LIST

BLOCK_ROWS = 5000
# The data counts from zero, and is given this date: 1 January 2020. A larger time than that is Unix time already.
NOMINAL_START_S = 1_577_836_800.0
_UNIX_FROM_S = 1e9
# Rows come in the order of the server's time. One that is this far from the median of its neighbours is not.
OUT_OF_ORDER_S, NEIGHBOURS = 30.0, 9


class Converter:
    """`sensors` are by serial. The others' receptions are counted and left out."""

    def __init__(self, rows: Rows, sensors: dict[int, Sensor], folder: Path, span_s: tuple[float, float]) -> None:
        self._rows, self._sensors, self._folder, self._span_s = rows, sensors, folder, span_s
        self._feeds: dict[int, Feed] = {}
        self._counts: Counter[int] = Counter()  # of each aircraft's rows
        self._latest_s = -np.inf
        self.receptions = self.other_receptions = self.blank_rows = 0

    @property
    def taken(self) -> tuple[int, int, int]:
        """Rows, aircraft and sensors."""
        return self._counts.total(), len(self._counts), len(self._feeds)

    def run(self) -> Iterator[None]:
        """Yields after each block. The list of receivers is written last, even if the work is interrupted."""
        numbered = ((self._rows.line, message) for message in read_messages(self._rows))
        try:
            while self._latest_s < self._span_s[1] + OUT_OF_ORDER_S and (block := list(islice(numbered, BLOCK_ROWS))):
                self._add(
                    [each for each in self._in_order(block) if self._span_s[0] <= each.server_s < self._span_s[1]]
                )
                for feed in self._feeds.values():
                    feed.write(_unix_s(self._latest_s) - 2 * JITTER_S)
                yield
        finally:
            for feed in self._feeds.values():
                feed.write(np.inf)
            if self._feeds:
                write_sites(self._folder / RECEIVER_LIST, [self._feeds[each].site for each in sorted(self._feeds)])

    def _in_order(self, block: list[tuple[int, Message]]) -> Iterator[Message]:
        usual_s = median_filter([message.server_s for _, message in block], NEIGHBOURS, mode="nearest")
        usual_s[-1] = np.median([message.server_s for _, message in block[-3:]]) if len(block) == BLOCK_ROWS else np.inf
        for (line, message), near_s in zip(block, usual_s.tolist(), strict=True):
            if not self._latest_s - OUT_OF_ORDER_S < message.server_s < near_s + OUT_OF_ORDER_S:
                self._rows.refuse(line, "it is out of the order of timeAtServer, by which the file must be sorted")
            else:
                self._latest_s = max(self._latest_s, message.server_s)
                yield message

    def _add(self, messages: list[Message]) -> None:
        kept, heard = list[tuple[float, ...]](), list[tuple[int, int, int]]()
        for each in messages:
            own = [(len(kept), serial, ns) for serial, ns in each.heard if serial in self._sensors]
            self.other_receptions += len(each.heard) - len(own)
            if own:
                self._counts[each.aircraft] += 1
                kept.append((_unix_s(each.server_s), self._counts[each.aircraft], *each[1:5]))
                heard += own
        if not kept:
            return
        arrival_s, count, aircraft, lat, lon, altitude_m = np.array(kept).T
        frames = position_frames(aircraft.astype(np.int64), count.astype(np.int64), lat, lon, altitude_m)
        self.receptions += len(heard)
        self.blank_rows += int(np.isnan(lat + lon).sum())
        row, serial, stamp_ns = np.array(heard, np.int64).T
        order = np.argsort(serial, kind="stable")
        for mine in np.split(order, np.flatnonzero(run_starts(serial[order]))[1:]):
            sensor = self._sensors[int(serial[mine[0]])]
            stamped = Stamped(arrival_s[row[mine]], stamp_ns[mine] + sensor.early_ns, frames[row[mine]])
            self._feed(sensor.serial).add(stamped)

    def _feed(self, serial: int) -> Feed:
        if serial not in self._feeds:
            if len(self._feeds) >= MAX_RECEIVERS:
                raise InputError(f"{self._rows.path}: has over {MAX_RECEIVERS:,} sensors. Choose some with --area.")
            self._folder.mkdir(parents=True, exist_ok=True)
            self._feeds[serial] = Feed(self._folder, self._sensors[serial].site)
        return self._feeds[serial]


def _unix_s(server_s: float) -> float:
    return server_s if server_s > _UNIX_FROM_S else server_s + NOMINAL_START_S
