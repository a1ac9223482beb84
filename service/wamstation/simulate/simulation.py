"""Runs a scenario a slice of time at once, in bounded memory."""

from bisect import bisect_left
from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from wamstation.simulate import encoding
from wamstation.simulate.decoder import Decoder, Records
from wamstation.simulate.link import Link
from wamstation.simulate.propagation import Air, Receptions
from wamstation.simulate.scenario import Scenario
from wamstation.simulate.transponders import Transponders

_ROSTER_S = 60.0  # how far ahead the flights are gathered


class Chunk(NamedTuple):
    """Bytes that arrive from one receiver at one Unix time."""

    arrival_s: float
    name: str
    data: bytes


class Simulation:
    """The same scenario, cut into the same slices, gives the same bytes."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.time_s = 0.0
        self.receptions = 0
        # Each part draws from its own generator, so that a fault at one receiver changes nothing at the others.
        self._rng, *own = np.random.default_rng(scenario.seed).spawn(len(scenario.receivers) + 1)
        receivers = list(zip(scenario.receivers, own, strict=True))
        self._air = Air(scenario)
        self._decoders = [Decoder(receiver, scenario.epoch_s, rng) for receiver, rng in receivers]
        self._links = {each.name: Link(each, *rng.spawn(1)) for each, rng in receivers if each.stream is None}
        self._readers: dict[str, list[str]] = {name: [] for name in self._links}
        known = {site.name for site in scenario.sites()}
        for receiver in scenario.receivers:
            if receiver.name in known:
                self._readers[receiver.stream or receiver.name].append(receiver.name)
        self._transponders, self._roster_end_s = Transponders(scenario, []), 0.0
        self._in_the_air = Receptions(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, encoding.LONG_BYTES), np.uint8))
        self._on_the_wire: list[Chunk] = []

    def advance(self, seconds: float) -> list[Chunk]:
        """What arrives in the next slice of time, in order of arrival."""
        start_s, end_s, epoch_s = self.time_s, self.time_s + seconds, self.scenario.epoch_s
        self.time_s = end_s
        chunks = self._on_the_wire
        for stream, records in self._decode(start_s, end_s, self._hear(start_s, end_s)).items():
            sent = self._links[stream].send(records)
            chunks += [Chunk(epoch_s + at_s, name, data) for name in self._readers[stream] for at_s, data in sent]
        chunks.sort(key=itemgetter(0))
        due = bisect_left(chunks, epoch_s + end_s, key=itemgetter(0))
        self._on_the_wire = chunks[due:]
        return chunks[:due]

    def chunks(self, slice_s: float = 5.0) -> Iterator[Chunk]:
        """All that arrives before the scenario ends."""
        while (left_s := self.scenario.duration_s - self.time_s) > 0:
            yield from self.advance(min(slice_s, left_s))

    def _hear(self, start_s: float, end_s: float) -> Receptions:
        if end_s > self._roster_end_s:
            self._roster_end_s = end_s + _ROSTER_S
            flights = self.scenario.flights_between(start_s, self._roster_end_s)
            self._transponders = Transponders(self.scenario, flights)
        sent = self._transponders.send(start_s, end_s, self._rng)
        receptions = Receptions.join([self._in_the_air, self._air.carry(sent, self._rng)])
        self._in_the_air = receptions.take(receptions.time_s >= end_s)
        due = np.flatnonzero(receptions.time_s < end_s)
        self.receptions += len(due)
        return receptions.take(due[np.argsort(receptions.receiver[due].astype(np.int16), kind="stable")])

    def _decode(self, start_s: float, end_s: float, heard: Receptions) -> dict[str, Records]:
        edges = np.searchsorted(heard.receiver, np.arange(len(self._decoders) + 1))
        streams: dict[str, Records] = {}
        for number, (receiver, decoder) in enumerate(zip(self.scenario.receivers, self._decoders, strict=True)):
            rows = slice(edges[number], edges[number + 1])
            records = decoder.decode(start_s, end_s, heard.time_s[rows], heard.frame[rows])
            stream = receiver.stream or receiver.name
            if stream in streams:
                records = Records.join([streams[stream], records])
                records = records.take(np.argsort(records.time_s, kind="stable"))
            streams[stream] = records
        return streams
