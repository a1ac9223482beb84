"""The `wamstation` command. Only the chosen command's module is imported, so each starts quickly."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from wamstation.base.runtime.errors import InputError, cause_of
from wamstation.base.runtime.memory import ALLOCATIONS_BETWEEN_COLLECTIONS

COMMANDS = {
    "run": "Locate aircraft from the configured feeds and publish them.",
    "demo": "Run against simulated receivers, with no configuration.",
    "replay": "Run a recording through the pipeline as fast as it can.",
    "survey": "Print a recording's receiver list with the positions that arrival times give.",
    "evaluate": "Score a recording against ADS-B that is held out.",
    "plan": "Map the accuracy that a list of sites would give, with no feeds.",
    "import": "Make a recording from public data.",
    "record": "Save the configured feeds as a recording.",
    "check-config": "Name each mistake in a configuration or a receiver list.",
    "status": "Print a running station's health and receivers.",
    "inspect": "Summarise one Beast capture.",
    "merge": "Join several stations' tracks into one picture.",
    "compile": "Compile the numerical kernels now, so that no start has to.",
    "schema": "Print the JSON Schema of the configuration or of a payload.",
}
EXIT_FAILED, EXIT_BAD_INPUT, EXIT_INTERRUPTED, EXIT_BROKEN_PIPE = 1, 2, 130, 141

# The matrices are small: more threads only spin. The libraries read these once, when numpy loads.
_THREAD_VARIABLES = "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="wamstation", description="Wide-area multilateration from Beast feeds.")
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND", title="commands")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name in words[:1]:
            module = import_module(f"wamstation.commands.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args(words)
    if args.version:
        print("wamstation", import_module("importlib.metadata").version("wamstation"))
        parser.exit()
    if "run" not in args:
        parser.print_help(sys.stderr)
        parser.exit(EXIT_BAD_INPUT)
    return args


def main(argv: Sequence[str] | None = None) -> int:
    for variable in _THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may hold letters that the locale lacks
    try:
        args = _parse(sys.argv[1:] if argv is None else argv)
        return int(args.run(args))
    except InputError as error:
        print(error, file=sys.stderr)
        return EXIT_BAD_INPUT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        return EXIT_BROKEN_PIPE
    except OSError as error:
        print(f"{error.filename or 'wamstation'}: {cause_of(error)}", file=sys.stderr)
        return EXIT_FAILED
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    finally:
        if argv is None:
            gc.freeze()  # the process is about to end, and need not search numba's heap on its way out
