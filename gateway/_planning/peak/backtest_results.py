"""What the backtest found on a site's own history, as the model file carries it."""

from functools import lru_cache

import msgspec
from msgspec import Struct, field

from gateway._core.errors import InputError
from gateway._forecast.model import Model
from gateway._site.plant import Battery


class PeakPolicy(Struct, frozen=True, kw_only=True):
    """How a plan protects the billed peak."""

    import_limit_kw: float | None  # None: the peak is not worth protecting.
    # The share of the demand charge at which each quarter-hour over the limit is priced.
    exceedance_penalty: float = field(name="caution", default=0.0)
    margin_kwh: float = field(name="reserve_kwh", default=0.0)  # Kept on top of what the forecast calls for.


class BacktestResults(Struct, frozen=True, kw_only=True):
    """What each policy would have given in each week, as policies x weeks in little-endian float32."""

    battery: Battery  # The results hold for this battery only.
    policies: tuple[PeakPolicy, ...] = field(name="guards")
    weeks_s: tuple[int, ...]  # Each week's start.
    peak_kw: bytes
    energy_cost_eur: bytes  # Over that of plain self-consumption.

    def __post_init__(self) -> None:
        size = 4 * len(self.policies) * len(self.weeks_s)
        if not 0 < len(self.peak_kw) == len(self.energy_cost_eur) == size:
            raise ValueError("the backtest's tables do not match its policies and weeks")


@lru_cache(maxsize=1)  # A replay makes hundreds of plans with one model.
def read_backtest(model: Model) -> BacktestResults | None:
    """None if the model was trained for a site with no peak to protect."""
    try:
        results: BacktestResults | None = msgspec.json.decode(
            model.info.backtest, type=BacktestResults | None
        )
    except msgspec.DecodeError as error:
        raise InputError(
            f"{model.source}: not a whole gridkeel model ({error}). Copy it again, or run `gridkeel train`."
        ) from None
    return results
