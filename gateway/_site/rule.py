"""The [rule] section. What it leaves out follows from the site and its past."""

from itertools import pairwise
from typing import Annotated

from msgspec import Meta

from gateway._site.section import Fraction, NonNegative, Section
from gateway._site.tariff import EurPerKwh
from gateway._site.window import Window

_MOST_WINDOWS = 100
Windows = Annotated[tuple[Window, ...], Meta(max_length=_MOST_WINDOWS)]


class Season(Window, frozen=True, kw_only=True):
    """Thresholds that take the place of [rule]'s own while the window holds."""

    export_limit_kw: NonNegative | None = None
    export_limit_share: Fraction | None = None
    import_limit_kw: NonNegative | None = None
    import_limit_share: Fraction | None = None
    charge_share: Fraction | None = None
    discharge_share: Fraction | None = None
    low_eur_per_kwh: EurPerKwh | None = None
    high_eur_per_kwh: EurPerKwh | None = None

    def __post_init__(self) -> None:
        Window.__post_init__(self)
        _check_thresholds(self)


class Rule(Section, frozen=True, kw_only=True):
    export_limit_kw: NonNegative | None = None
    export_limit_share: Fraction | None = None  # Of peak generation.
    import_limit_kw: NonNegative | None = None
    import_limit_share: Fraction | None = None  # Of peak import.
    charge_share: Fraction = 0.25
    discharge_share: Fraction = 1.0
    low_eur_per_kwh: EurPerKwh | None = None
    high_eur_per_kwh: EurPerKwh | None = None
    seasons: Annotated[tuple[Season, ...], Meta(max_length=_MOST_WINDOWS)] = ()
    charge_windows: Windows = ()
    discharge_windows: Windows = ()
    refill_soc: Fraction | None = None
    make_room: bool = True
    # Rows of (SoC, share of max_charge_kw).
    charge_by_soc: Annotated[tuple[tuple[Fraction, Fraction], ...], Meta(min_length=2, max_length=100)] = (
        (0.0, 1.0),
        (1.0, 0.1),
    )

    def __post_init__(self) -> None:
        _check_thresholds(self)
        if any(lower[0] >= higher[0] for lower, higher in pairwise(self.charge_by_soc)):
            raise ValueError("charge_by_soc must list its SoCs in rising order, as in [[0, 1], [1, 0.1]]")


def _check_thresholds(settings: Rule | Season) -> None:
    for side in ("export", "import"):
        if None not in (getattr(settings, f"{side}_limit_kw"), getattr(settings, f"{side}_limit_share")):
            raise ValueError(f"{side}_limit_kw and {side}_limit_share set the same limit. Give only one")
    low, high = settings.low_eur_per_kwh, settings.high_eur_per_kwh
    if (low is None) != (high is None):
        raise ValueError("low_eur_per_kwh and high_eur_per_kwh come together. Give both or neither")
    if low is not None and high is not None and low >= high:
        raise ValueError(f"low_eur_per_kwh ({low}) must be under high_eur_per_kwh ({high})")
