"""A station's health and receivers as text for a terminal."""

from collections.abc import Sequence

from wamstation.messages import Health, ReceiverStatus

STALE_AFTER_S = 20.0  # four missed health messages

_HEADINGS = "RECEIVER", "STATE", "CLOCK", "FRAMES/S", "RATE PPM", "SYNC NS", "NOISE NS", "OUTLIERS", "STEPS", "DELAY S"
_TEXT_COLUMNS = 3


def stale_for_s(health: Health, now_s: float) -> float | None:
    """A broker keeps the last health of a station that hangs, and some never send its will."""
    age_s = 0.0 if health.time is None or health.status == "offline" else now_s - health.time
    return age_s if age_s > STALE_AFTER_S else None


def _printable(text: str) -> str:
    """Without the characters that would move the cursor."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _row(status: ReceiverStatus) -> tuple[str, ...]:
    return (
        status.name,
        status.state,
        status.clock_format or "-",
        _number(status.frames_per_s, ".0f"),
        _number(status.rate_error_ppm, "+.2f"),
        _number(status.clock_uncertainty_ns, ".0f"),
        _number(status.noise_ns, ".0f"),
        _number(status.outlier_share, ".1%"),
        str(status.steps),
        _number(status.delay_s, ".2f"),
    )


def _table(receivers: Sequence[ReceiverStatus]) -> list[str]:
    rows = [_HEADINGS, *map(_row, receivers)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.ljust(widths[i]) if i < _TEXT_COLUMNS else cell.rjust(widths[i]) for i, cell in enumerate(row))
        for row in rows
    ]


def status_text(station: str, health: Health, receivers: Sequence[ReceiverStatus], now_s: float) -> str:
    stale_s = stale_for_s(health, now_s)
    lines = [f"{station}: {health.status}" + (f", but that was {stale_s:,.0f} s ago" if stale_s else "")]
    lines += [f"  {text}" for text in (*health.reasons, *health.notes)]
    if health.status == "offline":
        lines += ["  Its receivers are shown as they last were."] * bool(receivers)
    else:
        lines.append(
            f"  {health.receivers_synchronised} of {health.receivers} receivers synchronised, "
            f"{health.aircraft_located} of {health.aircraft_heard} aircraft located, "
            f"{health.receptions_per_s:,.0f} frames/s, latency {health.latency_s:.2f} s"
        )
    if health.accuracy:
        lines.append(f"  {health.accuracy.in_words()}")
    if receivers:
        lines += ["", *_table(receivers)]
    if advice := [f"{status.name}: {status.advice}" for status in receivers if status.advice]:
        lines += ["", *advice]
    return "\n".join(map(_printable, lines))
