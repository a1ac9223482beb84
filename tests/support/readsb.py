"""A real readsb, on the loopback address."""

import json
import shutil
import subprocess
from contextlib import contextmanager

import pytest


@contextmanager
def readsb(folder, *flags, **inputs):
    """Yields a function that gives its aircraft by address. `inputs` are the port that it dials for each protocol."""
    if not (program := shutil.which("readsb")):
        pytest.skip("readsb is not on the PATH")

    folder.mkdir(exist_ok=True)

    def aircraft():
        file = folder / "aircraft.json"
        return {each["hex"]: each for each in json.loads(file.read_text())["aircraft"]} if file.exists() else {}

    command = [program, "--net-only", "--quiet", "--net-bind-address=127.0.0.1", f"--write-json={folder}", *flags]
    command += [f"--net-connector=127.0.0.1,{port},{protocol}" for protocol, port in inputs.items()]
    with subprocess.Popen([*command, "--write-json-every=0.1"]) as process:
        try:
            yield aircraft
        finally:
            process.kill()
