"""Small SVG plots against time."""

import itertools
import math
from collections.abc import Sequence
from datetime import UTC, datetime

WIDTH, HEIGHT = 360, 104
_LEFT, _RIGHT, _TOP, _BOTTOM = 60, 352, 22, 86
_DAY_S = 86_400
_LONGEST_TICK = 1e6  # more digits do not fit beside the plot

Series = Sequence[tuple[float, float | None]]


def clock_text(unix_s: float, with_date: bool = False) -> str:
    return datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%d %H:%M:%S" if with_date else "%H:%M:%S")


def _label(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{text}</text>'


def _tick_texts(low: float, high: float, logarithmic: bool) -> list[str]:
    """With just the decimals that tell the two apart."""
    if logarithmic:
        return [f"{10**value:,.0f}" for value in (low, high)]
    if max(abs(low), abs(high)) >= _LONGEST_TICK:
        return [f"{value:.3g}".replace("-", "−") for value in (low, high)]
    decimals = max(0, 1 - math.floor(math.log10(high - low)))
    return [f"{value:z,.{decimals}f}".replace("-", "−") for value in (low, high)]


def time_plot(
    title: str,
    series: Series,
    span_s: tuple[float, float],
    marks_s: Sequence[float],
    least_range: float,
    logarithmic: bool = False,
) -> str:
    """A line that breaks where a value is unknown, with a vertical mark at each of `marks_s`.

    `least_range` keeps the axis from blowing rounding up into a trend.
    """
    if logarithmic:
        series = [(time_s, None if value is None else math.log10(max(value, 1))) for time_s, value in series]
    values = [value for _, value in series if value is not None]
    start_s, end_s = span_s
    parts = [
        f'<rect x="{_LEFT}" y="{_TOP}" width="{_RIGHT - _LEFT}" height="{_BOTTOM - _TOP}"/>',
        _label(_LEFT, _TOP - 7, title, "start"),
        _label(_LEFT, HEIGHT - 4, clock_text(start_s, end_s - start_s > _DAY_S), "start"),
        _label(_RIGHT, HEIGHT - 4, clock_text(end_s, end_s - start_s > _DAY_S), "end"),
    ]

    def x(time_s: float) -> str:
        return f"{_LEFT + (_RIGHT - _LEFT) * (time_s - start_s) / max(end_s - start_s, 1):.1f}"

    parts += [f'<path class="mark" d="M{x(time_s)} {_TOP}V{_BOTTOM}"/>' for time_s in marks_s if time_s >= start_s]
    if values:
        low = 0.0 if logarithmic else min(values) - max(least_range - (max(values) - min(values)), 0) / 2
        high = math.ceil(max(*values, least_range)) if logarithmic else max(*values, low + least_range)
        points = [
            None if value is None else f"{x(time_s)} {_BOTTOM - (_BOTTOM - _TOP) * (value - low) / (high - low):.1f}"
            for time_s, value in series
        ]
        runs = (" ".join(filter(None, run)) for known, run in itertools.groupby(points, bool) if known)
        parts.append(f'<path class="line" d="{"".join(f"M{run}h0" for run in runs)}"/>')
        for y, text in zip((_BOTTOM, _TOP + 8), _tick_texts(low, high, logarithmic), strict=True):
            parts.append(_label(_LEFT - 5, y, text, "end"))
    else:
        parts.append(_label((_LEFT + _RIGHT) / 2, (_TOP + _BOTTOM) / 2 + 4, "never known", "middle"))
    return f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{title}">{"".join(parts)}</svg>'
