"""`wamstation inspect FILE`"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from wamstation.base.runtime.compiling import show_compiling
from wamstation.base.runtime.errors import InputError
from wamstation.storage.recording.reply_match import ReplyMatch
from wamstation.storage.recording.summary import Summary, summarise

_CLOCKS = {"12mhz": "12 MHz", "20mhz": "20 MHz", "gps": "GPS time of day", None: "not known"}
_RECORDS = {"long": "long", "short": "short", "mode_ac": "Mode A/C", "heartbeats": "heartbeats", "status": "status"}
_SHOWN_IDS = 8
_NO_FAULT = "Nothing is wrong that one capture can show. Rate, noise and small steps take a second receiver to see."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", type=Path, help="what `nc HOST 30005` saved, or AVR text; may be gzipped"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    if args.file.exists() and not args.file.is_file():
        raise InputError(f"{args.file}: not a file. Give one saved .beast capture.")
    show_compiling()
    summary = summarise(args.file)
    print(json.dumps(asdict(summary)) if args.json else _text(summary))
    return 0


def _matches(match: ReplyMatch) -> str:
    return (
        f"{100 * match.share:.1f} % of {match.replies:,} replies match a Mode S aircraft "
        f"({100 * match.squawk_share:.1f} % by squawk, {100 * match.altitude_share:.1f} % by altitude); "
        f"chance would give {100 * match.chance_share:.1f} %"
    )


def _text(summary: Summary) -> str:
    records = summary.records
    rate = (
        summary.duration_s
        and f"{summary.duration_s} s, {(records['long'] + records['short']) / summary.duration_s:,.0f}"
    )
    rows = {
        "Size": f"{summary.size_bytes:,} bytes, {records['garbage_bytes']:,} of them outside any frame",
        "Frames": ", ".join(f"{records[key]:,} {words}" for key, words in _RECORDS.items() if records[key]),
        "Clock": _CLOCKS[summary.clock_format],
        "Length": rate and f"{rate} Mode S frames a second",
        "Aircraft": f"{summary.aircraft:,}, of which {summary.aircraft_with_adsb:,} send ADS-B positions",
        "Mode A/C": summary.mode_ac_match and _matches(summary.mode_ac_match),
        "Formats": ", ".join(f"DF{form} {count:,}" for form, count in summary.downlink_formats.items()),
        "Ids": ", ".join(f"{each} ({count:,} frames)" for each, count in list(summary.beast_ids.items())[:_SHOWN_IDS]),
        "Dropped": ", ".join(f"{why.replace('_', ' ')} {count:,}" for why, count in summary.dropped.items()),
    }
    table = [f"{label:<10}{value}" for label, value in rows.items() if value]
    verdict = _NO_FAULT if summary.clock_format else "It holds too few squitters to judge its clock: save a longer one."
    return "\n".join([*table, "", *(summary.advice.values() or [verdict])])
