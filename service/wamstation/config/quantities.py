"""Coordinates and lengths as people type them. What has two readings is refused with a ValueError."""

import re
from typing import Literal

from wamstation.base.geodesy import FOOT_M

Axis = Literal["lat", "lon"]

_TYPESET = str.maketrans("−–º˚’‘′´”“″\u00a0\u202f\u2009", "--°°''''\"\"\"   ")
_SIDES: dict[Axis, dict[str, int]] = {
    "lat": {"n": 1, "north": 1, "s": -1, "south": -1},
    "lon": {"e": 1, "east": 1, "w": -1, "west": -1},
}
_SIDE = "|".join(side for sides in _SIDES.values() for side in sides)
_PART = r"\d+(?:[.,]\d*)?"
_ANGLE = re.compile(
    rf"(?P<before>{_SIDE})? ?(?P<sign>[-+])? ?(?P<degrees>{_PART}|[.,]\d+)"
    rf"(?: ?(?:°|deg)|(?: ?(?:°|deg|:) ?| )(?P<minutes>{_PART})"
    rf"(?P<mark> ?'|(?: ?[':] ?| )(?P<seconds>{_PART})(?: ?(?:\"|''))?)?)? ?(?P<after>{_SIDE})?"
)
_LENGTH = re.compile(
    r"(?P<number>[-+]? ?[.,]?\d(?:[\d.,' ]*\d)?\.?) ?(?:m|met(?:re|er)s?|(?P<feet>ft\.?|feet|foot|'))?"
    r" ?(?P<sea>a?msl|asl|a\.s\.l\.?|above sea level)?"
)
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:[' ]\d{3}(?:[.,]\d*)?|,\d{3}\.\d*|\.\d{3},\d*)")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?![\d.,])")


def degrees(text: str, axis: Axis) -> float:
    """Decimal degrees, or degrees with minutes and perhaps seconds; with a sign or a side of the globe."""
    if (plain := _as_python_reads(text)) is not None:
        return plain
    match = _ANGLE.fullmatch(_tidied(text))
    if not match or (match["before"] and match["after"]):
        raise ValueError(f"is {text!r:.60}, not a number of degrees such as 50.0379, 50.0379N or 50°02'16.4\"N.")
    *whole, last = (part.replace(",", ".") for part in match.group("degrees", "minutes", "seconds") if part)
    parts = [float(part) for part in (*whole, last)]
    if not all(map(str.isdigit, whole)) or max(parts[1:], default=0) >= 60:
        raise ValueError(f"is {text!r:.60}. Minutes and seconds are under 60, and only the last part has decimals.")
    if whole and not match["mark"] and last.isdigit():
        raise ValueError(f"is {text!r:.60}, which may hold minutes or decimals. Mark minutes with ', or use a point.")
    sign = -1 if match["sign"] == "-" else 1
    if side := match["before"] or match["after"]:
        if side not in _SIDES[axis]:
            raise ValueError(f"is {text!r:.60}, which is on the other axis. Are lat and lon swapped?")
        if match["sign"]:
            raise ValueError(f"is {text!r:.60}, with both a sign and a side. Keep one.")
        sign = _SIDES[axis][side]
    return sign * sum(part / 60.0**i for i, part in enumerate(parts))


def metres(text: str, above_sea: bool = False) -> float:
    """A number of metres, or one with its unit. It may say that it is above sea level only if that is expected."""
    if (plain := _as_python_reads(text)) is not None:
        return plain
    if not (match := _LENGTH.fullmatch(_tidied(text))):
        raise _no_length(text)
    if match["sea"] and not above_sea:
        raise ValueError(f"is {text!r:.60}. A height above sea level goes under height_msl_m.")
    number = re.sub("(?<=[-+]) ", "", match["number"])
    if _GROUPED.fullmatch(number):
        number = re.sub(r"[.,' ]", "", number, count=1)
    elif doubtful_separator(number) == ",":
        raise two_readings(text)
    if (size := _as_python_reads(number.replace(",", "."))) is None:
        raise _no_length(text)
    return round(size * FOOT_M, 6) if match["feet"] else size


def doubtful_separator(text: str) -> str | None:
    """The point or comma in a length such as 1,234, which may mark thousands or decimals."""
    match = _MAYBE_THOUSANDS.match(text)
    return match[1] if match else None


def two_readings(text: str) -> ValueError:
    whole, decimal = re.sub("[.,]", "", text, count=1), text.replace(",", ".")
    return ValueError(f"is {text!r:.60}, which may mean {whole:.60} or {decimal:.60}. Leave out the separator.")


def _no_length(text: str) -> ValueError:
    return ValueError(f"is {text!r:.60}, not a number of metres, or a length such as 120 m or 394 ft.")


def _tidied(text: str) -> str:
    """A spreadsheet's leading apostrophe only says that the cell is text. A pair of them may be quotation marks."""
    text = " ".join(text.translate(_TYPESET).lower().split())
    return text if text.endswith("'") else text.removeprefix("'")


def _as_python_reads(text: str) -> float | None:
    try:
        return float(_tidied(text))
    except ValueError:
        return None
