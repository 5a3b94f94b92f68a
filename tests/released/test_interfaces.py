"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.released.interface import interface


@pytest.fixture(
    params=sorted(Path(__file__).with_name("interfaces").glob("*.json")), ids=lambda path: path.stem
)
def released(request):
    return json.loads(request.param.read_text())


@pytest.mark.parametrize("kind", ["commands", "api", "site keys"])
def test_nothing_that_was_offered_is_gone(released, kind):
    assert len(released[kind]) > 30
    assert set(released[kind]) - set(interface()[kind]) == set()


def test_no_released_command_or_function_asks_for_more(released):
    known = {name.split(" --")[0].split(" argument")[0] for name in released["commands"]} | set(
        released["api"]
    )
    asked = set(interface()["required"]) - set(released["required"])
    assert [name for name in asked if any(name.startswith(f"{each} ") for each in known)] == []
