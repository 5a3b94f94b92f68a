"""A reserve site, and the controller run second by second against the battery model."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from gateway._control.corridor import Corridor
from gateway._control.decide import ControlState, decide
from gateway._control.measurement import Measurement
from gateway._plant.battery import energy_after
from tests.support.sites import factory

BERLIN = ZoneInfo("Europe/Berlin")


def local(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=BERLIN).timestamp())


NOON = local("2025-03-01 12:00")


def reserve_site(battery=None, grid=None, **fcr):
    """1000 kWh and 1000 kW, selling 800 kW in every block."""
    return factory(
        site={"timezone": "Europe/Berlin"},
        battery={"capacity_kwh": 1000, "max_charge_kw": 1000, "max_discharge_kw": 1000} | (battery or {}),
        grid=grid or {},
        tariff={"import_eur_per_kwh": 0.10, "export_eur_per_kwh": 0.08, "demand_eur_per_kw_year": 0},
        fcr={"power_kw": 800, "blocks": "all", "eur_per_mw_block": 48} | fcr,
    )


def deliver(site, frequencies_hz, energy_kwh=510.0, residual_kw=0.0, step_s=1, **corridor):
    """The decisions from noon on, and the energy after each."""
    corridor = Corridor(fcr_kw=site.fcr.power_kw, **corridor)
    residuals_kw = np.broadcast_to(residual_kw, len(frequencies_hz)).tolist()
    state, decisions, energies_kwh = ControlState(), [], []
    for index, (frequency_hz, grid_kw) in enumerate(zip(frequencies_hz, residuals_kw, strict=True)):
        measurement = Measurement(
            time_s=NOON + index * step_s,
            grid_kw=grid_kw,
            energy_kwh=energy_kwh,
            frequency_hz=frequency_hz,
            hold_s=step_s,
        )
        decision = decide(site, measurement, corridor, state)
        state, energy_kwh = (
            decision.state,
            energy_after(site.battery, energy_kwh, decision.setpoint_kw, step_s),
        )
        decisions.append(decision)
        energies_kwh.append(energy_kwh)
    return decisions, np.array(energies_kwh)
