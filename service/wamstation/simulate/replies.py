"""What a simulated receiver makes of Mode A/C replies, whose bits nothing protects."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Floats, Octets, Table
from wamstation.simulate import encoding
from wamstation.simulate.faults import Duplicates, Mistimed
from wamstation.simulate.scenario import Receiver

REPLY_S = 20.3e-6  # from the first framing pulse to the last
_PULSES = np.array([1 << bit for bit in range(16) if bit % 4 < 3])


@dataclass
class Replies(Table):
    time_s: Floats  # when the first framing pulse reaches the antenna
    frame: Octets
    error_s: Floats  # of the stamp


def detect_replies(
    receiver: Receiver, start_s: float, end_s: float, time_s: Floats, frame: Octets, rng: np.random.Generator
) -> Replies:
    """Those that reach the antenna in one slice of time, some of them garbled, and those that it finds in noise."""
    order = np.argsort(time_s)
    time_s, frame = time_s[order], frame[order]
    overlap = np.diff(time_s, prepend=-np.inf, append=np.inf) < REPLY_S
    garbled = overlap[:-1] | overlap[1:] | (rng.random(len(time_s)) < receiver.garbled_share)
    frame[garbled] ^= encoding.reply_frames(rng.choice(_PULSES, garbled.sum()))

    false = rng.poisson(receiver.false_replies_per_s * (end_s - start_s))
    time_s = np.append(time_s, rng.uniform(start_s, end_s, false))
    frame = np.concatenate([frame, encoding.reply_frames(rng.integers(0, 2, (false, len(_PULSES))) @ _PULSES)])

    noise_ns = receiver.noise_ns * receiver.reply_noise_ratio
    error_s = rng.normal(receiver.reply_offset_ns, noise_ns, len(time_s)) * 1e-9
    for fault in receiver.faults_of(Mistimed):
        late = fault.covers(time_s) & (rng.random(len(time_s)) < fault.share)
        error_s += late * rng.uniform(fault.least_s, fault.most_s, len(time_s))
    parts = [Replies(time_s, frame, error_s)]
    for twice in receiver.faults_of(Duplicates):
        again = twice.covers(time_s) & (rng.random(len(time_s)) < twice.share)
        parts.append(Replies(time_s[again], frame[again], error_s[again] + twice.delay_s))
    return Replies.join(parts)
