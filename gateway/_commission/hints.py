"""Detect a wrong scale, type or word order, and wiring that cannot work."""

import math
from contextlib import suppress

from msgspec.structs import replace

from firmware_bridge._errors import NoValueError
from firmware_bridge._layout import Layout
from firmware_bridge._modbus.codec import decode, encode
from firmware_bridge._readings import Sample
from firmware_bridge._settings import SETPOINT, SIGNALS, Point, point_name, quantity, several
from gateway._daemon.wiring import wiring_warnings
from gateway._site.site import Site

_SIGNED = ("grid_kw", "battery_kw", SETPOINT)
_CLOCK_SKEW_S = 5.0


def rated_kw(site: Site) -> float:
    return max(site.battery.max_charge_kw, site.battery.max_discharge_kw)


def generation_kw(site: Site) -> float:
    return (site.wind.rated_kw if site.wind else 0.0) + (site.pv.peak_kw if site.pv else 0.0)


def wiring_hints(site: Site, layout: Layout) -> list[str]:
    """Warnings that follow from the site file alone."""
    points, hints = layout.points, []
    if "grid_kw" not in points:
        hints.append("grid_kw is not wired, and nothing can be controlled without it.")
    if site.control.mode == "active":
        hints += [
            f"{name} is not wired, and active mode needs it." for name in missing_to_drive(site, points)
        ]
    if site.fcr and "frequency_hz" not in points:
        hints.append("frequency_hz is not wired, and [fcr] needs it.")
    for name in _SIGNED:
        point = points.get(name)
        if point and point.protocol == "Modbus" and not _has_sign(point):
            hints.append(f'{name}: a {point.type} cannot change sign. Likely type = "{point.type[1:]}".')
    if setpoint := points.get(SETPOINT):
        hints += _setpoint_hints(site, setpoint)
    return [*hints, *wiring_warnings(site, layout)]


def value_hints(site: Site, name: str, point: Point, sample: Sample, now_s: float) -> list[str]:
    hints = []
    value = sample.implausible if sample.value is None else sample.value
    if (
        value is not None
        and math.isfinite(value)
        and (cause := _likely_cause(site, quantity(name), point, value))
    ):
        hints.append(f"{name} reads {value:.7g}: {cause}.")
    if not sample.zoned:
        hints.append(f"{name}: its timestamp names no zone, so it cannot vouch for the gateway's clock.")
    elif sample.time_s and quantity(name) not in SIGNALS and abs(now_s - sample.time_s) > _CLOCK_SKEW_S:
        hints.append(f"{name}: its timestamp is {now_s - sample.time_s:.0f} s behind this computer's clock.")
    return hints


def missing_to_drive(site: Site, points: dict[str, Point]) -> list[str]:
    return [
        point_name(owner, name)
        for owner in site.batteries_by_owner
        for name in ((SETPOINT,) if point_name(owner, "energy_kwh") in points else (SETPOINT, "soc"))
        if point_name(owner, name) not in points
    ]


def _has_sign(point: Point) -> bool:
    return not point.type.startswith("u") or any(
        (several(point.minus), point.offset, point.direction, point.negative_when)
    )


def _setpoint_hints(site: Site, point: Point) -> list[str]:
    hints: list[str] = []
    if (
        point.protocol != "Modbus"
        or point.scale_register is not None
        or point.percent_of
        or "int" not in point.type
    ):
        return hints
    most_kw = decode(replace(point, missing=()), encode(point, rated_kw(site)))
    if abs(point.scale) > 0.1 * rated_kw(site):
        hints.append(f"{SETPOINT} moves in steps of {abs(point.scale):g} kW. Its scale is likely wrong.")
    elif most_kw < 0.9 * rated_kw(site):
        hints.append(
            f"{SETPOINT} holds at most {most_kw:g} kW of {rated_kw(site):g}. Check its type and scale."
        )
    return hints


def _usual_size(site: Site, name: str) -> tuple[float, float]:
    """The least and greatest plausible magnitude of a reading that is not zero."""
    battery_kw, capacity_kwh = rated_kw(site), site.battery.capacity_kwh
    limits_kw = (site.grid.import_limit_kw or 0, site.grid.export_limit_kw or 0)
    grid_kw = max(1.1 * generation_kw(site) + 20 * battery_kw, *limits_kw)
    return {
        "grid_kw": (battery_kw / 5000, grid_kw),
        "battery_kw": (battery_kw / 1e6, 1.1 * battery_kw),
        "soc": (0.0101, 1.05),
        "energy_kwh": (capacity_kwh / 500, 1.1 * capacity_kwh),
        "frequency_hz": (45.0, 65.0),
        **dict.fromkeys(("pv_kw", "load_kw"), (0.0, grid_kw)),
        **dict.fromkeys(SIGNALS, (0.0, math.inf)),
    }.get(name, (battery_kw / 500, 20 * battery_kw))


def _likely_cause(site: Site, name: str, point: Point, value: float) -> str | None:
    low, high = _usual_size(site, name)
    usual = low <= abs(value) <= high or (value == 0 and name != "frequency_hz")
    swapped = _swapped(point, value)
    if swapped is not None and low <= abs(swapped) <= high:
        # A small integer with its words swapped has all zeros or all ones in the low word.
        raw = round((value - point.offset) / point.scale)
        telltale = "int" in point.type and raw & 0xFFFF in (0, 0xFFFF) and abs(raw) > 0xFFFF
        if telltale or not usual:
            other = "low-first" if point.word_order == "high-first" else "high-first"
            return f'the word order is likely wrong. With word_order = "{other}" it is {swapped:.7g}'
    if usual:
        return None
    powers = (1, 2, 3, 4, 6) if name in ("soc", "frequency_hz") else (3, 6)
    factors = [10.0 ** (-power if abs(value) > high else power) for power in powers]
    fitting = [factor for factor in factors if low <= abs(value) * factor <= high]
    if not fitting:
        return "its register, type or scale is likely wrong"
    factor = min(fitting, key=lambda factor: -factor if name == "soc" else abs(math.log(factor)))
    return f"the scale is likely wrong. With scale = {point.scale * factor:g} it is {value * factor:.7g}"


def _swapped(point: Point, value: float) -> float | None:
    """What the same registers would give in the other word order."""
    if (
        point.protocol != "Modbus"
        or point.width == 1
        or len(point.registers) > 1
        or point.scale_register is not None
    ):
        return None
    other = replace(point, word_order="low-first" if point.word_order == "high-first" else "high-first")
    with suppress(NoValueError):
        return decode(other, encode(point, value))
    return None
