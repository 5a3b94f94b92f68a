"""The outcome of backtesting import limits and margins on a site's own history, as the model carries it."""

from msgspec import Struct

from gateway._site.plant import Battery


class Guard(Struct, frozen=True, kw_only=True):
    """How a plan protects the billed peak."""

    import_limit_kw: float | None  # None: the peak is not worth protecting.
    caution: float = 0.0  # The share of the demand charge at which a quarter-hour over the limit is priced.
    reserve_kwh: float = 0.0  # Kept on top of what the forecast calls for.


class Trials(Struct, frozen=True, kw_only=True):
    """What each guard would have given in each week, as guards x weeks in little-endian float32."""

    battery: Battery  # The trials hold for this battery only.
    guards: tuple[Guard, ...]
    weeks_s: tuple[int, ...]
    peak_kw: bytes
    energy_cost_eur: bytes  # Over that of plain self-consumption.

    def __post_init__(self) -> None:
        if not 0 < len(self.peak_kw) == len(self.energy_cost_eur) == 4 * len(self.guards) * len(self.weeks_s):
            raise ValueError("the backtest's tables do not match its guards and weeks")
