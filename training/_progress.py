"""Progress bars."""

from typing import Any

from tqdm import tqdm


def progress_bar(what: str, total: int, shown: bool) -> Any:
    """A bar on standard error, drawn only if that is a terminal."""
    layout = "{desc} {percentage:3.0f} % |{bar}| {elapsed}<{remaining}"
    return tqdm(desc=what, total=total, disable=None if shown else True, leave=False, bar_format=layout)
