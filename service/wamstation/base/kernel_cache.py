"""numba's cache of machine code, made harmless: whatever is wrong with it, the kernel is compiled instead."""

import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import EnumType
from hashlib import sha256
from types import CodeType, FunctionType, ModuleType
from typing import Any, ClassVar

import numpy as np
from numba.core import caching, serialize

_numba: Any = caching  # it has no annotations


def _ingredients(value: object, names: tuple[str, ...] = ()) -> Iterator[object]:
    """All that is compiled into a kernel: its code, the constants that it reads, and the same of those it calls."""
    value = getattr(value, "py_func", value)
    if isinstance(value, FunctionType) and not value.__module__.startswith(("numpy", "numba")):
        names = value.__code__.co_names
        yield from _ingredients((value.__code__, value.__defaults__))
        for name in names:
            yield from _ingredients(value.__globals__.get(name), names)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _ingredients(value.co_consts)
    elif isinstance(value, tuple):
        for each in value:
            yield from _ingredients(each)
    elif isinstance(value, ModuleType | EnumType):  # as in `module.CONSTANT`
        for name in names:
            yield from _ingredients(vars(value).get(name))
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, int | float | str | bytes | slice | np.generic):
        yield value


class Watcher:
    """Hears what the cache does. This one tells nobody, and a command puts its own in `KernelCache.watcher`."""

    def compiling(self, name: str, kernels: int) -> None:
        """This kernel is about to be compiled. There are so many in all."""

    def damaged(self, folder: str) -> None:
        """A file in the cache cannot be used."""

    def unwritable(self, folder: str | None, error: Exception) -> None:
        """What was compiled cannot be kept."""


class _Checksummed(_numba.CompileResultCacheImpl):  # type: ignore[misc]
    """Damaged machine code would be loaded without complaint, and crash the process."""

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        data: bytes = serialize.dumps(super().reduce(compiled))  # type: ignore[no-untyped-call]
        return zlib.crc32(data), data

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, data = stored
        if zlib.crc32(data) != checksum:
            raise ValueError("the checksum is wrong")
        return super().rebuild(context, pickle.loads(data))

    def get_filename_base(self, name: str, flags: str) -> str:
        """Apart from the files that numba writes by itself, which have no checksum."""
        return f"checked-{super().get_filename_base(name, flags)}"


class _Files(_numba.FunctionCache):  # type: ignore[misc]
    _impl_class = _Checksummed


class KernelCache(_numba.NullCache):  # type: ignore[misc]
    """Takes the place of one kernel's cache."""

    watcher: ClassVar[Watcher] = Watcher()
    _kernels: ClassVar[int] = 0

    def __init__(self, function: Callable[..., Any], options: tuple[object, ...]) -> None:
        KernelCache._kernels += 1
        self._name = f"{function.__module__}.{function.__name__}"
        self._recipe = function, options
        self._files: _Files | None = None
        with suppress(RuntimeError, OSError):  # there is no folder to write to
            self._files = _Files(function)
            self._file_stamp = self._files._cache_file._source_stamp  # numba looks only at the kernel's own file

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._files:
            # Only now has every name that the kernel uses been defined.
            digest = sha256(repr([*_ingredients(self._recipe)]).encode()).digest()
            self._files._cache_file._source_stamp = self._file_stamp, digest
            try:
                if compiled := self._files.load_overload(signature, context):
                    return compiled
            except Exception:  # unpickling rubbish can raise anything
                self.watcher.damaged(self._files.cache_path)
                with suppress(OSError):  # saving reports it
                    self._files.flush()
        self.watcher.compiling(self._name, self._kernels)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._files:
            self.watcher.unwritable(None, OSError("no folder for it can be written"))
            return
        try:
            self._files.save_overload(signature, compiled)
        except Exception as error:  # saving reads the index first, which may still be damaged
            self.watcher.unwritable(self._files.cache_path, error)
