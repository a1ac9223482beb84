"""`wamstation compile`"""

import argparse

from wamstation.base.runtime.compiling import show_compiling
from wamstation.inputs.mlat import server
from wamstation.pipeline import warm_up


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> int:
    teller = show_compiling(args.quiet)
    warm_up()
    server.warm_up()
    if teller.told_unwritable:
        return 1
    if not args.quiet:
        print(f"Compiled {len(teller.compiled)} kernels." if teller.compiled else "The kernels were compiled already.")
    return 0
