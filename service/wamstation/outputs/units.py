"""Conversions that several formats share."""

import math

from wamstation.messages import TrackReport


def clamp(value: float, lowest: int, highest: int) -> int:
    """The nearest whole number that a field can hold."""
    return min(max(round(value), lowest), highest)


def east_north_kt(report: TrackReport) -> tuple[float, float] | None:
    if report.ground_speed_kt is None or report.track_deg is None:
        return None
    angle = math.radians(report.track_deg)
    return report.ground_speed_kt * math.sin(angle), report.ground_speed_kt * math.cos(angle)


def plain_callsign(report: TrackReport) -> str:
    """At most eight of the characters that Mode S can carry, so nothing in it can act as a separator."""
    return "".join(c for c in (report.callsign or "").upper() if c == " " or (c.isascii() and c.isalnum()))[:8].strip()


def plain_squawk(report: TrackReport) -> str:
    """Four octal digits, or nothing."""
    squawk = report.squawk or ""
    return squawk if len(squawk) == 4 and set(squawk) <= set("01234567") else ""
