"""A whole page: one document that holds its own styles and scripts and may load nothing else.

Python builds the HTML with `tag`, which escapes all text, and describes each chart as data (chart.py); the
scripts in assets/ only draw and swap. A page's sentences stand in a TOML file beside its code, in English
and German (phrases.py).
"""

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from gateway import __version__
from gateway._core.errors import InputError
from gateway._ui.kit.markup import Html, tag
from gateway._ui.kit.words import Language

_ASSETS = Path(__file__).with_name("assets")
_CHART_SCRIPTS = ("format.js", "axes.js", "marks.js", "chart.js", "charts.js")  # The last one starts drawing.
_ICON = (
    "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 16 16'%3E"
    "%3Cpath d='M1 3h14L9.5 8 8 15 6.5 8z' fill='%230072b2'/%3E%3C/svg%3E"
)


class Page(NamedTuple):
    html: str
    policy: str  # Its Content-Security-Policy, which the document also states itself.


def build_page(
    kind: str,
    name: str,
    subtitle: str,
    *body: Html | None,
    live: bool = False,
    language: Language = "en",
    scripts: Sequence[Path] = (),
    styles: Sequence[Path] = (),
) -> Page:
    """Lay out a page of a `kind` about `name`. Only a `live` one may ask its own server for more.

    `language` sets the charts' number and date formats. `scripts` are the page's own JavaScript files,
    which run once the charts are drawn, and `styles` its own CSS files.
    """
    style = "\n".join(map(_read, [_ASSETS / "page.css", *styles]))
    assets = [*_CHART_SCRIPTS, "live.js"] if live else _CHART_SCRIPTS
    script = "\n".join(map(_read, [*(_ASSETS / asset for asset in assets), *scripts]))
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; img-src data:; "
        "base-uri 'none'; form-action 'none'" + ("; connect-src 'self'" if live else "")
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{name} · {kind} · gridkeel"),
        tag("link", rel="icon", href=_ICON),
        tag("style", Html(style)),
    )
    content = tag(
        "body",
        tag(
            "header",
            tag("p", tag("b", "gridkeel"), " ", kind, class_="brand"),
            tag("h1", name),
            tag("p", subtitle, class_="hint"),
        ),
        tag("p", id="stale", role="alert", hidden=True) if live else None,
        tag("noscript", "Charts and updates need JavaScript."),
        tag("main", *body),
        tag("footer", f"gridkeel {__version__}"),
        tag("script", Html(script)),
    )
    return Page("<!doctype html>\n" + tag("html", head, content, lang=language), policy)


def write_page(path: Path, page: Page) -> None:
    try:
        path.write_text(page.html, encoding="utf-8", errors="replace", newline="\n")
    except OSError as error:
        raise InputError(
            f"{path}: cannot write the report: {error.strerror}. Check the folder and its free space."
        ) from None


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
