"""Each tutorial's commands work, and print what it shows."""

from pathlib import Path

import pytest

from tests.support.servers import require
from tests.support.tutorials import missing_lines, shell, steps

TUTORIALS = sorted((Path(__file__).parent.parent / "docs/tutorials").glob("*.md"))


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_a_reader_can_follow_it(path, tmp_path):
    require("mosquitto")
    found = steps(path.read_text(encoding="utf-8"))
    assert sum(bool(shown) for _, shown in found) >= 2
    with shell(tmp_path) as reader:
        for command, shown in found:
            reader.follow(command, shown)


def test_shown_output_may_differ_only_in_its_figures():
    assert missing_lines(["Saves 1,200.5 EUR … a year"], "Saves   -87 EUR net, a year") == []
    assert missing_lines(["Saves 1,200.5 EUR"], "Costs 87 EUR") == ["Saves # EUR"]
