"""The tariff and the battery that a study assumed, in words."""

from collections.abc import Iterator
from pathlib import Path

from gateway._site.site import Site
from gateway._site.tariff import PeakCharge
from gateway._site.window import ALL_MONTHS, Window
from gateway._ui.kit.phrases import Phrasebook
from gateway._ui.kit.words import Language

_PHRASES = Path(__file__).with_suffix(".toml")
Row = tuple[str, str]  # What it is about, and its value.


def tariff_rows(site: Site, language: Language = "en") -> list[Row]:
    say = Phrasebook(_PHRASES, language)
    return [*_energy_rows(site, say), *_peak_rows(site, say), *_grid_fee_rows(site, say)]


def plant_rows(site: Site, language: Language = "en") -> list[Row]:
    """All but the battery's size."""
    say, battery = Phrasebook(_PHRASES, language), site.battery
    lowest_soc = max(battery.min_soc, battery.backup_soc)
    rows = {
        "efficiency": say(
            "efficiency_is",
            charge=say.percent(battery.charge_efficiency, 1),
            discharge=say.percent(battery.discharge_efficiency, 1),
        ),
        "inverter": battery.inverter
        and say(
            "inverter_is",
            no_load=say.percent(battery.inverter.no_load, 2),
            linear=say.percent(battery.inverter.linear, 2),
            square=say.percent(battery.inverter.square, 2),
            sleeps=say("yes" if battery.inverter.sleeps else "no"),
        ),
        "self_discharge": battery.self_discharge_per_month
        and say.percent(battery.self_discharge_per_month, 1),
        "usable": say("between", low=say.percent(lowest_soc), high=say.percent(battery.max_soc)),
        "grid_charging": say("yes" if battery.grid_charging else "no"),
        "grid_discharging": say("yes" if battery.grid_discharging else "no"),
        "wear": battery.wear_eur_per_kwh and _price(site, say, battery.wear_eur_per_kwh, "kWh"),
        "interlock": site.interlock and say.amount(site.interlock.on_above_export_kw, "kW"),
        "import_limit": site.grid.import_limit_kw is not None and say.amount(site.grid.import_limit_kw, "kW"),
        "export_limit": site.grid.export_limit_kw is not None and say.amount(site.grid.export_limit_kw, "kW"),
        "curtail_generation": site.control.curtail_generation and say("yes"),
        "reserve": site.fcr
        and say(
            "reserve_is",
            power=say.amount(site.fcr.power_kw, "kW"),
            price=say("past_prices")
            if site.fcr.price_files
            else _price(site, say, site.fcr.eur_per_mw_block, "MW"),
        ),
        "strategy": site.planning.strategy,
    }
    return [(say(key), value) for key, value in rows.items() if isinstance(value, str)]


def _energy_rows(site: Site, say: Phrasebook) -> Iterator[Row]:
    tariff = site.tariff
    for side in ("import", "export"):
        parts = [_price(site, say, getattr(tariff, f"{side}_eur_per_kwh"), "kWh")]
        if getattr(tariff, f"{side}_follows_spot"):
            factor = getattr(tariff, f"{side}_spot_factor")
            parts.append(say("plus_spot") + ("" if factor == 1 else f" × {say.exact(factor)}"))
        for bound in ("floor", "cap"):
            if (price := getattr(tariff, f"{side}_{bound}_eur_per_kwh")) is not None:
                parts.append(say(bound, value=_price(site, say, price, "kWh")))
        if side == "export" and tariff.export_unpaid_at_negative_spot:
            parts.append(say("unpaid_at_negative_spot"))
        yield say(side), ", ".join(parts)
        for window in tariff.windows:
            if (price := getattr(window, f"{side}_eur_per_kwh")) is not None:
                yield f"{say(side)}, {_when(window, say)}", _price(site, say, price, "kWh")
    if tariff.spot_interval_min:
        yield say("spot_interval"), say.amount(tariff.spot_interval_min, "min", 0)
    if tariff.standing_eur_per_month:
        yield (
            say("standing"),
            f"{say.exact(tariff.standing_eur_per_month)} {tariff.currency} {say('a_month')}",
        )


def _peak_rows(site: Site, say: Phrasebook) -> Iterator[Row]:
    tariff = site.tariff
    if tariff.demand_eur_per_kw_year:
        price = _price(site, say, tariff.demand_eur_per_kw_year, "kW")
        yield say("demand"), f"{price} {say('a_year')}, {say(f'on_the_{tariff.demand_period}s_peak')}"
    if tariff.billed_peak_kw:
        yield say("billed_peak"), f"{say.amount(tariff.billed_peak_kw, 'kW')}, {tariff.billed_peak_date}"
    for charge in tariff.peaks:
        yield charge.name or say("demand"), "; ".join(_peak_charge(site, charge, say))


def _peak_charge(site: Site, charge: PeakCharge, say: Phrasebook) -> Iterator[str]:
    def from_kw(price: str, kw: float) -> str:
        return say("from", price=price, power=say.amount(kw, "kW"))

    prices = [
        *([] if charge.eur_per_kw is None else [_price(site, say, charge.eur_per_kw, "kW")]),
        *(from_kw(_price(site, say, block.eur_per_kw, "kW"), block.from_kw) for block in charge.blocks),
        *(from_kw(f"{say.exact(step.eur)} {site.tariff.currency}", step.from_kw) for step in charge.steps),
    ]
    yield f"{', '.join(prices)} {say(f'a_{charge.period}')}"
    yield say("highest_interval", minutes=charge.interval_min)
    if charge.top > 1:
        yield say("mean_of_days", days=charge.top)
    if charge.floor_kw:
        yield say("floor", value=say.amount(charge.floor_kw, "kW"))
    if ratchet := charge.ratchet:
        yield say("ratchet", share=say.percent(ratchet.share), months=ratchet.lookback_months)
    for window in charge.windows:
        yield _when(window, say) + ("" if window.weight == 1 else f" × {say.exact(window.weight)}")


def _grid_fee_rows(site: Site, say: Phrasebook) -> Iterator[Row]:
    tariff = site.tariff
    if tiers := tariff.full_load_hours:
        for key, tier in (("fee_below", tiers.below), ("fee_above", tiers.above)):
            per_kw, per_kwh = (
                _price(site, say, tier.eur_per_kw_year, "kW"),
                _price(site, say, tier.eur_per_kwh, "kWh"),
            )
            yield say(key, hours=say.exact(tiers.threshold_h)), f"{per_kw} {say('a_year')} + {per_kwh}"
    if tariff.atypical_use:
        yield say("atypical_use"), "; ".join(_when(window, say) for window in tariff.atypical_use.windows)
    if tariff.intensive_use:
        shares = (
            f"{say.exact(hours)} h: {say.percent(share)}" for hours, share in tariff.intensive_use.fee_shares
        )
        yield say("intensive_use"), "; ".join(shares)


def _price(site: Site, say: Phrasebook, value: float, unit: str) -> str:
    return f"{say.exact(value)}\N{NO-BREAK SPACE}{site.tariff.currency}/{unit}"


def _when(window: Window, say: Phrasebook) -> str:
    parts = [f"{window.start}–{window.until}"]
    if window.days != Window().days:
        parts.append(" ".join(say(day) for day in window.days))
    if window.months != ALL_MONTHS:
        parts.append(say("in_months", months=" ".join(map(str, window.months))))
    if window.except_holidays:
        parts.append(say("except_holidays"))
    if window.except_dates or window.also_dates or window.first_date or window.last_date:
        parts.append(say("by_date"))
    return ", ".join(parts)
