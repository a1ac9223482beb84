"""numba's cache of machine code, made harmless: whatever is wrong with it, the kernel is compiled instead."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from os.path import getmtime
from typing import Any, ClassVar

from numba.core import caching, serialize

_numba: Any = caching  # it has no annotations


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

    def __init__(self, function: Callable[..., Any]) -> None:
        KernelCache._kernels += 1
        self._name = f"{function.__module__}.{function.__name__}"
        self._files: _Files | None = None
        with suppress(RuntimeError, OSError):  # there is no folder to write to
            self._files = _Files(function)
            # A kernel holds the code of those that it calls, and numba looks only at the date of its own file.
            called = [each.py_func for each in function.__globals__.values() if hasattr(each, "py_func")]
            others = sorted({each.__code__.co_filename for each in called} - {function.__code__.co_filename})
            self._files._cache_file._source_stamp = self._files._cache_file._source_stamp, [*map(getmtime, others)]

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._files:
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
