"""Tells the user that kernels are being compiled, which takes minutes on a small board, and why."""

from collections.abc import Callable

from wamstation.base.kernel_cache import KernelCache, Watcher
from wamstation.base.runtime.errors import Warn, cause_of, warn_on_stderr
from wamstation.base.runtime.progress import Progress


class Teller(Watcher):
    """Each kind of trouble is told once, since it is usually the same for every kernel."""

    def __init__(self, say: Callable[[str], None], warn: Warn) -> None:
        self._say, self._warn = say, warn
        self.compiled: set[str] = set()
        self._told_damaged = self.told_unwritable = False

    def compiling(self, name: str, kernels: int) -> None:
        if name not in self.compiled:
            self.compiled.add(name)
            self._say(f"compiling the numerical kernels: {len(self.compiled)} of at most {kernels}")

    def damaged(self, folder: str) -> None:
        if not self._told_damaged:
            self._told_damaged = True
            self._warn(f"the kernel cache in {folder} is damaged, and is made again.")

    def unwritable(self, folder: str | None, error: Exception) -> None:
        if not self.told_unwritable:
            self.told_unwritable = True
            self._warn(
                f"the kernel cache{f' in {folder}' if folder else ''} cannot be written ({cause_of(error)}), so every "
                "start compiles. Set NUMBA_CACHE_DIR to a writable folder with room."
            )


def tell_of_compiling(say: Callable[[str], None], warn: Warn) -> Teller:
    KernelCache.watcher = teller = Teller(say, warn)
    return teller


def show_compiling(quiet: bool = False) -> Teller:
    """On stderr, for the commands that keep no log."""
    return tell_of_compiling(Progress(quiet).show, warn_on_stderr)
