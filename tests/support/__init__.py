"""Helpers that several test modules share."""

import asyncio
import os
import shutil
import socket
import sys
import time

import pytest

WAMSTATION = [sys.executable, "-m", "wamstation"]
PATIENCE_S = 90  # only ever spent by a failing test; a loaded machine must not reach it

_handed_out = set()


def need(program):
    """The path of a system program. Without it a test skips, but fails in CI."""
    path = shutil.which(program) or shutil.which(program, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return path


def free_port(kind=socket.SOCK_STREAM):
    """A loopback port that nothing uses, never the same twice."""
    while True:
        with socket.socket(type=kind) as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        if port not in _handed_out:
            _handed_out.add(port)
            return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, timeout_s=PATIENCE_S):
    """Block until `condition()` is true, and return its value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"still waiting after {timeout_s} s"
        time.sleep(0.01)
    return value


async def until(condition, timeout_s=PATIENCE_S):
    """`wait_for`, with the event loop running meanwhile."""
    async with asyncio.timeout(timeout_s):
        while not (value := condition()):
            await asyncio.sleep(0.01)
    return value
