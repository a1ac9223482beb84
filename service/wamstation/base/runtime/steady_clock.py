"""Unix time that never steps."""

import time

STEP_S = 0.01  # NTP slews both clocks alike, so a larger gap between them is a step


class SteadyClock:
    """Starts at the host's time, and from then on follows only the monotonic clock."""

    def __init__(self) -> None:
        self._origin_s = time.time() - time.monotonic()
        self._host_lead_s = 0.0

    def now_s(self) -> float:
        return self._origin_s + time.monotonic()

    def host_lead_s(self) -> float:
        """The sum of the host clock's steps since the start."""
        before_s, host_s, after_s = self.now_s(), time.time(), self.now_s()
        undisturbed = after_s - before_s < STEP_S / 10  # another thread may have run between the readings
        if undisturbed and abs(host_s - before_s - self._host_lead_s) > STEP_S:
            self._host_lead_s = host_s - before_s
        return self._host_lead_s
