"""The model file: a zip of a description, the ONNX forest and the samples in its leaves."""

import io
import zipfile
import zlib
from functools import cached_property
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Raw, Struct, field

from gateway._core.errors import InputError
from gateway._forecast.features import KNOWN_FEATURES, Recipe
from gateway._forecast.forecast import LEVELS
from gateway._forecast.forest import LEAF_SAMPLES, Forest
from gateway._forecast.nowcast import Nowcast
from gateway._site.site import Site

MODEL_FORMAT = 1
MAX_MODEL_BYTES = 16_000_000  # Packed or unpacked. Loading takes about ten times the forest's size in memory.


class ModelInfo(Struct, frozen=True, kw_only=True):
    """`model.json`."""

    version: int = MODEL_FORMAT
    site: str
    from_s: int  # The training range.
    until_s: int
    rows: int
    recipe: Recipe
    usual: dict[str, float]  # Stand-ins for minor weather features that a feed lacks.
    settings: dict[str, float]
    scores: dict[str, float]  # On weeks that the scoring trees had not seen.
    calibrated_levels: tuple[float, ...]  # The level of the leaves' samples that gives each of LEVELS.
    climate_kw: tuple[float, ...]  # All training rows' mean, then their quantiles at LEVELS.
    nowcast: Nowcast
    untrained_share: float = 0.0  # The weight of load less physical PV, beside the forest's forecast.
    backtest: Raw = field(name="trials", default=Raw(b"null"))  # JSON that only the planner reads.
    test_inputs: tuple[tuple[float, ...], ...]
    test_outputs_kw: tuple[float, ...]  # What scikit-learn made of them.


class _ModelFormat(Struct):
    version: int


class Model:
    """A trained forecast, with the planner's backtest."""

    def __init__(self, info: ModelInfo, onnx: bytes, leaves: bytes, source: str = "the model") -> None:
        self.info = info
        self.source = source
        self._onnx = onnx
        self._samples_kw = np.frombuffer(leaves, dtype="<f4").reshape(-1, LEAF_SAMPLES)

    @cached_property
    def forest(self) -> Forest:
        return Forest(self._onnx, self._samples_kw, self.source)

    def to_bytes(self, compressed: bool = True) -> bytes:
        """The same model always gives the same bytes."""
        parts = {
            "model.json": msgspec.json.encode(self.info),
            "forest.onnx": self._onnx,
            "leaves.f32": self._samples_kw.tobytes(),
        }
        packed, method = io.BytesIO(), zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED
        with zipfile.ZipFile(packed, "w") as archive:
            for name, content in parts.items():
                archive.writestr(zipfile.ZipInfo(name), content, method)
        return packed.getvalue()


def load_model(path: str | Path) -> Model:
    """Open a model file."""
    with Path(path).open("rb") as file:
        return parse_model(file.read(MAX_MODEL_BYTES + 1), str(path))


def parse_model(content: bytes, source: str = "the model") -> Model:
    """Open a model file's bytes; `source` names them in errors."""
    too_large = InputError(
        f"{source}: a model may take {MAX_MODEL_BYTES / 1e6:.0f} MB at most. Train fewer trees."
    )
    if len(content) > MAX_MODEL_BYTES:
        raise too_large
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_MODEL_BYTES:
                raise too_large

            def read(name: str) -> bytes:
                with archive.open(name) as member:
                    return member.read(MAX_MODEL_BYTES)

            description = read("model.json")
            version = msgspec.json.decode(description, type=_ModelFormat).version
            if version > MODEL_FORMAT:
                raise InputError(
                    f"{source}: model format {version} is newer than our {MODEL_FORMAT}. Upgrade gridkeel."
                )
            info = msgspec.json.decode(description, type=ModelInfo)
            model = Model(info, read("forest.onnx"), read("leaves.f32"), source)
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        KeyError,
        EOFError,
        RuntimeError,
        ValueError,
        msgspec.DecodeError,
    ) as error:
        raise InputError(
            f"{source}: not a whole gridkeel model ({error}). Copy it again, or run `gridkeel train`."
        ) from None
    if unknown := sorted(set(info.recipe.names) - KNOWN_FEATURES):
        raise InputError(
            f"{source}: this release cannot build the features {', '.join(unknown)}. Upgrade gridkeel."
        )
    return model


def check_model(site: Site, model: Model) -> None:
    """Raise InputError unless the model suits the site and gives here what it gave on the host."""
    info = model.info
    if info.recipe.wind and site.wind is None:
        raise InputError(
            f"{model.source}: its features are a wind farm's, but {site.name} has no [wind] section."
        )
    try:
        if not len(info.calibrated_levels) == len(info.climate_kw) - 1 == len(LEVELS):
            raise ValueError("its quantile levels are not ours")
        inputs = np.array(info.test_inputs).reshape(len(info.test_outputs_kw), len(info.recipe.names))
        mean_kw, quantiles_kw = model.forest.predict(inputs, np.array(info.calibrated_levels))
        off_kw = float(np.abs(mean_kw - info.test_outputs_kw).max())
    except (ValueError, IndexError) as error:
        raise InputError(f"{model.source}: its test vectors do not run ({error}). Train it again.") from None
    if not (off_kw <= 1e-4 * max(map(abs, info.climate_kw)) + 1e-6 and np.isfinite(quantiles_kw).all()):
        raise InputError(f"{model.source}: its test vectors come out {off_kw:.3g} kW off. Train it again.")
