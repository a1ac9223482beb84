"""Beast timestamps: their formats, and telling which one a feed uses."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, kernel
from wamstation.base.timebase import NS_PER_S
from wamstation.settings import ClockFormat

FORMATS: tuple[ClockFormat, ...] = ("12mhz", "20mhz", "gps")
GPS = FORMATS.index("gps")
UNKNOWN = -1

_TICKS_PER_US = np.array([12, 20, 1000])
_PERIOD_NS = np.array([(1000 << 48) // 12, (1000 << 48) // 20, 86_400 * NS_PER_S])
_SYNTHETIC_PREFIX = 0xFF004D4C41  # results of multilateration, UAT conversions and readsb's "do not forward"
_FROM_UAT = _SYNTHETIC_PREFIX << 8 | 0x55
_TIME_REMOVED = (1 << 48) - 1
# The GPS format stamps the end of a frame; the others stamp the end of bit 56, whatever the length.
_LONG_FRAME_EXTRA_NS = 56_000

# A wrong format is off in rate by 40 % or more; arrival jitter over this span is a fraction of that.
DETECTION_SPAN_S = 1.2
_MAX_RATE_MISMATCH = 0.12
_DETECTION_FRAMES = 4
_SAME_CLOCK_S = 2.0  # frames whose lags differ by more than this, beyond any rate mismatch, are of another clock


def tick_ns(clock: Ints) -> Floats:
    length_ns: Floats = 1000 / _TICKS_PER_US[clock]
    return length_ns


def is_synthetic(ticks: Ints) -> Bools:
    synthetic: Bools = ticks >> 8 == _SYNTHETIC_PREFIX
    return synthetic


def is_from_uat(ticks: Ints) -> Bools:
    """Heard on 978 MHz by another radio, and rewritten as Mode S."""
    from_uat: Bools = ticks == _FROM_UAT
    return from_uat


def is_missing(ticks: Ints) -> Bools:
    missing: Bools = (ticks == 0) | (ticks == _TIME_REMOVED)
    return missing


def to_local_ns(clock: Ints | int, ticks: Ints, is_long: Bools, near_ns: Ints | int) -> Ints:
    """Nanoseconds on the receiver's clock, unwrapped past counter wrap and midnight to lie nearest `near_ns`.

    `clock` indexes FORMATS.
    """
    clock, near_ns = (each if isinstance(each, np.ndarray) else np.full(len(ticks), each) for each in (clock, near_ns))
    return _to_local_ns(clock, np.ascontiguousarray(ticks), is_long, near_ns)


@kernel
def _to_local_ns(clock: Ints, ticks: Ints, is_long: Bools, near_ns: Ints) -> Ints:
    out = np.empty(len(ticks), np.int64)
    for i in range(len(ticks)):
        if clock[i] == GPS:
            local_ns = (ticks[i] >> 30) * NS_PER_S + (ticks[i] & (1 << 30) - 1) - is_long[i] * _LONG_FRAME_EXTRA_NS
        else:
            local_ns = ticks[i] * 1000 // _TICKS_PER_US[clock[i]]
        period_ns = _PERIOD_NS[clock[i]]
        out[i] = local_ns + np.int64(np.rint((near_ns[i] - local_ns) / period_ns)) * period_ns
    return out


def detect(ticks: Ints, arrival_s: Floats, only: ClockFormat | None = None) -> tuple[int, int, float] | None:
    """The format in which these stamps keep pace with their arrival, or None if there is none yet.

    Also gives the local time and the arrival time of the frame that arrived most promptly.
    """
    if len(ticks) < _DETECTION_FRAMES or arrival_s[-1] - arrival_s[0] < DETECTION_SPAN_S:
        return None
    best, least_mismatch = None, _MAX_RATE_MISMATCH
    short = np.zeros(len(ticks), bool)
    for clock in [FORMATS.index(only)] if only else range(len(FORMATS)):
        local_ns = to_local_ns(clock, ticks, short, int(to_local_ns(clock, ticks[-1:], short[-1:], 0)[0]))
        lag_s = arrival_s - local_ns / NS_PER_S
        usual_s = np.sort(lag_s)[len(lag_s) // 2]
        same = np.flatnonzero(abs(lag_s - usual_s) < _SAME_CLOCK_S + arrival_s[-1] - arrival_s[0])
        start_s, span_s = arrival_s[same[0]], arrival_s[same[-1]] - arrival_s[same[0]]
        if len(same) < max(_DETECTION_FRAMES, len(ticks) // 3) or span_s < DETECTION_SPAN_S:
            continue
        early, late = same[arrival_s[same] <= start_s + span_s / 3], same[arrival_s[same] >= start_s + span_s * 2 / 3]
        mismatch = abs(lag_s[late].min() - lag_s[early].min()) / (span_s * 2 / 3)
        if mismatch < least_mismatch:
            prompt = same[lag_s[same].argmin()]
            best, least_mismatch = (clock, int(local_ns[prompt]), float(arrival_s[prompt])), mismatch
    return best
