"""What a plan starts from."""

from dataclasses import dataclass

from gateway._control.corridor import Block
from gateway._tables.table import Table


@dataclass(frozen=True, kw_only=True)
class Situation:
    """All that is known at `now_s`. The caller leaves out prices that are not yet published."""

    now_s: float
    energy_kwh: float
    billed_peak_kw: float = 0.0
    charge_allowed: bool = False
    power: Table | None = None  # The site's own past; four weeks of quarter-hours are enough.
    weather: Table | None = None
    prices: Table | None = None
    blocks: tuple[Block, ...] = ()  # Reserve blocks decided earlier, or awarded.
