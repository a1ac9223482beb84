"""Reads simulated streams back."""

import numpy as np
from wamstation.base.modes.frames import to_hex
from wamstation.ingest.beast import BeastReader
from wamstation.simulate import Flight, Receiver, Scenario, Simulation


def one_flight(duration_s=20, lat=50.0, lon=8.5, receiver=None, **flight):
    """A perfect receiver, and an aircraft near it."""
    settings = {"noise_ns": 0.0, "detection": 1.0, "jitter_s": 0.0} | (receiver or {})
    flights = (Flight("abc123", lat + 0.3, lon, **flight),)
    return Scenario((Receiver("rx", lat, lon, **settings),), flights, duration_s)


def listen(scenario, name="rx"):
    """One receiver's frames, and the reader that counted them."""
    reader = BeastReader()
    for chunk in Simulation(scenario).chunks():
        if chunk.name == name:
            reader.push(0, chunk.data, chunk.arrival_s - scenario.epoch_s)
    return reader.read(), reader


def hexes(frames):
    return np.array([to_hex(head, tail) for head, tail in zip(frames.head.tolist(), frames.tail.tolist(), strict=True)])
