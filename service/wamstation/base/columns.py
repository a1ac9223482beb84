"""Tables with a row for each receiver, which grow and clear themselves."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np


@dataclass(frozen=True)
class _Column:
    first: Any
    shape: tuple[int, ...]


def column(first: Any, *shape: int) -> Any:
    """Declare an array with a row for each receiver. `first` is a new row's value, and gives the type."""
    return _Column(first, shape)


class Columns:
    """Each class attribute that is a `column` is an array on the instance. Growing replaces it: keep no reference."""

    _declared: ClassVar[dict[str, _Column]] = {}

    def __init_subclass__(cls) -> None:
        cls._declared = cls._declared | {name: each for name, each in vars(cls).items() if isinstance(each, _Column)}

    def __init__(self, rows: int) -> None:
        self.rows = 0
        self.grow(rows)

    def grow(self, rows: int) -> None:
        for name, each in self._declared.items():
            values = np.full((rows, *each.shape), each.first)
            if self.rows:
                values[: self.rows] = getattr(self, name)
            setattr(self, name, values)
        self.rows = rows

    def release(self, row: int) -> None:
        """Let go of what is held of a row outside the columns. They still have their values."""

    def clear(self, row: int) -> None:
        for name, each in self._declared.items():
            getattr(self, name)[row] = each.first
