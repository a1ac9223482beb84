"""Which receivers an operator should look at first."""

from collections.abc import Iterable
from typing import Literal

from wamstation.messages import ReceiverStatus

Tone = Literal["fault", "idle", "good"]


def is_troubled(status: ReceiverStatus) -> bool:
    """Something is wrong with it. One that only waits for traffic, or under a quiet sky, is not."""
    return bool(status.faults or status.advice) or status.state == "disconnected"


def tone_of(status: ReceiverStatus) -> Tone:
    return "fault" if is_troubled(status) else "good" if status.state == "synchronised" else "idle"


def _rank(status: ReceiverStatus) -> int:
    if status.state == "disconnected":
        return 1  # a large network always has many, and they would bury the faults of those that are feeding
    return {"fault": 0, "idle": 2, "good": 3}[tone_of(status)]


def worst_first(receivers: Iterable[ReceiverStatus]) -> list[ReceiverStatus]:
    """The faulty, the disconnected, those not yet synchronised, and the rest; each by name."""
    return sorted(receivers, key=lambda status: (_rank(status), status.name.casefold()))
