"""Detect a reversed meter or battery reading. Nothing is written, so only implausible values reveal one."""

from datetime import datetime
from statistics import fmean

from firmware_bridge._readings import Sample
from gateway._commission.hints import generation_kw, rated_kw
from gateway._site.site import Site

_GRID_REMEDY = "Its sign is likely wrong: grid_kw is positive on import. Negate its scale."
_BATTERY_REMEDY = "Its sign is likely wrong: battery_kw is positive on discharge. Negate its scale."
_DARK_HOURS = (23, 0, 1, 2, 3)


def sign_hints(site: Site, values: dict[str, float], now_s: float) -> list[str]:
    hints, noise_kw = [], 0.05 * rated_kw(site)
    battery_kw, soc = values.get("battery_kw", 0.0), values.get("soc", 0.5)
    if "grid_kw" in values and (reason := _odd_residual(site, values["grid_kw"] + battery_kw, now_s)):
        hints.append(f"grid_kw: {reason}. {_GRID_REMEDY}")
    if (battery_kw < -noise_kw and soc >= 0.999) or (battery_kw > noise_kw and soc <= 0.001):
        state = "full battery charges" if battery_kw < 0 else "empty battery discharges"
        hints.append(f"battery_kw: the {state} at {abs(battery_kw):g} kW. {_BATTERY_REMEDY}")
    return hints


def trend_hints(history: dict[str, list[Sample]]) -> list[str]:
    """The stored energy must fall while the battery discharges throughout, and rise while it charges."""
    powers_kw = _values(history.get("battery_kw", []))
    levels = _values(history.get("soc") or history.get("energy_kwh", []))
    if not powers_kw or not levels or min(powers_kw) * max(powers_kw) <= 0:
        return []
    if (levels[-1] - levels[0]) * fmean(powers_kw) <= 0:
        return []
    moved = "rose" if levels[-1] > levels[0] else "fell"
    return [f"battery_kw: the stored energy {moved} at {fmean(powers_kw):.4g} kW. {_BATTERY_REMEDY}"]


def _values(samples: list[Sample]) -> list[float]:
    return [sample.value for sample in samples if sample.value is not None]


def _odd_residual(site: Site, residual_kw: float, now_s: float) -> str | None:
    noise_kw = 0.05 * rated_kw(site)
    if -residual_kw > 1.1 * generation_kw(site) + noise_kw:
        return f"the site gives {-residual_kw:g} kW, and [wind] and [pv] come to {generation_kw(site):g} kW"
    if (
        not site.wind
        and -residual_kw > noise_kw
        and datetime.fromtimestamp(now_s, site.zone).hour in _DARK_HOURS
    ):
        return f"a PV site gives {-residual_kw:g} kW at night"
    if site.wind and site.wind.standby_kw and residual_kw > 5 * site.wind.standby_kw + noise_kw:
        return f"the wind farm draws {residual_kw:g} kW, and its standby_kw is {site.wind.standby_kw:g}"
    return None
