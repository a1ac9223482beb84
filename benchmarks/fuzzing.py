"""What the fuzzers share: numbered cases, a watchdog, and byte mutations."""

import argparse
import faulthandler
import itertools
import os
import random
import sys
import time
import traceback
from collections.abc import Callable, Sequence

HANG_S = 120  # of the wall clock, so it has to allow for a busy machine


def fuzz(case: Callable[[random.Random], None], description: str | None) -> None:
    """Run cases for a time. Each is fixed by its number, so `--case` repeats a failure."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--case", type=int, help="run this case alone")
    args = parser.parse_args()
    if args.case is not None:
        case(random.Random(args.case))
        return
    failures: dict[str, int] = {}
    end_s, start_cpu_s, slowest = time.monotonic() + args.seconds, time.process_time(), (0.0, args.first)
    for number in itertools.count(args.first):
        if time.monotonic() > end_s:
            break
        if sys.stderr.isatty():
            os.write(2, f"case {number}\r".encode())
        faulthandler.dump_traceback_later(HANG_S, exit=True)
        began_s = time.process_time()
        try:
            case(random.Random(number))
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            if failures.setdefault(f"{type(error).__name__} at {frame.filename}:{frame.lineno}", number) == number:
                print(f"case {number}: {traceback.format_exc()}", flush=True)
        slowest = max(slowest, (time.process_time() - began_s, number))
    faulthandler.cancel_dump_traceback_later()
    print(f"{number - args.first:,} cases in {time.process_time() - start_cpu_s:.0f} CPU s, ", end="")
    print(f"the slowest {slowest[0]:.2f} s (case {slowest[1]}); {len(failures)} distinct failures")
    sys.exit(bool(failures))


def mutate(rng: random.Random, data: bytes, tokens: Sequence[bytes]) -> bytes:
    """A few edits: flipped bits, cuts, repeats, noise, and tokens that mean something to the parser."""
    edited = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        at, span = rng.randint(0, len(edited)), rng.choice([1, 2, 7, 40, 500])
        match rng.randrange(6):
            case 0 if at < len(edited):
                edited[at] ^= 1 << rng.randrange(8)
            case 1:
                del edited[at : at + span]
            case 2:
                edited[at:at] = edited[at : at + span] * rng.choice([1, 3, 50])
            case 3:
                edited[at : at + span] = rng.randbytes(span)
            case 4:
                edited[at:at] = rng.choice(tokens)
            case _:
                token = rng.choice(tokens)
                edited[at : at + len(token)] = token
    return bytes(edited)


def cut(rng: random.Random, data: bytes) -> list[bytes]:
    """The same bytes in chunks of any size."""
    edges = sorted(rng.randint(0, len(data)) for _ in range(rng.choice([0, 1, 5, 40])))
    return [data[start:stop] for start, stop in itertools.pairwise([0, *edges, len(data)]) if stop > start]
