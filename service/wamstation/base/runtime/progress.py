"""One line on stderr that says how far a long job has come."""

import sys
import time

TERMINAL_INTERVAL_S = 0.2
LOG_INTERVAL_S = 10.0  # in a file each refresh is another line


class Progress:
    def __init__(self, quiet: bool = False) -> None:
        self._quiet, self._terminal = quiet, sys.stderr.isatty()
        self._interval_s = TERMINAL_INTERVAL_S if self._terminal else LOG_INTERVAL_S
        self._shown_s = time.monotonic()

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._shown_s + self._interval_s

    def show(self, text: str, last: bool = False) -> None:
        self._shown_s = time.monotonic()
        if not self._quiet:
            # The cursor goes back to the start, so that a warning overwrites the line instead of trailing it.
            line = f"\x1b[K{text}" if self._terminal else text
            print(line, end="\r" if self._terminal and not last else "\n", file=sys.stderr, flush=True)
