"""`wamstation plan LIST.csv`"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from wamstation.base.runtime.compiling import show_compiling
from wamstation.base.runtime.errors import InputError, warn_on_stderr
from wamstation.commands.arguments import add_area_argument, check_outputs, numbers, place
from wamstation.config.load import load_config
from wamstation.config.receivers import read_sites
from wamstation.estimate.survey.learnt import LearntAntenna
from wamstation.outputs.report.sheet import distance_text
from wamstation.plan.forecast import forecast
from wamstation.plan.level import Level
from wamstation.plan.listeners import Listeners
from wamstation.plan.sheet import NO_TERRAIN, geojson_of, map_of, sheet_of, summary_of
from wamstation.settings import Site, Tracking
from wamstation.storage.state.file import read_learnt

HEIGHTS_M, MOST_HEIGHTS = (-500.0, 30_000.0), 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("list", metavar="LIST.csv", type=Path, help="a receiver list, or a configuration in .toml")
    parser.add_argument("--at", metavar="LAT,LON,HEIGHT_M", type=_point, help="only print what is expected there")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--out",
        metavar="FILE.html",
        type=Path,
        default=Path("plan.html"),
        help="the page. FILE.geojson is written beside it (default: %(default)s)",
    )
    parser.add_argument(
        "--heights", metavar="M,M,...", type=_heights, default="1000,3000,10000", help="(default: %(default)s)"
    )
    parser.add_argument(
        "--within",
        metavar="METRES",
        type=_radius,
        default="200",
        help="the radius that you want (default: %(default)s)",
    )
    add_area_argument(parser, "map and count only this circle")
    parser.add_argument("--candidates", metavar="LIST.csv", type=Path, help="rank what each of these sites would add")
    parser.add_argument("--state", metavar="FILE", type=Path, help="take measured ranges and noise from a state file")
    parser.add_argument("--include-private", action="store_true", help="count and show private receivers too")


def _heights(text: str) -> list[float]:
    heights_m = list(dict.fromkeys(numbers(text)))
    if len(heights_m) > MOST_HEIGHTS or not all(HEIGHTS_M[0] <= each <= HEIGHTS_M[1] for each in heights_m):
        raise argparse.ArgumentTypeError(f"takes up to {MOST_HEIGHTS} heights of {HEIGHTS_M[0]:g}..{HEIGHTS_M[1]:g} m")
    return heights_m


def _point(text: str) -> tuple[float, float, float]:
    lat, lon, height_m = place(text, "LAT,LON,HEIGHT_M")
    if not HEIGHTS_M[0] <= height_m <= HEIGHTS_M[1]:
        raise argparse.ArgumentTypeError(f"the height is outside {HEIGHTS_M[0]:g}..{HEIGHTS_M[1]:g} m")
    return lat, lon, height_m


def _radius(text: str) -> float:
    if len(given := numbers(text)) != 1 or given[0] <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a distance in metres")
    return given[0]


def run(args: argparse.Namespace) -> int:
    sites, tracking = _read(args.list)
    measured = _measured(args.state, sites) if args.state else {}
    show_compiling()
    if args.at:
        _print_point(Listeners(sites, measured), args.at, tracking, args.json)
        return 0
    geojson = args.out.with_suffix(".geojson") if args.out.name else args.out
    check_outputs([args.out, geojson], [args.list, args.candidates, args.state])
    if not (sites := _shown(sites, args.include_private)):
        raise InputError(f"{args.list}: every receiver is private.")
    others = _shown(read_sites(args.candidates), args.include_private) if args.candidates else []
    listeners, candidates = Listeners(sites, measured), Listeners(others, {}) if others else None
    plan = forecast(listeners, candidates, args.heights, args.area, args.within, tracking.max_r95_m)
    sheet = sheet_of(args.list.stem, plan, sum(site.name in measured for site in sites))
    args.out.write_text(sheet.html(map_of(plan)), encoding="utf-8", errors="replace")
    geojson.write_text(json.dumps(geojson_of(plan), separators=(",", ":")), encoding="utf-8")
    print(json.dumps(summary_of(plan)) if args.json else sheet.text())
    print(f"Wrote {args.out} and {geojson}.", file=sys.stderr)
    return 0


def _read(path: Path) -> tuple[list[Site], Tracking]:
    if path.suffix.lower() != ".toml":
        return read_sites(path), Tracking()
    if not (config := load_config(path)).receivers:
        raise InputError(f"{path}: lists no receiver.")
    return [each.site for each in config.receivers], config.tracking


def _shown(sites: list[Site], with_private: bool) -> list[Site]:
    """What a private receiver adds would show where it is."""
    if not with_private and (hidden := sum(site.private for site in sites)):
        warn_on_stderr(f"{hidden} of the sites are private, and left out. --include-private counts and shows them.")
    return [site for site in sites if with_private or not site.private]


def _measured(path: Path, sites: list[Site]) -> dict[str, LearntAntenna]:
    """Of the receivers that are where they were. A corrected site is, and one that has been moved is not."""
    known = {antenna.site.name: antenna for patch in read_learnt(path) for antenna in patch.antennas}
    found = {site.name: known[site.name] for site in sites if site.name in known and known[site.name].stands_at(site)}
    if not found:
        warn_on_stderr(f"{path}: knows none of these receivers at these sites.")
    return found


def _print_point(listeners: Listeners, at: tuple[float, float, float], tracking: Tracking, as_json: bool) -> None:
    level = Level(listeners, np.array(at[:1]), np.array(at[1:2]), at[2], tracking.max_r95_m)
    r95_m = round(float(level.r95_m[0]), 1) if np.isfinite(level.r95_m[0]) else None
    receivers, two = round(level.sums.receivers[0]), bool(level.two_solutions()[0])
    if as_json:
        print(json.dumps({"r95_m": r95_m, "receivers": receivers, "two_solutions": two, "note": NO_TERRAIN}))
        return
    verdict = "No position" if r95_m is None else f"A radius of {distance_text(r95_m)}"
    print(f"{verdict}, with {receivers} in range.{' Two solutions are possible.' * two} {NO_TERRAIN}")
