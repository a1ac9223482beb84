"""One sensor's receptions as a Beast capture and its arrival times."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wamstation.base.arrays import Floats, Ints, Octets, Table, run_starts
from wamstation.base.timebase import NS_PER_S
from wamstation.ingest.beast import ESCAPE, LONG
from wamstation.settings import Site
from wamstation.simulate.encoding import big_endian
from wamstation.storage.recording.files import ARRIVALS_HEADER, ARRIVALS_SUFFIX, CAPTURE_SUFFIX

# The server's time of a row is late by a varying fraction of a second. Further than this, the stamp is in doubt.
JITTER_S = 2.0
_CHUNK_S = 0.1
_TICKS_PER_US = {"12mhz": 12, "20mhz": 20}
_FIRST_TICKS = 1 << 44  # far from the stamps that have special meanings, whichever way a clock jumps
_LONG_FRAME_EXTRA_NS, _DAY_NS, _SIGNAL = 56_000, 86_400 * NS_PER_S, 128


@dataclass
class Stamped(Table):
    server_s: Floats
    stamp_ns: Ints
    frame: Octets


class Feed:
    def __init__(self, folder: Path, site: Site) -> None:
        self.site, self._bytes, self._first_ns = site, 0, 0
        self._capture, self._arrivals = (folder / f"{site.name}{each}" for each in (CAPTURE_SUFFIX, ARRIVALS_SUFFIX))
        self._waiting = Stamped(np.zeros(0), np.zeros(0, np.int64), np.zeros((0, 14), np.uint8))

    def add(self, heard: Stamped) -> None:
        if not self._bytes and not len(self._waiting):
            self._first_ns = int(heard.stamp_ns[0])
        self._waiting = Stamped.join([self._waiting, heard])

    def write(self, until_s: float) -> None:
        """Each arrives at its stamp plus the median lag, so that they come in order, as a feed's do."""
        if not len(heard := self._waiting):
            return
        lag_s = heard.server_s - (heard.stamp_ns - self._first_ns) / NS_PER_S
        late_s = lag_s - np.median(lag_s)
        arrival_s = heard.server_s - np.where(abs(late_s) < JITTER_S, late_s, 0.0)
        if len(due := np.flatnonzero(arrival_s < until_s)):
            due, self._waiting = due[np.argsort(arrival_s[due], kind="stable")], heard.take(arrival_s >= until_s)
            self._append(heard.take(due), arrival_s[due])

    def _append(self, heard: Stamped, arrival_s: Floats) -> None:
        start, signal = (
            np.tile(np.array([ESCAPE, LONG], np.uint8), (len(heard), 1)),
            np.full((len(heard), 1), _SIGNAL, np.uint8),
        )
        table = np.hstack([start, big_endian(self._ticks(heard.stamp_ns), 6), signal, heard.frame])
        copies = 1 + (table == ESCAPE) * (np.arange(table.shape[1]) > 0)
        chunk_s, ends = np.ceil(arrival_s / _CHUNK_S) * _CHUNK_S, self._bytes + np.cumsum(copies.sum(axis=1))
        last = np.roll(run_starts(chunk_s), -1)
        with self._capture.open("ab") as capture, self._arrivals.open("a") as arrivals:
            capture.write(np.repeat(table.ravel(), copies.ravel()).tobytes())
            arrivals.write(f"{ARRIVALS_HEADER}\n" * (not self._bytes))
            arrivals.writelines(map("{:.1f},{}\n".format, chunk_s[last].tolist(), ends[last].tolist()))
        self._bytes = int(ends[-1])

    def _ticks(self, stamp_ns: Ints) -> Ints:
        """A counter's start from its first, which is on a tick: rounding then gives back the ticks that it had."""
        if self.site.clock == "gps":
            seconds, ns = np.divmod((stamp_ns + _LONG_FRAME_EXTRA_NS) % _DAY_NS, NS_PER_S)
            return np.asarray(seconds << 30 | ns)
        micro, ns = np.divmod(stamp_ns - self._first_ns, 1000)
        per_us = _TICKS_PER_US[self.site.clock or "12mhz"]
        return np.asarray((_FIRST_TICKS + micro * per_us + (ns * per_us + 500) // 1000) % (1 << 48))
