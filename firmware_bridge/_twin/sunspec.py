"""The SunSpec map of a simulated device."""

import struct
from collections.abc import Iterable

from firmware_bridge._modbus.codec import addresses
from firmware_bridge._modbus.sunspec import BASES, END, MARKER, Models
from firmware_bridge._settings import Point, several

_COMMON = 1
_LENGTHS = {_COMMON: 66, 124: 24, 160: 88, 203: 105, 213: 124, 701: 153, 702: 50, 704: 65, 713: 7, 802: 62}
_NAMES = {2: "gridkeel", 18: "twin"}  # Mn and Md of the common model.
_MODULES_OF_160 = (8, 4)  # The offset of N, and its value for the length above.


def sunspec_map(points: Iterable[Point]) -> tuple[Models, dict[int, int]]:
    """A chain with the first choice of model of each point, and its registers, nearly all 0xFFFF."""
    lengths = {_COMMON: _LENGTHS[_COMMON]}
    for point in points:
        for model in several(point.model)[:1]:
            lengths[model] = max(lengths.get(model, 0), _LENGTHS.get(model, 0), addresses(point)[-1] - 1)
    if len(lengths) == 1:
        return {}, {}
    models: Models = {}
    words = list(MARKER)
    for model, length in sorted(lengths.items()):
        start = BASES[0] + len(words)
        models[model] = range(start, start + 2 + length)
        words += _model_words(model, length)
    return models, dict(enumerate([*words, END, 0], BASES[0]))


def _model_words(model: int, length: int) -> list[int]:
    words = [model, length, *[0 if model == _COMMON else 0xFFFF] * length]
    if model == _COMMON:
        for offset, name in _NAMES.items():
            words[offset : offset + 16] = struct.unpack(">16H", name.encode().ljust(32, b"\0"))
    if model == 160:
        words[_MODULES_OF_160[0]] = _MODULES_OF_160[1]
    return words
