import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does, before numpy loads

from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.mqtt import Mosquitto

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("seeded")


@pytest.fixture
def mosquitto(tmp_path):
    """A running broker that admits anyone on the loopback address."""
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings beside the checkout, which is no part of the project."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip(f"{folder} is absent")
    return folder
