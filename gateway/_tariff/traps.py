"""Warnings of German rules under which a battery costs money that is not on the bill."""

from gateway._site.site import Site
from gateway._tariff.invoice import Bill

# §2(7) KAV: at low voltage, the special-contract rate needs over 30 kW in two months and over 30,000 kWh.
_LEAST_KW, _LEAST_MONTHS, _LEAST_KWH = 30.0, 2, 30_000.0
_REDUCED_EUR_PER_KWH = 0.0011
_FULL_EUR_PER_KWH = (0.0132, 0.0239)  # The highest rates allowed in the smallest and in the largest towns.
_LOW_VOLTAGE_KW = 300.0  # A site that draws or generates more is taken to be at medium voltage.


def concession_fee_lost(site: Site, without_battery: Bill, shaved: Bill, years: float) -> str | None:
    """If the site has the reduced concession fee as it is, and would not as it was `shaved`."""
    if not _has_reduced_fee(site, without_battery, years) or _qualifies(shaved, years):
        return None
    return f"With the battery, {_conditions_missed(site, shaved, years)}"


def concession_fee_at_risk(site: Site, bill: Bill, years: float) -> str | None:
    """If the site has the reduced concession fee, and its battery is strong enough to shave that away."""
    shaved_kw = (kw - site.battery.max_discharge_kw for kw in bill.monthly_peaks_kw)
    if not (bill.demand_eur and _has_reduced_fee(site, bill, years)) or _peaks_qualify(list(shaved_kw)):
        return None
    return f"If the battery shaves the peak to {_LEAST_KW:g} kW, {_conditions_missed(site, bill, years)}"


def support_lost(site: Site, bill: Bill, grid_charge_kwh: float) -> str | None:
    """§19(3) EEG: what a battery feeds in is supported only if it took no grid power all year."""
    if not (site.risks_export_support and bill.feed_in_eur > 0 and grid_charge_kwh > 0):
        return None
    return (
        f"The battery took {grid_charge_kwh:,.1f} kWh from the grid and may discharge into it. That puts "
        f"the support in {bill.feed_in_eur:,.0f} {site.tariff.currency} of feed-in at stake (§19(3) EEG), "
        "and the saving does not count that."
    )


def _has_reduced_fee(site: Site, bill: Bill, years: float) -> bool:
    stated = site.tariff.concession_fee_eur_per_kwh
    is_likely = site.is_german and max(bill.peak_kw, site.generation_kw) <= _LOW_VOLTAGE_KW
    return (is_likely if stated is None else stated > _REDUCED_EUR_PER_KWH) and _qualifies(bill, years)


def _qualifies(bill: Bill, years: float) -> bool:
    return bill.import_kwh / years > _LEAST_KWH and _peaks_qualify(list(bill.monthly_peaks_kw))


def _peaks_qualify(monthly_kw: list[float]) -> bool:
    """A single month is judged as if the others were like it."""
    return sum(kw > _LEAST_KW for kw in monthly_kw) >= min(_LEAST_MONTHS, len(monthly_kw))


def _conditions_missed(site: Site, bill: Bill, years: float) -> str:
    stated = site.tariff.concession_fee_eur_per_kwh
    rates = _FULL_EUR_PER_KWH if stated is None else (stated,)
    more = " to ".join(f"{bill.import_kwh / years * (rate - _REDUCED_EUR_PER_KWH):,.0f}" for rate in rates)
    return (
        f"the site loses the reduced concession fee, which at low voltage needs over {_LEAST_KW:g} kW in two "
        f"months and over {_LEAST_KWH:,.0f} kWh a year (§2(7) KAV). That costs {more} EUR a year, which is "
        f"not counted here. Keep the peak above it with [planning] import_limit_kw = {_LEAST_KW + 1:g}, or "
        "set [tariff] concession_fee_eur_per_kwh = 0 if the rule does not apply."
    )
