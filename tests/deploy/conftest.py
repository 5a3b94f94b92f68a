import pytest

from deploy._installer import release
from tests.support.machine import Machine


@pytest.fixture
def machine(tmp_path, monkeypatch):
    machine = Machine(tmp_path / "root")
    monkeypatch.setattr(release, "install_wheels", machine.install_wheels)
    return machine
