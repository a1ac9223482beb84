"""An event loop that reads its feeds in rounds.

A feed sends twenty small chunks a second. Waking for each costs several times what reading it does, since the
processor has gone cold in between. So feeds wake nobody, and are all read whenever the loop wakes, which is often.
"""

import asyncio
import math
import selectors
import time
from collections.abc import Coroutine
from typing import Any, TypeVar

# Short beside a feed's own delay. It is not a decoder's period, so some chunk always arrives just before a round and
# the least delay, which sets the network's time, is still seen.
ROUND_S = 0.047

_Result = TypeVar("_Result")


class _Selector(selectors.DefaultSelector):
    """Knows every socket. `_prompt` has those that may wake the loop."""

    def __init__(self) -> None:
        super().__init__()
        self._prompt = selectors.DefaultSelector()
        self._round_s, self._period_s = 0.0, math.inf

    def defer(self, descriptor: int, period_s: float = math.inf) -> None:
        self._period_s = min(self._period_s, period_s)
        if descriptor in self._prompt.get_map():
            self._prompt.unregister(descriptor)

    def register(self, fileobj: Any, events: int, data: Any = None) -> selectors.SelectorKey:
        self._prompt.register(fileobj, events, data)
        return super().register(fileobj, events, data)

    def modify(self, fileobj: Any, events: int, data: Any = None) -> selectors.SelectorKey:
        if fileobj in self._prompt.get_map():
            self._prompt.modify(fileobj, events, data)
        return super().modify(fileobj, events, data)

    def unregister(self, fileobj: Any) -> selectors.SelectorKey:
        self.defer(fileobj)
        return super().unregister(fileobj)

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if len(self._prompt.get_map()) == len(self.get_map()):
            return super().select(timeout)
        left_s = max(self._round_s - time.monotonic(), 0.0)
        ready = self._prompt.select(left_s if timeout is None else min(timeout, left_s))
        if left_s and (ready or timeout == 0):
            return ready
        # A timer is due, or the round. Sockets come first, so the pipeline's step has all that has arrived.
        self._round_s = time.monotonic() + self._period_s
        return super().select(0)

    def close(self) -> None:
        self._prompt.close()
        super().close()


class _Loop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self.sockets = _Selector()
        super().__init__(self.sockets)


def run(main: Coroutine[Any, Any, _Result]) -> _Result:
    """As `asyncio.run`."""
    with asyncio.Runner(loop_factory=_Loop) as runner:
        return runner.run(main)


def read_in_rounds(transport: asyncio.BaseTransport, period_s: float = ROUND_S) -> None:
    """Call it once the transport is reading. The shortest period holds. On another kind of loop it does nothing."""
    if isinstance(loop := asyncio.get_running_loop(), _Loop):
        loop.sockets.defer(transport.get_extra_info("socket").fileno(), period_s)
