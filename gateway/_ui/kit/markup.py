"""HTML built so that text stays text: whatever is not `Html` already is escaped."""

from html import escape

_VOID = frozenset({"input", "link", "meta"})


class Html(str):
    """Markup that is safe to put in a page."""


def join(*parts: str | None) -> Html:
    """Put parts in a row. None leaves no trace, so a part can be conditional."""
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts if part))


def tag(element: str, /, *children: str | None, **attributes: str | float | bool | None) -> Html:
    """An element. `class_` is class and `aria_label` aria-label; None or False drops an attribute."""
    opening = element
    for key, value in attributes.items():
        if value is not None and value is not False:
            opening += " " + key.rstrip("_").replace("_", "-")
            opening += "" if value is True else f'="{escape(str(value))}"'
    return Html(f"<{opening}>" if element in _VOID else f"<{opening}>{join(*children)}</{element}>")
