"""A station's health and receivers as text for a terminal."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from wamstation.messages import Health, ReceiverStatus
from wamstation.outputs.triage import is_troubled, worst_first

STALE_AFTER_S = 20.0  # four missed health messages

_HEADINGS = "RECEIVER", "STATE", "CLOCK", "FRAMES/S", "RATE PPM", "SYNC NS", "NOISE NS", "OUTLIERS", "STEPS", "DELAY S"
_TEXT_COLUMNS = 3


@dataclass(frozen=True)
class Choice:
    """Which receivers to list."""

    words: str = ""
    only_faulty: bool = False
    most: int | None = None

    def takes(self, status: ReceiverStatus) -> bool:
        about = " ".join([status.name, status.state, *status.faults]).casefold()
        has_words = all(word in about for word in self.words.casefold().split())
        return has_words and (is_troubled(status) or not self.only_faulty)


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


def _census(receivers: Sequence[ReceiverStatus]) -> str:
    kinds = Counter(status.state for status in receivers).most_common()
    faults = Counter(fault for status in receivers for fault in status.faults).most_common()
    states_text, faults_text = (", ".join(f"{count:,} {name}" for name, count in each) for each in (kinds, faults))
    return f"In all: {states_text}." + f" Faults: {faults_text}." * bool(faults)


def _receiver_lines(receivers: Sequence[ReceiverStatus], choice: Choice) -> list[str]:
    chosen = worst_first(filter(choice.takes, receivers))
    shown = chosen[: choice.most]
    lines = ["", *_table(shown)] if shown else ["", f"None of its {len(receivers):,} receivers matches."]
    if len(chosen) > len(shown):
        lines += [f"and {len(chosen) - len(shown):,} more: use --find, --faulty or --all.", _census(receivers)]
    if advice := [f"{status.name}: {status.advice.replace('`', '')}" for status in shown if status.advice]:
        lines += ["", *advice]
    return lines


def status_text(station: str, health: Health, receivers: Sequence[ReceiverStatus], now_s: float, choice: Choice) -> str:
    stale_s = stale_for_s(health, now_s)
    lines = [f"{station}: {health.status}" + (f", but that was {stale_s:,.0f} s ago" if stale_s else "")]
    lines += [f"  {text.replace('`', '')}" for text in (*health.reasons, *health.notes)]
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
    if len(receivers) < health.receivers:
        lines.append(f"  The broker gave the status of only {len(receivers):,} of its {health.receivers:,} receivers.")
    if receivers:
        lines += _receiver_lines(receivers, choice)
    return "\n".join(map(_printable, lines))
