"""The default of --state."""

from pathlib import Path

import pytest
from click.testing import CliRunner

from gateway._cli import log, state
from gateway._cli.main import cli


@pytest.fixture
def installed(tmp_path, monkeypatch):
    for module in (state, log):
        monkeypatch.setattr(module, "INSTALLED_STATE", tmp_path / "installed")
    return tmp_path / "installed"


@pytest.mark.parametrize("command", ["status", "pause", "resume", "log"])
def test_commands_look_in_the_installed_folder(installed, command):
    installed.mkdir()
    assert str(installed) in str(CliRunner().invoke(cli, [command]).exception)


@pytest.mark.parametrize("command", ["status", "model list", "run site.toml", "blocks site.toml"])
def test_without_an_installation_state_must_be_given(installed, command):
    done = CliRunner().invoke(cli, command.split())
    assert done.exit_code == 2 and "--state" in done.output and not installed.exists()


def test_the_default_is_the_folder_of_the_service():
    unit = Path(__file__).parents[3] / "deploy/units/gateway/gridkeel.service"
    assert f"--state {state.INSTALLED_STATE}\n" in unit.read_text()
