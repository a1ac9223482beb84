"""`wamstation import opensky MESSAGES.csv --sensors SENSORS.csv DIR`"""

import argparse
import math
from pathlib import Path

from wamstation.base.runtime.errors import InputError, warn_on_stderr
from wamstation.base.runtime.progress import Progress
from wamstation.commands.arguments import add_area_argument, seconds_from_zero
from wamstation.opensky.convert import Converter
from wamstation.opensky.rows import Rows, Sensor, read_sensors


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("layout", choices=["opensky"], help="that of LocaRDS and the OpenSky competition")
    parser.add_argument("messages", metavar="MESSAGES.csv", type=Path, help="plain or gzipped")
    parser.add_argument("--sensors", metavar="SENSORS.csv", type=Path, required=True, help="the sensors' places")
    parser.add_argument("folder", metavar="DIR", type=Path, help="a new or empty folder")
    parser.add_argument(
        "--from",
        dest="from_s",
        metavar="SECONDS",
        type=seconds_from_zero,
        default=0.0,
        help="take rows from this timeAtServer",
    )
    parser.add_argument(
        "--to", dest="to_s", metavar="SECONDS", type=seconds_from_zero, default=math.inf, help="and before this one"
    )
    add_area_argument(parser, "take only the sensors within this circle")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> int:
    if args.folder.exists() and (not args.folder.is_dir() or any(args.folder.iterdir())):
        raise InputError(f"{args.folder}: is not an empty folder. Name a new one.")
    sensors, messages = Rows(args.sensors, warn_on_stderr), Rows(args.messages, warn_on_stderr)
    chosen: dict[int, Sensor] = {}
    for sensor in read_sensors(sensors):
        if sensor.serial in chosen:
            sensors.refuse(sensors.line, "its serial is there twice")
        elif not args.area or args.area.holds(sensor.site.lat, sensor.site.lon):
            chosen[sensor.serial] = sensor
    if not chosen:
        raise InputError(f"{args.sensors}: has no sensor with a place{' within --area' * bool(args.area)}.")

    converter, progress = Converter(messages, chosen, args.folder, (args.from_s, args.to_s)), Progress(args.quiet)
    for _ in converter.run():
        if progress.due:
            progress.show(f"{messages.line:,} rows read")
    for rows in sensors, messages:
        for cause, count in rows.bad.most_common():
            warn_on_stderr(f"{rows.path}: {count:,} bad row{'s' * (count > 1)} in all: {cause}.")
    taken, aircraft, heard_by = converter.taken
    if not taken:
        raise InputError(f"{args.messages}: has no good row in that time that any of those sensors heard.")
    progress.show(
        f"Imported {taken:,} rows of {aircraft:,} aircraft, {converter.blank_rows:,} of them with no position: "
        f"{converter.receptions:,} receptions at {heard_by:,} sensors. Left out {messages.bad.total():,} bad rows, and "
        f"{converter.other_receptions:,} receptions at sensors with no place{' in the area' * bool(args.area)}.",
        last=True,
    )
    return 0
