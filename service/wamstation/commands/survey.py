"""`wamstation survey DIR`"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from wamstation.base.runtime.compiling import show_compiling
from wamstation.base.runtime.errors import warn_on_stderr
from wamstation.base.runtime.progress import Progress
from wamstation.config.fields import HIGHEST_SITE_M, LOWEST_SITE_M, WORST_ACCURACY_M
from wamstation.config.load import load_config
from wamstation.config.receivers import site_row, write_rows
from wamstation.config.station import Config
from wamstation.pipeline import Pipeline
from wamstation.settings import Site
from wamstation.storage.recording.reader import Recording
from wamstation.storage.recording.replay import replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the recording; ten minutes of traffic do well")
    parser.add_argument(
        "--config", metavar="FILE", type=Path, help="take [tracking], and each receiver's host and port, from this"
    )
    parser.add_argument("--include-private", action="store_true", help="list private receivers too")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config) if args.config else Config()
    show_compiling(args.quiet)
    recording, pipeline, progress = Recording(args.folder), Pipeline(config.tracking), Progress(args.quiet)
    for _ in replay(recording, pipeline):
        if progress.due:
            progress.show("surveying" if recording.share_read is None else f"{recording.share_read:.0%} surveyed")

    feeds = {each.name: {"host": each.host, "port": each.port} for each in config.receivers}
    rows, placed = [], 0
    for stated in recording.sites:
        found = pipeline.surveyed(stated.name)
        placed += found is not None
        if stated.private and not args.include_private:
            warn_on_stderr(f"{stated.name} is private, and left out. --include-private lists it.")
            continue
        if found is None:
            warn_on_stderr(f"{stated.name} is listed as it was stated: it moves, or shares too few located aircraft.")
        rows.append(site_row(_rounded(found) if found else stated) | feeds.get(stated.name, {}))
    progress.show(f"Surveyed {placed} of {len(recording.sites)} receivers.", last=True)
    dialled = [row for row in rows if "host" in row]
    write_rows(sys.stdout, dialled or rows)
    if dialled and (others := [row for row in rows if "host" not in row]):
        warn_on_stderr("The configuration does not dial these, so they cannot be in its list. Tell their owners:")
        write_rows(sys.stderr, others)
    return 0 if placed else 1


def _rounded(site: Site) -> Site:
    """To a decimetre, and within what a receiver list may hold."""
    return replace(
        site,
        lat=round(site.lat, 6),
        lon=round(site.lon, 6),
        height_m=round(min(max(site.height_m, LOWEST_SITE_M), HIGHEST_SITE_M), 1),
        accuracy_m=_tenths(site.accuracy_m),
        height_accuracy_m=_tenths(site.height_accuracy_m),
    )


def _tenths(sigma_m: float | None) -> float | None:
    return sigma_m and min(max(round(sigma_m, 1), 0.1), WORST_ACCURACY_M)
