"""Simulated feeds with their frames changed on the way."""

import re
from dataclasses import dataclass, replace

import numpy as np
from wamstation.base.modes.frames import read_fields
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.simulate import Simulation, Truth, encoding
from wamstation.simulate.simulation import Chunk
from wamstation.simulate.trial import Trial, drive

_REPLY = re.compile(rb"\x1a1(?:[^\x1a]|\x1a\x1a)+")
_RECORD = re.compile(rb"\x1a[23]((?:[^\x1a]|\x1a\x1a)+)")


@dataclass(frozen=True)
class Heard:
    name: str
    elapsed_s: float
    ticks: int
    frame: bytes
    icao: str

    @property
    def form(self):
        return self.frame[0] >> 3

    @property
    def type_code(self):
        return self.frame[4] >> 3 if self.form == 17 else None

    @property
    def header(self):
        return int.from_bytes(self.frame[:4])

    def saying(self, header=None, message=None):
        """With other first 32 bits or another message, and the parity to match."""
        header = self.header if header is None else header
        message = int.from_bytes(self.frame[4:11]) if message is None else message
        overlay = 0 if header >> 27 in (11, 17) else int(self.icao, 16)
        frame = encoding.assemble(np.array([header]), np.array([message]), np.array([overlay]))[0].tobytes()
        return replace(self, frame=frame if header >> 31 else frame[:7])

    def squawking(self, squawk):
        return self.saying(self.header >> 13 << 13 | encoding.identity_code(squawk))

    def at_altitude(self, altitude_m):
        return self.saying(self.header >> 13 << 13 | int(encoding.altitude_codes(np.array([altitude_m]))[0][0]))

    def record(self):
        body = self.ticks.to_bytes(6) + b"\x80" + self.frame
        return (b"\x1a2" if len(self.frame) == 7 else b"\x1a3") + body.replace(b"\x1a", b"\x1a\x1a")


def run_tampered(scenario, tamper, more_sites=(), tracking=None):
    """`tamper` turns each frame that is heard into those that are sent. Mode A/C replies pass as they are."""
    chunks = list(Simulation(scenario).chunks())
    bodies = [[each.replace(b"\x1a\x1a", b"\x1a") for each in _RECORD.findall(chunk.data)] for chunk in chunks]
    frames = [body[7:] for each in bodies for body in each]
    head = np.array([int.from_bytes(frame[:7]) for frame in frames])
    tail = np.array([int.from_bytes(frame[7:]) if frame[7:] else -1 for frame in frames])
    addresses, sent = iter(read_fields(head, tail).address.tolist()), []
    for (arrival_s, name, data), each in zip(chunks, bodies, strict=True):
        records = {name: replies} if tracking and (replies := _REPLY.findall(data)) else {}
        for body in each:
            heard = Heard(
                name, arrival_s - scenario.epoch_s, int.from_bytes(body[:6]), body[7:], f"{next(addresses):06x}"
            )
            for told in tamper(heard):
                records.setdefault(told.name, []).append(told.record())
        sent += [Chunk(arrival_s, teller, b"".join(told)) for teller, told in records.items()]
    sites, until_s = [*scenario.sites(), *more_sites], scenario.epoch_s + scenario.duration_s
    updates = list(drive(Pipeline(tracking or Tracking()), sites, sent, until_s))
    reports = [report for update in updates for report in update.tracks]
    return Trial(scenario, updates, reports, Truth(scenario).errors_m(reports))
