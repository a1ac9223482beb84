"""Holds each network's time to the host's clock.

Arrival times cannot say what a network's clocks share. Its offset is the time tag of every report, and its rate
scales every distance: 100 ppm stretches a 200 km baseline by 20 m. No frame arrives before it was received,
so the least delay marks the host's time.
"""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.estimate.models.kinematics import walk_noise
from wamstation.ingest.intake import Intake

# Long enough for most feeds to have had one prompt delivery.
INTERVAL_S = 2.0
# How the least delay of an interval scatters.
ENVELOPE_SIGMA_S = 3e-3
# The median of a few cheap crystals is this near the true rate.
FIRST_SIGMA = np.array([0.05, 15e-6])
# A rate from before a restart is much nearer.
RECALLED_SIGMA = np.array([0.05, 4e-6])
# A network that is resumed has its offset too, unless the host's clock has stepped meanwhile.
RESUMED_SIGMA = np.array([1.0, 4e-6])
# Routes change, and crystals drift with the temperature.
OFFSET_NOISE_S2_PER_S, RATE_NOISE_PER_S = 1e-9, 1e-15
# A delay can be long for many reasons and short for only one, so long ones are trusted less.
# That one reason aside, a damaged stamp or a step makes a frame seem early, though not at most receivers at once.
TRUSTED_SIGMAS = np.array([-3.0, 1.5])


class Timekeeper:
    """A small Kalman filter for each network, whose corrections go straight into the timebase."""

    def __init__(self, timebase: Timebase, intake: Intake) -> None:
        self._timebase, self._intake = timebase, intake
        self._covariance: dict[int, Floats] = {}
        self._steered_rate: dict[int, float] = {}
        self._steered_s = -np.inf

    def begin(self, network: int, sigma: Floats) -> None:
        self._covariance[network] = np.diag(sigma**2)
        self._steered_rate[network] = 0.0

    def branch(self, network: int, parent: int) -> None:
        self._covariance[network], self._steered_rate[network] = self._covariance[parent], self._steered_rate[parent]

    def welcome(self, receivers: Ints, network: int) -> None:
        """Their lines have moved, so the delays that were measured on them mean nothing."""
        self._intake.take_least_delays_s(receivers)
        self._timebase.note_steering(receivers, self._steered_rate[network])

    def steer(self, networks: dict[int, Ints], on_gps: Bools, at_ns: int) -> None:
        """The state is a network's offset (s) and rate against the host. The least delay measures minus the offset."""
        step_s = min(at_ns / NS_PER_S - self._steered_s, 10 * INTERVAL_S)
        if step_s < INTERVAL_S:
            return
        self._steered_s = at_ns / NS_PER_S
        transition = np.array([[1, step_s], [0, 1]])
        noise = RATE_NOISE_PER_S * walk_noise(step_s) + np.diag([OFFSET_NOISE_S2_PER_S * step_s, 0])
        for network, members in networks.items():
            covariance = transition @ self._covariance[network] @ transition.T + noise
            step = np.zeros(2)
            delays_s = self._intake.take_least_delays_s(members)
            if np.isfinite(delay_s := delays_s.min()):
                if np.median(delays_s) < TRUSTED_SIGMAS[0] * np.sqrt(covariance[0, 0] + ENVELOPE_SIGMA_S**2):
                    covariance[0, 0] += delay_s**2
                variance = covariance[0, 0] + ENVELOPE_SIGMA_S**2
                step = -covariance[0] / variance * np.clip(delay_s, *TRUSTED_SIGMAS * np.sqrt(variance))
                covariance = covariance - np.outer(covariance[0], covariance[0]) / variance
            self._steered_rate[network] -= step[1]
            if on_gps[members].any():  # then the network's rate is the true one, and is itself the reference
                step[1], self._steered_rate[network] = np.median(self._timebase.rate[members[on_gps[members]]]), 0.0
            self._covariance[network] = covariance
            self._timebase.scale(members, at_ns, step[0] * NS_PER_S, step[1])
            self._timebase.note_steering(members, self._steered_rate[network])
