"""The half of a model that does not depend on the battery or the tariff."""

import io
from dataclasses import dataclass
from typing import Self

import numpy as np

from gateway._core.arrays import Floats
from gateway._forecast.forecast import Forecast
from gateway._forecast.model import Model, parse_model


@dataclass(frozen=True)
class FittedForecast:
    """A model with no backtest yet, and the held-out forecasts that a backtest plans on."""

    model: Model
    held_out: Forecast
    measured_kw: Floats  # For each of the forecast's quarter-hours; NaN in gaps.

    def pack(self) -> bytes:
        packed = io.BytesIO()
        np.savez(
            packed,
            model=np.frombuffer(self.model.to_bytes(compressed=False), dtype=np.uint8),
            time_s=self.held_out.time_s,
            mean_kw=self.held_out.mean_kw,
            quantiles_kw=self.held_out.quantiles_kw,
            measured_kw=self.measured_kw,
        )
        return packed.getvalue()

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        with np.load(io.BytesIO(packed)) as arrays:
            held_out = Forecast(arrays["time_s"], arrays["mean_kw"], arrays["quantiles_kw"], "model")
            return cls(parse_model(arrays["model"].tobytes()), held_out, arrays["measured_kw"])

    @staticmethod
    def model_file_in(packed: bytes) -> bytes:
        with np.load(io.BytesIO(packed)) as arrays:
            return bytes(arrays["model"].tobytes())
