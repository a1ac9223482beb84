"""Runs a scenario a slice of time at once, in bounded memory."""

from bisect import bisect_left
from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from wamstation.simulate.decoder import Decoder, Records
from wamstation.simulate.link import Link
from wamstation.simulate.propagation import Air, InFlight, Receptions
from wamstation.simulate.radars import draw_replies
from wamstation.simulate.replies import Replies, detect_replies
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
        self._frames, self._replies = InFlight(), InFlight()
        # Mode A/C has generators of its own too, so that radars change no Mode S frame.
        self._radar_rng, *self._reply_rngs = self._rng.spawn(len(scenario.receivers) + 1)
        self._on_the_wire: list[Chunk] = []

    def advance(self, seconds: float) -> list[Chunk]:
        """What arrives in the next slice of time, in order of arrival."""
        start_s, end_s, epoch_s = self.time_s, self.time_s + seconds, self.scenario.epoch_s
        self.time_s = end_s
        chunks = self._on_the_wire
        for stream, records in self._decode(start_s, end_s).items():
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

    def _hear_frames(self, start_s: float, end_s: float) -> list[Receptions]:
        sent = self._transponders.send(start_s, end_s, self._rng)
        heard = self._frames.arrive([self._air.carry(sent, self._rng)], end_s, len(self._decoders))
        self.receptions += sum(map(len, heard))
        return heard

    def _hear_replies(self, start_s: float, end_s: float) -> list[Replies | None]:
        receivers, carried = self.scenario.receivers, []
        if self.scenario.radars:
            sent = draw_replies(self.scenario, self._transponders, start_s, end_s, self._radar_rng)
            carried.append(self._air.carry(sent, self._radar_rng))
        heard = self._replies.arrive(carried, end_s, len(receivers))
        return [
            detect_replies(receiver, start_s, end_s, each.time_s, each.frame, rng)
            if len(each) or receiver.false_replies_per_s
            else None
            for receiver, each, rng in zip(receivers, heard, self._reply_rngs, strict=True)
        ]

    def _decode(self, start_s: float, end_s: float) -> dict[str, Records]:
        if end_s > self._roster_end_s:
            self._roster_end_s = end_s + _ROSTER_S
            flights = self.scenario.flights_between(start_s, self._roster_end_s)
            self._transponders = Transponders(self.scenario, flights)
        heard = self._hear_frames(start_s, end_s), self._hear_replies(start_s, end_s)
        streams: dict[str, Records] = {}
        for receiver, decoder, frames, replies in zip(self.scenario.receivers, self._decoders, *heard, strict=True):
            records = decoder.decode(start_s, end_s, frames.time_s, frames.frame, replies)
            stream = receiver.stream or receiver.name
            if stream in streams:
                records = Records.join([streams[stream], records])
                records = records.take(np.argsort(records.time_s, kind="stable"))
            streams[stream] = records
        return streams
