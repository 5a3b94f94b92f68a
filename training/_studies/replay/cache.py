"""Keep fitted forests and backtests between replays, each under a digest of all that it depends on."""

import hashlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import msgspec

from gateway._core.durable import write_durably
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._site.site import Site
from training._studies.replay.history import History
from training._studies.replay.stretches import TrainingRange

_MOST_BYTES = 1_000_000_000  # About eight years of a site's monthly fits.
_SUFFIX = ".gridkeel-fit"
_DIGEST_BYTES = 32
_SOURCES = Path(__file__).parents[3]
_FORECAST_CODE = ("gateway/_core", "gateway/_forecast", "gateway/_plant", "training/_model/fit")
_BACKTEST_CODE = ("gateway/_control", "gateway/_planning", "gateway/_tariff", "training/_model")
# A forecast is of the residual, whatever is then done about it.
_NOT_FORECAST_SECTIONS = {"battery", "batteries", "interlock", "tariff", "planning", "fcr"}


class FitCache:
    """In `folder`, or else in memory. What is missing or damaged is fitted again."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._held: dict[str, bytes] = {}
        if folder:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"--cache {folder}: {error.strerror}. Give a folder that is yours."
                ) from None

    def get(self, key: str) -> bytes | None:
        if self._folder is None:
            return self._held.get(key)
        path = self._folder / (key + _SUFFIX)
        try:
            stored = path.read_bytes()
            path.touch()
        except OSError:
            return None
        digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        return content if hashlib.sha256(content).digest() == digest else None

    def put(self, key: str, content: bytes) -> None:
        if self._folder is None:
            self._held[key] = content
            return
        # A full disk, or another run that prunes at the same moment, costs only a later fit.
        with suppress(OSError):
            write_durably(self._folder / (key + _SUFFIX), hashlib.sha256(content).digest() + content)
            kept_bytes = 0
            for path in sorted(self._folder.glob("*" + _SUFFIX), key=lambda path: -path.stat().st_mtime):
                if (kept_bytes := kept_bytes + path.stat().st_size) > _MOST_BYTES:
                    path.unlink()


def forecast_key(site: Site, history: History, training: TrainingRange) -> str:
    sections = msgspec.structs.asdict(site)
    settings = {name: section for name, section in sections.items() if name not in _NOT_FORECAST_SECTIONS}
    code = _code_digest(_FORECAST_CODE, leave_out="backtest")
    return _digest(
        code, repr((settings, training)).encode(), *_parts(history.power), *_parts(history.weather)
    )


def backtest_key(site: Site, history: History, training: TrainingRange) -> str:
    forecast = forecast_key(site, history, training).encode()
    return _digest(forecast, _code_digest(_BACKTEST_CODE), repr(site).encode(), *_parts(history.prices))


def _parts(table: Table | None) -> list[bytes]:
    if table is None:
        return []
    arrays = (table.time_s, table.duration_s, *table.columns.values())
    return [repr(list(table.columns)).encode(), *(array.tobytes() for array in arrays)]


@cache
def _code_digest(folders: tuple[str, ...], leave_out: str | None = None) -> bytes:
    """The source itself counts, not the release's number, so that no edit is served a stale fit."""
    paths = [path.relative_to(_SOURCES) for name in folders for path in (_SOURCES / name).rglob("*.py")]
    kept = [path for path in sorted(paths) if not (leave_out and leave_out in str(path))]
    libraries = [version(name).encode() for name in ("numpy", "scikit-learn", "holidays")]
    return _digest(*libraries, *((_SOURCES / path).read_bytes() for path in kept)).encode()


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()
