"""Rules of the layout that import-linter's layers cannot state."""

import ast
import re
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("firmware_bridge", "gateway", "training", "deploy")
SOURCES = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]


def test_no_files_import_each_other_in_a_cycle():
    """Imports inside functions and under TYPE_CHECKING count too: they hide a cycle and do not remove it."""
    graph = grimp.build_graph(*PACKAGES, "benchmarks", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))


def test_no_folder_but_the_commands_has_over_20_files():
    counts = Counter(path.parent.relative_to(ROOT) for path in SOURCES if path.parent.name != "_cli")
    assert {folder: count for folder, count in counts.items() if count > 20} == {}


def test_what_children_and_commands_load_by_name_exists():
    """A "module:function" string escapes the type checker, and would fail only on site."""
    pattern = re.compile(r'"((?:gateway|training)\._[\w.]+):(\w*)')
    named = {found for path in SOURCES for found in pattern.findall(path.read_text())}
    assert named, "the pattern no longer finds the children's entry strings"
    commands: list[EntryPoint] = list(entry_points(group="gridkeel.commands"))
    for module, function in named | {(command.module, command.attr) for command in commands}:
        tree = ast.parse(Path(find_spec(module).origin).read_text())
        assert not function or function in {getattr(node, "name", None) for node in tree.body}, module
