"""Sites for tests."""

import msgspec

from gateway._site.site import Site

_WIND_FARM = {
    "site": {"name": "wind-farm", "timezone": "Europe/Berlin"},
    "wind": {"rated_kw": 12600, "hub_height_m": 120, "standby_kw": 50},
    "battery": {"capacity_kwh": 700, "max_charge_kw": 700, "max_discharge_kw": 700},
    "interlock": {"on_above_export_kw": 1600, "off_below_export_kw": 100},
    "tariff": {"import_eur_per_kwh": 0.17483, "export_eur_per_kwh": 0.08, "demand_eur_per_kw_year": 22.84},
}
_FACTORY = {
    "site": {"name": "factory", "timezone": "Europe/Zurich", "latitude": 47.4, "longitude": 8.1},
    "battery": {
        "capacity_kwh": 100,
        "max_charge_kw": 50,
        "max_discharge_kw": 50,
        "min_soc": 0,
        "max_soc": 1,
        "grid_charging": True,
    },
    "tariff": {"import_eur_per_kwh": 0.20, "export_eur_per_kwh": 0.06, "demand_eur_per_kw_year": 120},
}


def wind_farm(**changes):
    """A green-only 700 kWh battery. Each keyword is a section, merged into the default; None removes it."""
    return _site(_WIND_FARM, changes)


def factory(**changes):
    """A 100 kWh battery that may charge from the grid."""
    return _site(_FACTORY, changes)


def write_site(site, path):
    """Save a site as TOML and return the path."""
    sections = _without_none(msgspec.to_builtins(site))
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in sections.items()), encoding="utf-8")
    return path


def _site(base, changes):
    merged = {
        name: base[name] | keys if name in base else keys
        for name, keys in changes.items()
        if keys is not None
    }
    kept = {name: keys for name, keys in base.items() if name not in changes}
    return msgspec.convert(kept | merged, Site)


def _without_none(value):
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, list | tuple) else value


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return msgspec.json.encode(value).decode()
