"""A kernel runs whatever state its cache is in. Each start is a process, as it is in use."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import resource, sys
from wamstation.base.arrays import kernel
from wamstation.base.runtime.compiling import show_compiling

if "full" in sys.argv:
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, 1))
if "nowhere" in sys.argv:
    from numba.core import caching
    caching.CacheImpl._locator_classes = []

@kernel
def double(x):
    return 2 * x

show_compiling()
print(double(21))
"""
READER = """
import sizes
from called import imported
from sizes import SIZE, TABLE
from wamstation.base.arrays import kernel

@kernel
def read():
    return {}

@kernel
def later():
    return SIZE

print(read())
"""
CALLED = """
from sizes import SIZE
from wamstation.base.arrays import kernel

@kernel
def imported():
    return SIZE
"""
COMPILING = "compiling the numerical kernels: 1 of at most 2\n"  # `arrays` has one of its own


@pytest.fixture
def start(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)

    def run(*words):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run([sys.executable, "-B", program, *words], env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stdout) == (0, "42\n"), done.stderr
        return done.stderr

    return run


@pytest.mark.slow
def test_a_damaged_cache_is_named_and_made_again(start, tmp_path):
    assert start() == COMPILING
    for pattern, damage in ("*.nbi", lambda _: b""), ("*.nbc", lambda data: data[:500] + bytes(500) + data[1000:]):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(damage(file.read_bytes()))
        said = start()
        assert "is damaged" in said and said.endswith(COMPILING)
    assert start() == ""


@pytest.mark.slow
@pytest.mark.parametrize("disk, cause", [("full", "File too large"), ("nowhere", "no folder")])
def test_a_cache_that_cannot_be_written_draws_a_warning(start, disk, cause):
    said = start(disk)
    assert f"cannot be written ({cause}" in said and "NUMBA_CACHE_DIR" in said


@pytest.mark.slow
@pytest.mark.parametrize("use", ["SIZE", "sizes.SIZE", "TABLE[0]", "later()", "imported()"])
def test_a_changed_constant_of_another_file_is_compiled_in(tmp_path, use):
    (tmp_path / "program.py").write_text(READER.format(use))
    (tmp_path / "called.py").write_text(CALLED)

    def answer(size):
        (tmp_path / "sizes.py").write_text(f"import numpy\nSIZE = {size}\nTABLE = numpy.array([SIZE])\n")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-B", tmp_path / "program.py"], env=environment)

    assert [answer(3), answer(4)] == [b"3\n", b"4\n"]
