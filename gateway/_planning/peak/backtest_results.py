"""What the backtest found on a site's own history, as the model file carries it."""

from collections.abc import Iterable
from functools import lru_cache
from math import inf
from typing import Self

import msgspec
from msgspec import Struct, field

from gateway._core.errors import InputError
from gateway._forecast.model import Model
from gateway._site.plant import Battery
from gateway._site.site import Site
from gateway._tariff.peaks import peak_terms


class PeakPolicy(Struct, frozen=True, kw_only=True):
    """How a plan protects the peaks. A limit is in its term's billed kW; None leaves the term unprotected."""

    import_limit_kw: float | None  # For the tariff's first peak term, and
    more_limits_kw: tuple[float | None, ...] = ()  # for the others.
    # The share of a kW's price at which each quarter-hour over the limit is priced.
    exceedance_penalty: float = field(name="caution", default=0.0)
    margin_kwh: float = field(name="reserve_kwh", default=0.0)  # Kept on top of what the forecast calls for.

    @classmethod
    def of(cls, limits_kw: Iterable[float], exceedance_penalty: float = 0.0, margin_kwh: float = 0.0) -> Self:
        """From a limit for each term, where infinity is none."""
        first, *more = (None if kw == inf else float(kw) for kw in limits_kw)
        return cls(
            import_limit_kw=first,
            more_limits_kw=tuple(more),
            exceedance_penalty=exceedance_penalty,
            margin_kwh=margin_kwh,
        )

    @property
    def limits_kw(self) -> tuple[float, ...]:
        """For each term; infinity is none."""
        return tuple(inf if kw is None else kw for kw in (self.import_limit_kw, *self.more_limits_kw))


class BacktestedTerm(Struct, frozen=True):
    meter_id: int
    days: int  # So many of a week's highest days are kept.


class BacktestResults(Struct, frozen=True, kw_only=True):
    """What each policy would have given in each week. Tables are policies x weeks, in little-endian float32.

    The first policy protects nothing. The others come in ladders of rising limits, one for each set of terms
    that are in season together. Each rung is tried with the same penalties and margins, in the same order.
    """

    battery: Battery  # The results hold for this battery only.
    policies: tuple[PeakPolicy, ...] = field(name="guards")
    weeks_s: tuple[int, ...]  # Each week's start.
    peak_kw: bytes  # The first term's highest day.
    energy_cost_eur: bytes  # Over that of the first policy.
    terms: tuple[BacktestedTerm, ...] = ()  # Release 1.0 names none: it knew `demand_eur_per_kw_year` alone.
    more_peaks_kw: bytes = b""  # A table for each further day of the first term, then for the other terms.
    mean_import_kw: float = 0.0  # Under the first policy, for the year's full-load hours.

    def __post_init__(self) -> None:
        size = 4 * len(self.policies) * len(self.weeks_s)
        if (
            not 0 < len(self.peak_kw) == len(self.energy_cost_eur) == size
            or len(self.more_peaks_kw) != size * (sum(self.days_by_term) - 1)
            or min(self.days_by_term) < 1
            or any(len(policy.more_limits_kw) != len(self.days_by_term) - 1 for policy in self.policies)
        ):
            raise ValueError("the backtest's tables do not match its policies and weeks")

    @property
    def days_by_term(self) -> list[int]:
        return [term.days for term in self.terms] or [1]

    def misfit(self, site: Site) -> str | None:
        """What the site has changed since the backtest, if that makes it void."""
        terms = peak_terms(site)
        if self.battery != site.battery:
            return "another battery"
        if self.terms:
            fits = [term.meter_id for term in terms] == [term.meter_id for term in self.terms]
        else:
            fits = [term.kind for term in terms] == ["demand"]
        return None if fits else "other peak charges"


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
