"""SunSpec discovery: where a device keeps each of its models."""

from collections.abc import Callable

from msgspec.structs import replace

from firmware_bridge._errors import BusyError, LinkError, NoConnectionError, RefusedError
from firmware_bridge._modbus.codec import Words, addresses
from firmware_bridge._settings import Point, several

BASES = (40000, 0, 50000)
MARKER = (0x5375, 0x6E53)  # "SunS"
END = 0xFFFF
_MOST_MODELS = 200

Models = dict[int, range]  # By model ID: its registers, from the ID register on.


def discover(read: Callable[[range], Words]) -> Models:
    """Walk the chain of models. Of a model that recurs, the first counts."""
    models: Models = {}
    address = _find_base(read) + len(MARKER)
    for _ in range(_MOST_MODELS):
        if address + 2 > 0x10000:
            break
        try:
            header = read(range(address, address + 2))
        except BusyError:
            raise
        except RefusedError:  # Some devices end the chain without the end model, or without its length.
            break
        if header[address] in (END, 0):
            break
        span = range(address, min(address + 2 + header[address + 1], 0x10000))
        models.setdefault(header[address], span)
        address = span.stop
    return models


def locate(point: Point, models: Models) -> Point:
    """The point, or the first of its stand-ins that the device has, at absolute addresses."""
    wanted: list[int] = []
    choice: Point | None = point
    while choice:
        if not several(choice.model):
            return choice
        for model in several(choice.model):
            if model in models and addresses(choice)[-1] < len(models[model]):
                return _moved(choice, models[model])
            wanted.append(model)
        choice = choice.otherwise
    raise RefusedError(
        f"unit {point.unit} has no whole SunSpec model {' or '.join(map(str, wanted))}. "
        f"It has {', '.join(map(str, models)) or 'none'}"
    )


def _moved(point: Point, model: range) -> Point:
    start = model.start
    origin, way = (model.stop, -1) if point.from_end else (start, 1)
    return replace(
        point,
        model=(),
        from_end=False,
        otherwise=None,
        register=tuple(origin + way * offset for offset in several(point.register)),
        minus=tuple(origin + way * offset for offset in several(point.minus)),
        mirror=None if point.mirror is None else start + point.mirror,
        scale_register=None if point.scale_register is None else start + point.scale_register,
    )


def _find_base(read: Callable[[range], Words]) -> int:
    silences = []
    for base in BASES:
        try:
            if tuple(read(range(base, base + 2)).values()) == MARKER:
                return base
        except (NoConnectionError, BusyError):
            raise
        except LinkError as error:  # Some devices ignore a request for an address that they lack.
            silences.append(error)
        except RefusedError:
            continue
    if len(silences) == len(BASES):
        raise silences[0]
    raise RefusedError(
        "no SunSpec marker at 40000, 0 or 50000. Check the unit, and that SunSpec is switched on"
    )
