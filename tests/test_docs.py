"""The manual names everything that the code offers, and nothing that it does not."""

import re
import shlex
import sqlite3
from contextlib import closing
from pathlib import Path

import click
import msgspec.inspect as kinds
import pytest

import gateway.api
import training.api
from gateway._control.reason import Reason
from gateway._hydro.cascade import Cascade
from gateway._site.site import Site
from gateway._store.replay import replay_store
from tests.released.interface import commands
from tests.support.sites import wind_farm

ROOT = Path(__file__).parent.parent
PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}
MANUAL = "\n".join(PAGES.values())


def page(name):
    return PAGES[ROOT / "docs" / name]


def unnamed(names, text):
    """The names that stand in no code span or code block."""
    code = " ".join(re.findall(r"```.*?```|`[^`\n]+`", text, re.DOTALL))
    return sorted(name for name in names if not re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", code))


def keys_of(root):
    keys, seen, waiting = set(), set(), [root]
    while waiting:
        kind = waiting.pop()
        if isinstance(kind, kinds.Type) and id(kind) not in seen:
            seen.add(id(kind))
            fields = getattr(kind, "fields", ())
            keys |= {field.encode_name for field in fields}
            waiting += [field.type for field in fields] + list(getattr(kind, "types", ()))
            waiting += [getattr(kind, name, None) for name in ("item_type", "value_type", "type")]
    return keys


def flags_of(command):
    options = (p for p in command.params if isinstance(p, click.Option) and not p.hidden)
    return {flag for option in options for flag in option.opts if flag.startswith("--")}


@pytest.mark.parametrize("kind", [Site, Cascade])
def test_every_key_is_documented(kind):
    keys = keys_of(kinds.type_info(kind))
    assert len(keys) > 20
    assert unnamed(keys, MANUAL) == []


def test_the_site_page_invents_no_key():
    first_cells = re.findall(r"^\| (`[a-z].*?) \|", page("site.md"), re.MULTILINE)
    named = {name for cell in first_cells for name in re.findall(r"`(\w+)`", cell)}
    assert len(named) > 30
    assert named <= keys_of(kinds.type_info(Site))


def test_every_command_is_listed_and_every_flag_documented():
    assert unnamed([f"gridkeel {name}" for name, _ in commands()], page("commands.md")) == []
    assert unnamed({flag for _, command in commands() for flag in flags_of(command)}, MANUAL) == []


def test_every_example_uses_real_commands_and_flags():
    known = dict(commands())
    examples = re.findall(
        r"^(?:\$ )?gridkeel ([a-z].*)", "\n".join(re.findall(r"```.*?```", MANUAL, re.DOTALL)), re.M
    )
    assert len(examples) > 20
    for example in examples:
        words = shlex.split(example.split("|")[0].rstrip("\\"), comments=True)
        command = known.get(words[0]) or known[" ".join(words[:2])]
        used = {word.strip("[]").partition("=")[0] for word in words if word.lstrip("[").startswith("--")}
        assert used <= flags_of(command) | {"--help"}, example


def test_every_reason_code_is_explained():
    assert unnamed(list(Reason), page("operating.md")) == []


def test_every_topic_is_documented():
    source = "\n".join(path.read_text(encoding="utf-8") for path in ROOT.glob("gateway/**/*.py"))
    leaves = set(re.findall(r'"((?:up|down)/[a-z]+)"', source))
    assert len(leaves) >= 6
    assert [leaf for leaf in leaves if leaf not in MANUAL] == []


def test_every_view_and_column_is_documented(tmp_path):
    with replay_store(wind_farm(), tmp_path):
        pass
    with closing(sqlite3.connect(tmp_path / "gateway.db")) as database:
        views = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'view'")]
        columns = {row[1] for view in views for row in database.execute(f"PRAGMA table_info({view})")}
    assert "results" in views
    assert unnamed({*views, *columns}, page("storage.md")) == []


def test_the_public_api_is_documented():
    assert unnamed([*gateway.api.__all__, *training.api.__all__], page("api.md")) == []


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for path, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            linked = (path.parent / target).resolve() if target else path
            assert linked.exists(), f"{path.name}: {target}"
            headings = re.findall(r"^#+ (.*)", PAGES.get(linked, ""), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert not anchor or anchor in slugs, f"{path.name}: {target}#{anchor}"
        assert path.name == "README.md" or f"({path.relative_to(ROOT)})" in PAGES[ROOT / "README.md"]


def test_the_files_that_the_architecture_page_walks_through_exist():
    named = re.findall(
        r"`((?:gateway|training|firmware_bridge)/[\w/]+\.py)`", (ROOT / "docs/architecture.md").read_text()
    )
    assert len(named) > 10
    assert [name for name in named if not (ROOT / name).is_file()] == []
