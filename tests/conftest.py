"""Settings and fixtures for all tests."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.servers import Mosquitto

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data, sites and auditors that acceptance tests use."""
    folder = os.environ.get("GRIDKEEL_SHARED")
    if not folder:
        pytest.fail("Set GRIDKEEL_SHARED to the folder that holds data/, sites/ and tools/.")
    return Path(folder).resolve()


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as mosquitto:
        yield mosquitto
