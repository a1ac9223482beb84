"""Results as SBS (BaseStation) lines, in the form that readsb's MLAT input takes."""

import math
import time
from datetime import UTC, datetime

from wamstation.messages import TrackReport
from wamstation.outputs.picture import readsb_address
from wamstation.outputs.readsb.stream import Format
from wamstation.outputs.units import plain_callsign, plain_squawk


def _date_and_time(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat(",", "milliseconds")[:23].replace("-", "/")


def _number(value: float | None, decimals: int = 0) -> str:
    return "" if value is None else f"{value:.{decimals}f}"


def _ground_flag(report: TrackReport) -> str:
    """An altitude or a squawk comes in a frame that would also have said "on the ground". Mode A/C cannot say it."""
    if report.on_ground:
        return "-1"
    return "0" if not report.mode_ac and (report.pressure_altitude_ft is not None or report.squawk) else ""


def sbs_line(report: TrackReport) -> bytes:
    fields = (
        f"MSG,3,1,1,{readsb_address(report).upper()},1",
        _date_and_time(report.time),
        _date_and_time(time.time()),
        plain_callsign(report),
        _number(report.pressure_altitude_ft),
        _number(report.ground_speed_kt),
        "" if report.track_deg is None else str(round(report.track_deg) % 360),
        _number(report.lat, 6),
        _number(report.lon, 6),
        _number(report.vertical_rate_fpm),
        plain_squawk(report),
        _number(len(report.receivers) or None),
        str(2 * math.ceil(report.r95_m / 2)),  # readsb takes an odd radius for one that has grown, and skips the fix
        "-1" if report.spi else "",
        _ground_flag(report),
    )
    return f"{','.join(fields)}\r\n".encode()


SBS = Format("sbs_results", sbs_line, heartbeat=b"\r\n")
