"""Array types, and the few operations on them that every stage uses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from wamstation.base.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Octets = NDArray[np.uint8]

_LOW_HALF = (1 << 32) - 1
_SPARSE = 8  # counting in a table this many times as long as the values costs as much as sorting them
_REORDERING = "contract", "reassoc", "arcp"  # of arithmetic. NaN and infinity keep their meaning
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function, inner: bool = False) -> _Function:
    """Compile a loop that numpy cannot express well. The machine code is cached on disk."""
    options = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": set(_REORDERING)}
    compiled = cast(Any, numba).njit(**options, _nrt=not inner, forceinline=inner)(function)
    compiled._cache = KernelCache(function, (*_REORDERING, inner))  # where `cache=True` would put numba's own
    return cast(_Function, compiled)


def inner_kernel(function: _Function) -> _Function:
    """One that is inlined in the loops of others. It may make no array, and so need not count references."""
    return kernel(function, inner=True)


@dataclass
class Table:
    """A record of arrays that share their first axis: a column a field. A field may be a table in turn."""

    def columns(self) -> list[Any]:
        return [getattr(self, name) for name in self.__dataclass_fields__]

    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.__dataclass_fields__))))

    def take(self, rows: Ints | Bools) -> Self:
        index = rows.nonzero()[0] if rows.dtype == np.bool_ else rows
        return type(self)(*[c.take(index) if isinstance(c, Table) else c.take(index, 0) for c in self.columns()])

    def put(self, rows: Ints, values: Self) -> None:
        for column, new in zip(self.columns(), values.columns(), strict=True):
            column[rows] = new

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        columns = zip(*(part.columns() for part in parts), strict=True)
        return cls(*(each[0].join(each) if isinstance(each[0], Table) else np.concatenate(each) for each in columns))


def spans(start: Ints, count: Ints) -> Ints:
    """The concatenation of `range(start[i], start[i] + count[i])`."""
    ends = count.cumsum()
    index: Ints = np.arange(ends[-1] if len(ends) else 0) + (start - (ends - count)).repeat(count)
    return index


def dice(values: Ints) -> Floats:
    """A number from 0 to 1 for each time or address: as good as random, and the same in every replay."""
    return values % 1009 / 1009


def which(mask: Bools) -> list[int]:
    return list(mask.nonzero()[0].tolist())


def where_known(known: Bools, values: NDArray[Any] | bool) -> list[Any]:
    """The values as a list, with None for each that is not `known`."""
    column = np.full(len(known), None)
    column[known] = values if isinstance(values, bool) else values[known]
    return list(column.tolist())


def find(ordered: Ints, wanted: Ints) -> Ints:
    """The first row of a sorted column that holds each value, or -1."""
    return _find(np.array(ordered, np.int64), np.array(wanted, np.int64))


@kernel
def _find(ordered: Ints, wanted: Ints) -> Ints:
    """All the bisections go in step, so that none waits for another's memory or on a mispredicted branch."""
    row, span = np.zeros(len(wanted), np.int64), len(ordered)
    while span > 1:
        half = span >> 1
        for i in range(len(wanted)):
            row[i] += half * (ordered[np.uint64(row[i] + half - 1)] < wanted[i])
        span -= half
    for i in range(len(wanted)):
        if not span or ordered[row[i]] != wanted[i]:
            row[i] = -1
    return row


def order_of(values: Ints) -> Ints:
    """As a stable `argsort`, and several times as fast, for values whose range times their count fits 62 bits."""
    bits = len(values).bit_length()
    order: Ints = np.sort(values - values.min(initial=np.iinfo(np.int64).max) << bits | np.arange(len(values)))
    return order & (1 << bits) - 1


def totals(group: Ints, values: NDArray[Any], groups: int) -> Floats:
    """The sum of `values` in each group."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def means(group: Ints, vectors: Floats) -> Floats:
    """The mean of each group's vectors that are finite; NaN where none is."""
    known, groups = np.isfinite(vectors[:, 0]), int(group.max()) + 1
    sums = np.column_stack([totals(group[known], each, groups) for each in vectors[known].T])
    mean: Floats = sums / np.bincount(group[known], minlength=groups)[:, None]
    return mean


def renumbered(values: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with `return_inverse`, for values that are not negative. Small ones need no sort."""
    if values.max(initial=0) > _SPARSE * len(values):
        return np.unique(values, return_inverse=True)
    present = np.bincount(values) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[values]


def run_starts(*keys: NDArray[Any]) -> Bools:
    """True where any key differs from the row before."""
    first = np.zeros(len(keys[0]), bool)
    first[:1] = True
    for key in keys:
        first[1:] |= key[1:] != key[:-1]
    return first


def best_of_each(group: Ints, preference: Floats, most: int) -> Ints:
    """The rows, at most `most` to a group, with the highest preference: by group, the best first."""
    order = np.lexsort((-preference, group))
    start = np.flatnonzero(run_starts(group[order]))
    return order[spans(start, np.minimum(np.diff(start, append=len(order)), most))]


def quantiles(group: Ints, sizes: Floats, groups: int, share: float = 0.5) -> Floats:
    """The size that this share of each group stays within, to a hundredth; zero for an empty group."""
    count = np.bincount(group, minlength=groups)
    hundredths = np.fmin(sizes * 100, _LOW_HALF).astype(np.int64)
    ordered = np.append(np.sort(group << 32 | hundredths) & _LOW_HALF, 0)
    return np.where(count > 0, ordered[np.cumsum(count) - count + (count * share).astype(np.int64)] / 100, 0.0)


def medians(group: Ints, values: Floats, groups: int) -> Floats:
    """As `quantiles`, for values of either sign."""
    least = values.min(initial=0.0)
    return np.where(np.bincount(group, minlength=groups) > 0, quantiles(group, values - least, groups) + least, 0.0)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector."""
    product: Floats = np.einsum("...ij,...j->...i", matrices, vectors)
    return product


def outer(left: Floats, right: Floats) -> Floats:
    """The outer product of each pair of vectors."""
    product: Floats = np.einsum("...i,...j->...ij", left, right)
    return product
