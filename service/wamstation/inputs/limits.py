"""What one feeder may cost, and how it is told that it has gone too far."""

from dataclasses import dataclass

RETRY_SOON_S = 30  # the cause may pass by itself
RETRY_LATER_S = 300  # somebody has to change a setting first


class Refusal(Exception):
    """Why a feeder is turned away, as a sentence for its owner."""

    def __init__(self, reason: str, retry_s: int = RETRY_LATER_S) -> None:
        super().__init__(reason)
        self.retry_s = retry_s


@dataclass(frozen=True)
class Limits:
    handshake_s: float = 15.0
    silence_s: float = 150.0  # mlat-client's heartbeat comes every 120 s, and readsb's every 60 s
    # After a restart all feeders call at once, and their first lines are read some passes of the loop later.
    strangers: int = 512  # connections that have not yet said who they are; one more displaces the oldest
    bytes_per_s: int = 400_000  # inflated. The busiest sites send 2,500 frames a second, which is 150 kB as JSON
    burst_s: float = 15.0  # of that rate, for the backlog that follows a stall
    unsent_bytes: int = 1 << 20
    tick_s: float = 1.0


class Allowance:
    """A token bucket of bytes."""

    def __init__(self, limits: Limits, now_s: float) -> None:
        self._bytes_per_s = limits.bytes_per_s
        self._most_bytes = self._left_bytes = limits.bytes_per_s * limits.burst_s
        self._time_s = now_s

    def spend(self, count: int, now_s: float) -> None:
        earned_bytes = (now_s - self._time_s) * self._bytes_per_s
        self._left_bytes, self._time_s = min(self._left_bytes + earned_bytes, self._most_bytes) - count, now_s
        if self._left_bytes < 0:
            raise Refusal(f"It sends more than {self._bytes_per_s:,} bytes a second.", RETRY_SOON_S)
