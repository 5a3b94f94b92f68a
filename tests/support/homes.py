"""A home whose battery and meter are mocks, as a site file."""

from contextlib import ExitStack, contextmanager

from tests.support.mocks import batteries, meters, modbus, web
from tests.support.sites import factory, write_site

BATTERIES = batteries.BY_PROFILE | {"sonnen": web.Sonnen}
METERS = {
    "shelly-pro-3em": meters.ShellyPro3em,
    "carlo-gavazzi": meters.CarloGavazzi,
    "abb": meters.Abb,
    "siemens-pac": meters.SiemensPac,
    "schneider-iem3000": meters.SchneiderIem,
    "sma-home-manager": meters.SmaHomeManager,
    "shelly-pro-3em-http": web.Shelly,
    "homewizard": web.HomeWizard,
    "tasmota": web.Tasmota,
}
_BATTERY = {"capacity_kwh": 10, "max_charge_kw": 2.5, "max_discharge_kw": 2.5}
_TARIFF = {"demand_eur_per_kw_year": 0}


@contextmanager
def served(device):
    """Its URL, with no unit."""
    is_modbus = isinstance(device, modbus.Device)
    with (modbus if is_modbus else web).serving(device) as port:
        yield f"{'modbus-tcp' if is_modbus else 'http'}://127.0.0.1:{port}"


@contextmanager
def home(folder, profile, battery, link=None, points=None):
    """The path of an active site with that mock, and a meter of its own where the mock has none."""
    with ExitStack() as stack:
        links = {"bess": {"url": stack.enter_context(served(battery))} | (link or {})}
        devices = {"battery": {"profile": profile, "link": "bess"}}
        if isinstance(battery, web.Sonnen):
            (folder / "token").write_text(f"{battery.token}\n")
            links["bess"]["url"] += "?token=token"
        if not battery.has_meter:
            links["meter"] = {"url": stack.enter_context(served(meters.ShellyPro3em(battery)))} | (link or {})
            devices["meter"] = {"profile": "shelly-pro-3em", "link": "meter"}
        sections = {
            "battery": _BATTERY,
            "tariff": _TARIFF,
            "pv": {"peak_kw": 8},
            "control": {"mode": "active"},
        }
        yield write_site(
            factory(links=links, devices=devices, points=points, **sections), folder / "site.toml"
        )
