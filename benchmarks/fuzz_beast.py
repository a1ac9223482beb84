"""Fuzzes the Beast reader, alone and with the pipeline behind it. The kernels are compiled with bounds checks."""

import os
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["NUMBA_CACHE_DIR"] = str(Path(tempfile.gettempdir(), f"wamstation-fuzz-{os.getuid()}"))

import contextlib
import json
import random
from collections.abc import Callable, Iterator

import numpy as np
from fuzzing import cut, fuzz, mutate
from pyModeS import util
from wamstation.base.modes.frames import to_hex
from wamstation.base.runtime.errors import InputError
from wamstation.ingest.beast import BeastReader, encode
from wamstation.messages import Update
from wamstation.pipeline import Pipeline, warm_up
from wamstation.settings import Tracking
from wamstation.simulate import Chunk, Simulation, random_scenario
from wamstation.simulate.trial import drive
from wamstation.storage.recording.align import estimate_arrivals
from wamstation.storage.recording.summary import summarise

TOKENS = [
    b"\x1a",
    b"\x1a\x1a",
    b"\xff" * 6,
    bytes(6),
    b"\xff\x00MLAT",
    *(bytes([0x1A, k]) for k in b"12345\xe3\xe4\xe8WP"),
]
ODD_TICKS = [0, 1, (1 << 48) - 2, 1 << 47, 86_399 << 30 | 999_999_999, 86_400 << 30, (1 << 30) - 1]

Spoiler = Callable[[int, bytes], tuple[int, bytes]]


def read_whole(chunks: list[bytes]) -> tuple[list[list[int]], list[int]]:
    reader, rows = BeastReader(), []
    for chunk in chunks:
        reader.push(0, chunk, 0.0)
        frames = reader.read()
        rows += np.column_stack([frames.ticks, frames.head, frames.tail, frames.beast_id]).tolist()
    return rows, reader.tally[0].tolist()


def reader_case(rng: random.Random) -> None:
    """Where a stream is cut must not change what is read, and garbage must not outlast two sound frames."""
    frames = [encode(rng.getrandbits(48), bytes(rng.choices(b"\x1a23\x8d", k=rng.choice([7, 14])))) for _ in range(12)]
    data = mutate(rng, b"".join(frames), TOKENS) + encode(77, bytes(14)) * 3
    whole = read_whole([data])
    assert whole == read_whole(cut(rng, data))
    assert whole[0][-1][0] == 77


def with_parity(frame: bytes, like: bytes) -> bytes:
    """A frame whose parity checks as that of `like` does, so that it gets past the decoder."""
    parity = int.from_bytes(frame[-3:]) ^ util.crc(frame.hex()) ^ util.crc(like.hex())
    return frame[:-3] + parity.to_bytes(3)


def spoiler(rng: random.Random, seed: int) -> Spoiler:
    """One way of making well-formed frames wrong."""
    share, shift = rng.choice([0.01, 0.2, 1.0]), rng.choice([-1, 1]) * rng.getrandbits(rng.randrange(1, 48))

    def reword(ticks: int, frame: bytes) -> tuple[int, bytes]:
        same = random.Random(frame + seed.to_bytes(4))  # every receiver spoils a frame alike, so the copies match
        if same.random() > share:
            return ticks, frame
        kept = 4 if len(frame) == 14 else 1
        return ticks, with_parity(frame[:kept] + same.randbytes(len(frame) - kept), frame)

    def sometimes(stamp: Callable[[int], int]) -> Spoiler:
        return lambda ticks, frame: (stamp(ticks) % (1 << 48) if rng.random() < share else ticks, frame)

    stamps: list[Callable[[int], int]] = [
        lambda ticks: ticks + shift,
        lambda ticks: ticks + rng.randint(-abs(shift), abs(shift)),
        lambda ticks: rng.choice(ODD_TICKS),
        lambda ticks: shift,
        lambda ticks: -ticks,
        lambda ticks: ticks * 2,
    ]
    return rng.choice([reword, reword, reword, *map(sometimes, stamps)])


def spoiled(rng: random.Random, chunks: Iterator[Chunk], names: list[str]) -> Iterator[Chunk]:
    victims, spoil = rng.sample(names, rng.choice([1, 2, len(names)])), spoiler(rng, rng.getrandbits(32))
    noise, skipped = rng.choice([0.0, 0.05, 1.0]), rng.choice([0, 50, 1000, 2000])
    for number, (arrival_s, name, data) in enumerate(chunks):
        if name in victims and number >= skipped:
            frames = [(ticks, bytes.fromhex(to_hex(head, tail))) for ticks, head, tail, _ in read_whole([data])[0]]
            data = b"".join(encode(*spoil(*frame)) for frame in frames)
            data = mutate(rng, data, TOKENS) if rng.random() < noise else data
        yield Chunk(arrival_s, name, data)


def check(update: Update) -> None:
    """pydantic writes a number that is not finite as null."""
    for message in (*update.tracks, *update.receivers, *update.events, update.health, update.unlocated):
        if message:
            assert "null" not in message.to_json(), json.loads(message.to_json())


def pipeline_case(rng: random.Random) -> None:
    receivers, aircraft, adsb_share = rng.randint(3, 7), rng.randint(1, 14), rng.choice([0, 0.6, 1])
    scenario = random_scenario(receivers, aircraft, 40, adsb_share=adsb_share, seed=rng.getrandbits(16))
    for number in range(receivers):
        scenario = scenario.with_receiver(number, clock=rng.choice(["12mhz", "12mhz", "20mhz", "gps"]), burst_s=0.1)
    chunks = list(spoiled(rng, Simulation(scenario).chunks(), [site.name for site in scenario.sites()]))
    pipeline = Pipeline(Tracking())
    for update in drive(pipeline, scenario.sites(), chunks, scenario.epoch_s + scenario.duration_s):
        check(update)
    check(pipeline.finish())
    read_as_captures(chunks)


def read_as_captures(chunks: list[Chunk]) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(InputError):
        paths = {chunk.name: Path(folder, f"{chunk.name}.beast") for chunk in chunks}
        for name, path in paths.items():
            path.write_bytes(b"".join(chunk.data for chunk in chunks if chunk.name == name))
            summarise(path)
        for rows in estimate_arrivals(paths, {}, warn=lambda _: None).values() if paths else ():
            steps = np.diff(list(rows), axis=0)
            assert np.isfinite(steps).all() and (steps >= 0).all()


def case(rng: random.Random) -> None:
    for _ in range(300):
        reader_case(rng)
    pipeline_case(rng)


if __name__ == "__main__":
    warm_up()
    fuzz(case, __doc__)
