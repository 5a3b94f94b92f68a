"""Write a sample: a site file, its data and a note on where the data come from."""

import gzip
import io
import re
import tomllib
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Literal

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._importer.write import write_table
from training._demo.samples.synthetic import YEAR, factory_power, home_power, home_weather, spot_prices

SampleKind = Literal["wind-farm", "factory", "home"]

_SPOT_TARIFF = """import_eur_per_kwh = 0.12  # Grid fees and levies; the spot price is added.
export_eur_per_kwh = 0.0
import_follows_spot = true
export_follows_spot = true
"""
_DYNAMIC_TARIFF = """import_eur_per_kwh = 0.18  # Grid fees, levies and their VAT; the spot price is added.
import_follows_spot = true
import_spot_factor = 1.19  # VAT on the spot price.
export_eur_per_kwh = 0.08
"""
_SYNTHETIC_NOTE = """# The {kind} sample

Everything here is **synthetic**: gridkeel generates it from fixed seeds, and nothing in it was measured.
Battery and tariff are assumed. It shows how the commands work, not what a real site would save.

| File | Content |
|---|---|
"""
_CONTENTS = {
    "factory": f"| `power.csv` | {YEAR} in quarter-hours: a two-shift works with a furnace, and PV |\n"
    f"| `prices.csv` | {YEAR} in hours: spot prices that follow the clock, the week and the same sun |\n"
    "| `factory-spot.toml` | The same site on a spot tariff |\n",
    "home": f"| `power.csv` | {YEAR} in 5-minute rows: a household with appliances switched at random, "
    "and a south-facing PV roof in Berlin |\n"
    f"| `weather.csv` | {YEAR} in hours: irradiance from the same clouds, with a forecast's errors added |\n"
    f"| `prices.csv` | {YEAR} in hours: spot prices that follow the clock, the week and the same sun |\n"
    "| `home-spot.toml` | The same home on a dynamic tariff |\n",
}


@dataclass(frozen=True)
class SampleFiles:
    """The files written, and a stretch of local dates that is worth replaying."""

    site: Path
    power: Path
    credits_note: Path
    first_day: str
    until_day: str
    weather: Path | None = None
    prices: Path | None = None
    spot_site: Path | None = None


def write_sample(kind: SampleKind, folder: Path) -> SampleFiles:
    """Fill `folder`. A file that is there with other content is never replaced."""
    contents = _contents(kind)
    for name, content in contents.items():
        if (path := folder / name).exists() and path.read_bytes() != content:
            raise InputError(
                f"{path}: exists already, and is left as it is. Choose another folder with --out."
            )
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    paths = {name: folder / name for name in contents}
    year = 2015 if kind == "wind-farm" else YEAR
    return SampleFiles(
        site=paths[f"{kind}.toml"],
        power=paths["power.csv"],
        credits_note=paths["CREDITS.md"],
        first_day=f"{year}-04-01",
        until_day=f"{year}-05-01",
        weather=paths.get("weather.csv"),
        prices=paths.get("prices.csv"),
        spot_site=paths.get(f"{kind}-spot.toml"),
    )


def _contents(kind: SampleKind) -> dict[str, bytes]:
    template = files("gateway._site").joinpath(f"templates/{kind}.toml").read_text(encoding="utf-8")
    contents = {f"{kind}.toml": template.encode()}
    if kind == "wind-farm":
        shipped = files("training._demo.samples").joinpath(kind)
        for name in ("power.csv", "weather.csv"):
            contents[name] = gzip.decompress(shipped.joinpath(f"{name}.gz").read_bytes())
        return contents | {
            "CREDITS.md": shipped.joinpath("CREDITS.md").read_bytes().replace(b".csv.gz", b".csv")
        }
    pv_kwp = tomllib.loads(template)["pv"]["peak_kw"]
    contents["CREDITS.md"] = (_SYNTHETIC_NOTE.format(kind=kind) + _CONTENTS[kind]).encode()
    if kind == "home":
        dynamic = re.sub(r"(?s)(?<=\[tariff\]\n).*?\n(?=\n)", _DYNAMIC_TARIFF, template, count=1)
        dynamic = re.sub(
            r"(?m)^grid_charging = false.*", "grid_charging = true\ngrid_discharging = false", dynamic
        )
        return contents | {
            "power.csv": _csv(home_power(pv_kwp), decimals=3),
            "weather.csv": _csv(home_weather(), decimals=0),
            "prices.csv": _csv(spot_prices(), decimals=2),
            "home-spot.toml": dynamic.replace('name = "home"', 'name = "home-spot"').encode(),
        }
    spot_template = re.sub(r"(?s)(?<=\[tariff\]\n).*?(?=demand_eur)", _SPOT_TARIFF, template, count=1)
    return contents | {
        "power.csv": _csv(factory_power(pv_kwp), decimals=1),
        "prices.csv": _csv(spot_prices(), decimals=2),
        "factory-spot.toml": spot_template.replace('name = "factory"', 'name = "factory-spot"').encode(),
    }


def _csv(table: Table, decimals: int) -> bytes:
    text = io.StringIO()
    write_table(table, text, decimals)
    return text.getvalue().encode()
