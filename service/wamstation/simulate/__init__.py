"""Simulated receivers and aircraft, for the demo, the tests and the benchmarks.

Describe a `Scenario`, or take `random_scenario()` and change it. Then read its bytes with `Simulation`, serve them with
`LiveFeeds`, save them with `write_recording`, or put them through the pipeline with `simulate.trial.run_trial`.
"""

from wamstation.simulate import faults
from wamstation.simulate.files import write_recording
from wamstation.simulate.generate import (
    Region,
    Traffic,
    random_flights,
    random_radars,
    random_receivers,
    random_scenario,
    roughen,
)
from wamstation.simulate.live import LiveFeeds
from wamstation.simulate.scenario import Downlink, Flight, Leg, Radar, Receiver, Scenario
from wamstation.simulate.simulation import Chunk, Simulation
from wamstation.simulate.truth import Truth

__all__ = [
    "Chunk",
    "Downlink",
    "Flight",
    "Leg",
    "LiveFeeds",
    "Radar",
    "Receiver",
    "Region",
    "Scenario",
    "Simulation",
    "Traffic",
    "Truth",
    "faults",
    "random_flights",
    "random_radars",
    "random_receivers",
    "random_scenario",
    "roughen",
    "write_recording",
]
