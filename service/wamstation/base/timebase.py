"""From each receiver's own time to network time.

Network time is Unix nanoseconds in an int64: a float64 would resolve only 240 ns, which is 72 m.
"""

import numpy as np

from wamstation.base.arrays import Floats, Ints, kernel
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver

NS_PER_S = 1_000_000_000


class Timebase(PerReceiver):
    """A straight line for each receiver: `network = local + offset + rate * (local - anchor)`.

    The estimator folds every correction into these lines, so its own clock states are errors near zero.
    """

    anchor_ns: Ints = column(0)
    offset_ns: Ints = column(0)
    rate: Floats = column(0.0)
    valid_from_ns: Ints = column(0)  # the line does not hold for bins that ended before
    steered_ns: Ints = column(0)  # the part of the offset that moved the whole network
    steered_rate: Floats = column(0.0)  # and of the rate. Without them, the lines lead to a steady reference
    recalled_rate: Floats = column(np.nan)  # from before a restart
    _fraction_ns: Floats = column(0.0)

    def to_network(self, receiver: Ints, local_ns: Ints) -> Ints:
        lines = self.anchor_ns, self.offset_ns, self.rate, self._fraction_ns
        return _on_lines(np.ascontiguousarray(receiver), np.ascontiguousarray(local_ns), *lines)

    def to_local(self, receiver: Ints, network_ns: int) -> Ints:
        """What these clocks read at one network time."""
        elapsed_ns, rate = network_ns - self.offset_ns[receiver] - self.anchor_ns[receiver], self.rate[receiver]
        gained_ns = (rate * elapsed_ns + self._fraction_ns[receiver]) / (1 + rate)
        local_ns: Ints = network_ns - self.offset_ns[receiver] - np.rint(gained_ns).astype(np.int64)
        return local_ns

    def rate_error_ppm(self) -> Floats:
        """How fast each clock runs against the steady reference."""
        return 1e6 * ((1 + self.steered_rate) / (1 + self.rate) - 1)

    def invalidate(self, receiver: Ints | int, before_ns: int) -> None:
        self.valid_from_ns[receiver] = before_ns

    def recall_rate(self, receiver: int, rate: float) -> None:
        self.recalled_rate[receiver] = rate

    def resume(self, receiver: int, local_ns: int, network_ns: int, rate: float) -> None:
        self.pin(receiver, local_ns, network_ns)
        self.rate[receiver] = self.recalled_rate[receiver] = rate

    def note_steering(self, receiver: Ints, rate: float) -> None:
        self.steered_rate[receiver] = rate

    def pin(self, receiver: int, local_ns: int, network_ns: int, same_clock: bool = True) -> None:
        """Put the line through this point. It keeps its rate if the clock is the same."""
        self.rate[receiver] *= same_clock
        self.anchor_ns[receiver], self.offset_ns[receiver] = local_ns, network_ns - local_ns
        self._fraction_ns[receiver] = 0.0
        self.valid_from_ns[receiver] = network_ns

    def correct(self, receiver: Ints, at_ns: int, error_ns: Floats | float, rate_error: Floats | float) -> None:
        """Remove an error: at network time `at_ns` the lines read `error_ns` too late, and ran `rate_error` fast."""
        rate = self.rate[receiver]
        elapsed_ns = np.rint((at_ns - self.offset_ns[receiver] - self.anchor_ns[receiver]) / (1 + rate))
        fraction_ns = self._fraction_ns[receiver] + rate * elapsed_ns - error_ns
        whole_ns = np.rint(fraction_ns)
        self.anchor_ns[receiver] += elapsed_ns.astype(np.int64)
        self.steered_ns[receiver] += np.rint(self.steered_rate[receiver] * elapsed_ns).astype(np.int64)
        self.offset_ns[receiver] += whole_ns.astype(np.int64)
        self._fraction_ns[receiver] = fraction_ns - whole_ns
        self.rate[receiver] = (1 + rate) * (1 - rate_error) - 1

    def scale(self, receiver: Ints, at_ns: int, error_ns: float, rate_error: float) -> None:
        """Move the lines of a whole network together, leaving their differences exactly as they were."""
        self.correct(receiver, at_ns, 0.0, rate_error)
        self.offset_ns[receiver] -= round(error_ns)
        self.steered_ns[receiver] -= round(error_ns)


@kernel
def _on_lines(
    receiver: Ints, local_ns: Ints, anchor_ns: Ints, offset_ns: Ints, rate: Floats, fraction_ns: Floats
) -> Ints:
    network_ns = np.empty(len(receiver), np.int64)
    for i in range(len(receiver)):
        me = receiver[i]
        gained_ns = rate[me] * (local_ns[i] - anchor_ns[me]) + fraction_ns[me]
        network_ns[i] = local_ns[i] + offset_ns[me] + np.int64(np.rint(gained_ns))
    return network_ns
