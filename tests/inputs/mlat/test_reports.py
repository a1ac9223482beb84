"""The bulk reader against the JSON path."""

import random
from contextlib import suppress

import numpy as np
import pytest
from wamstation.inputs.mlat.frames import Translator
from wamstation.inputs.mlat.reports import read_reports
from wamstation.inputs.mlat.wire import from_line

CLOCKS = [(12e6, None), (20e6, None), (1e9, "utc_midnight"), (1e9, None)]
ALL_ESCAPES = 0x1A1A1A1A1A1A
STAMPS = [0, 7, ALL_ESCAPES, 2**48 - 1, 2**48, 86_400 * 10**9 - 64_000, 10**18 - 1, 10**18, 2**63, 2**64, -1]
SPOILERS = [b"", b"0", b"a", b"F", b"g", b" ", b"\n", b"\r", b'"', b"}", b".", b"e", b"-", b"\\", b"\xff", b"\0"]


def stock_line(ticks, digits, key="mlat"):
    return f'{{"{key}":{{"t":{ticks},"m":"{digits}"}}}}\n'.encode()


def random_line(rng):
    ticks = rng.choice(STAMPS) if rng.random() < 0.4 else rng.getrandbits(rng.randint(1, 60))
    digits = bytes(rng.choice([0x1A, rng.getrandbits(8)]) for _ in range(rng.choice([7, 7, 14, 14, 0, 2, 15]))).hex()
    line = stock_line(ticks, rng.choice([digits, digits.upper()]), rng.choice(["mlat", "ssync"]))
    at = rng.randrange(len(line))
    return line if rng.random() < 0.6 else line[:at] + rng.choice(SPOILERS) + line[at + rng.randrange(2) :]


def by_json(translator, line):
    with suppress(ValueError, TypeError, KeyError):
        return b"".join(translator.single(value) for key, value in from_line(line).items() if key in ("mlat", "ssync"))
    return b""


@pytest.mark.parametrize("clock", CLOCKS)
def test_whatever_is_read_in_bulk_is_what_the_json_parser_gives(clock):
    rng, translator, taken = random.Random(1), Translator(*clock), 0
    for _ in range(1500):
        text = b"".join(random_line(rng) for _ in range(4))
        text = text[: rng.choice([len(text), rng.randrange(len(text))])]
        for start in 0, text.find(b"\n") + 1:
            beast, stop = translator.reports(text, start)
            *lines, rest = text[start:stop].split(b"\n")
            frames = [by_json(translator, line) for line in lines]
            assert all(frames) and beast == b"".join(frames) and not rest
            taken += len(lines)
    assert taken > 1000


@pytest.mark.parametrize("clock", [(6e6, None), (12e6, "utc_midnight")])
def test_stamps_that_need_scaling_are_left_to_the_json_parser(clock):
    assert Translator(*clock).reports(stock_line(5, "5d" * 7), 0) == (b"", 0)


@pytest.mark.parametrize("ticks", [0, ALL_ESCAPES])
@pytest.mark.parametrize("length", [7, 14])
def test_a_line_cut_anywhere_is_neither_read_nor_written_past_its_end(ticks, length):
    line = stock_line(ticks, "1a" * length)
    text = np.frombuffer(line * 2, np.uint8)
    for size in range(len(text) + 1):
        out = np.full(2 * len(text), 0xEE, np.uint8)
        stop, written = read_reports(text[:size], 0, False, out[:size])
        assert stop == size // len(line) * len(line) and written <= size
        assert (out[size:] == 0xEE).all()
