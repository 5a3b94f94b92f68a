"""The [battery.inverter] and [battery.ageing] sections."""

from typing import Annotated, Literal

from msgspec import Meta

from gateway._site.section import NonNegative, Section

# Real inverters stay under 0.12. The bound also keeps more power from ever storing less.
_LossShare = Annotated[float, Meta(ge=0, le=0.3)]
CellName = Literal["lfp-250ah", "lfp-3ah", "nmc-50ah"]


class Inverter(Section, frozen=True, kw_only=True):
    """While it runs it loses rating * (no_load + linear * p + square * p ** 2), at load p."""

    no_load: _LossShare = 0.0
    linear: _LossShare = 0.0
    square: _LossShare = 0.0
    sleeps: bool = False
    standby_kw: NonNegative = 0.0
    sleep_after_s: Annotated[float, Meta(ge=0, le=86400)] = 300.0
    wake_s: Annotated[float, Meta(ge=0, le=3600)] = 60.0


class Ageing(Section, frozen=True, kw_only=True):
    cell: CellName
    temperature_c: Annotated[float, Meta(ge=0, le=50)] = 25.0
    cost_eur_per_kwh: NonNegative = 250.0  # Of new capacity.
    end_of_life_loss: Annotated[float, Meta(ge=0.05, le=1)] = 0.2  # The lost share that costs a new battery.
    life_years: Annotated[float, Meta(ge=1, le=40)] = 10.0  # Over which the cost is spread evenly.
