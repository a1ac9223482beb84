"""A simulated receiver's clock: from true time to Beast timestamps."""

import math

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.simulate.faults import LosesLock, LostSamples, Restart, Step, Wrap
from wamstation.simulate.scenario import Receiver

_TICKS_PER_S = {"12mhz": 12e6, "20mhz": 20e6}
_COUNTER_TICKS = 1 << 48
_NS_PER_S = 1_000_000_000
_DAY_S = 86_400
# Counters stamp the end of bit 56. The GPS format stamps the end of the frame.
SHORT_FRAME_S, _LONG_FRAME_S = 64e-6, 120e-6
_WANDER_STEP_S = 0.25  # between these knots the wander is a straight line, which is within millimetres of its curve


class Clock:
    def __init__(self, receiver: Receiver, epoch_s: float) -> None:
        self._receiver = receiver
        self._epoch_s = epoch_s
        self._knots_s = self._wander_s = np.zeros(1)
        self._wander_rate = 0.0

    def run(self, start_s: float, end_s: float, rng: np.random.Generator) -> None:
        """Draw the wander for the next slice of time."""
        steps = math.ceil((end_s - start_s) / _WANDER_STEP_S)
        step_s = (end_s - start_s) / steps
        kicks = rng.normal(0, self._receiver.wander_ppb_per_root_s * 1e-9 * math.sqrt(step_s), steps)
        rate = self._wander_rate + np.cumsum(kicks)
        self._knots_s = start_s + step_s * np.arange(steps + 1)
        self._wander_s = self._wander_s[-1] + np.append(0.0, np.cumsum(rate * step_s))
        self._wander_rate = float(rate[-1])

    def stamp(self, time_s: Floats, long: Bools, error_s: Floats) -> Ints:
        """The timestamps of frames that began to arrive at these times of the slice."""
        reading_s = time_s + error_s + self._steps_s(time_s) + self._receiver.bias_ns * 1e-9
        if self._receiver.clock == "gps":
            return self._time_of_day(time_s, reading_s + np.where(long, _LONG_FRAME_S, SHORT_FRAME_S))
        return self._counter(time_s, reading_s + SHORT_FRAME_S)

    def _steps_s(self, time_s: Floats) -> Floats:
        total_s = np.zeros(len(time_s))
        for step in self._receiver.faults_of(Step):
            repeats = (time_s - step.at_s) // step.every_s if step.every_s else 0
            total_s += (time_s >= step.at_s) * (1 + repeats) * step.size_s
        for loss in self._receiver.faults_of(LostSamples):
            total_s -= np.clip(time_s - loss.at_s, 0, loss.duration_s)
        return total_s

    def _time_of_day(self, time_s: Floats, reading_s: Floats) -> Ints:
        for loss in self._receiver.faults_of(LosesLock):
            reading_s = reading_s + loss.covers(time_s) * (time_s - loss.at_s) * loss.rate_ppm * 1e-6
        start_s = self._epoch_s
        if self._receiver.emulated_gps:
            reading_s, start_s = reading_s + self._gained_s(time_s), self._receiver.origin_s
        ns = np.rint(reading_s * _NS_PER_S).astype(np.int64) + round(start_s % _DAY_S * _NS_PER_S)
        return (ns // _NS_PER_S % _DAY_S) << 30 | ns % _NS_PER_S

    def _gained_s(self, time_s: Floats) -> Floats:
        """By a free crystal."""
        return time_s * (self._receiver.rate_ppm * 1e-6) + np.interp(time_s, self._knots_s, self._wander_s)

    def _counter(self, time_s: Floats, reading_s: Floats) -> Ints:
        ticks_per_s, rate = _TICKS_PER_S[self._receiver.clock], self._receiver.rate_ppm * 1e-6
        reading_s = reading_s + self._gained_s(time_s)
        origin = np.full(len(time_s), round(self._receiver.origin_s * ticks_per_s))
        for wrap in self._receiver.faults_of(Wrap):
            origin[:] = -round(wrap.at_s * (1 + rate) * ticks_per_s)
        for restart in sorted(self._receiver.faults_of(Restart), key=lambda each: each.at_s):
            # The counter starts half-way through the silence, so earlier steps do not take it below zero.
            zero_s = restart.at_s + restart.silence_s / 2
            origin[time_s >= restart.at_s] = -round(zero_s * (1 + rate) * ticks_per_s)
        ticks: Ints = origin + np.rint(reading_s * ticks_per_s).astype(np.int64)
        return ticks % _COUNTER_TICKS
