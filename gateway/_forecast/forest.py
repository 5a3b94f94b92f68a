"""A quantile regression forest: ONNX finds each tree's leaf, and the leaves' samples make the distribution.

Each leaf keeps LEAF_SAMPLES of its training rows' residuals. A row's distribution is the empirical one of the
trees x LEAF_SAMPLES samples in the leaves that it falls into.
"""

import ctypes
import sys

import numpy as np
from numpy.typing import NDArray

from gateway._core.arrays import Floats, Ints
from gateway._core.errors import InputError

LEAF_SAMPLES = 8  # About a leaf's size, so that little of it is lost. Part of the model's format.
_BATCH_ROWS = 2048  # Bounds memory, however long the forecast.


class Forest:
    """The graph's first output column is the mean; each further one is a tree's leaf, as a row of samples."""

    def __init__(self, onnx: bytes, samples_kw: NDArray[np.float32], source: str) -> None:
        import onnxruntime  # 20 MB that a plan without a model does not need.

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        options.enable_cpu_mem_arena = False
        options.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(onnx, options, providers=["CPUExecutionProvider"])
        except Exception as error:  # onnxruntime's errors share no narrower base.
            raise InputError(f"{source}: its forest does not load ({error}). Train it again.") from None
        _return_freed_memory()
        self._samples_kw, self._source = samples_kw, source

    def predict(self, features: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """The mean, and the quantiles at `levels`, for each row of features."""
        means, quantiles = [], []
        for first in range(0, len(features), _BATCH_ROWS):
            batch = features[first : first + _BATCH_ROWS].astype(np.float32)
            try:
                output = self._session.run(None, {"features": batch})[0]
                pooled_kw = pooled_samples(self._samples_kw, output[:, 1:].astype(np.int64))
            except Exception as error:
                raise InputError(
                    f"{self._source}: its forest does not run ({error}). Train it again."
                ) from None
            means.append(output[:, 0].astype(np.float64))
            quantiles.append(sample_quantiles(pooled_kw, levels))
        return np.concatenate(means), np.concatenate(quantiles)


def pooled_samples(samples_kw: NDArray[np.float32], leaves: Ints) -> NDArray[np.float32]:
    """From each row's leaves, (rows, trees), to their sorted samples, (rows, trees x LEAF_SAMPLES)."""
    return np.sort(samples_kw[leaves].reshape(len(leaves), -1), axis=1)


def sample_quantiles(sorted_kw: NDArray[np.float32], levels: Floats) -> Floats:
    """Quantiles, (rows, levels), of sorted samples. Sample i of n stands at the level (i + 0.5) / n."""
    count = sorted_kw.shape[1]
    position = np.clip(levels * count - 0.5, 0, count - 1)
    below = np.minimum(position.astype(np.int64), count - 2)
    low_kw, high_kw = sorted_kw[:, below].astype(np.float64), sorted_kw[:, below + 1]
    return np.asarray(low_kw + (position - below) * (high_kw - low_kw))


def _return_freed_memory() -> None:
    """Loading a forest leaves 25 MB free but resident, and OR-Tools would come on top of it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
