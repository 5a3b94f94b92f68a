"""The report of one replay."""

from pathlib import Path

from gateway._ui.kit.blocks import Tone, card, headline, hint, notes, table, tile, tiles
from gateway._ui.kit.markup import Html
from gateway._ui.kit.page import build_page, write_page
from gateway._ui.kit.words import amount, duration, local_range, local_time, number, percent
from training._studies.replay.report.peaks import peaks_card
from training._studies.replay.report.shape import density_card, duration_card
from training._studies.replay.report.standings import bill_card
from training._studies.replay.report.terms import plant_rows, tariff_rows
from training._studies.replay.report.timeline import timeline_card
from training._studies.replay.report.trajectory import Trajectory
from training._studies.replay.run import Replay


def write_replay_report(replay: Replay, path: Path) -> None:
    """Write the bill, the load before and after, and the worst peaks as one self-contained page."""
    site, trajectory = replay.site, Trajectory("With battery", "blue", replay.trace)
    bills = {
        f"This replay: {site.planning.strategy}": replay.bill,
        "Plain self-consumption": None if replay.plain_rule == replay.bill else replay.plain_rule,
        "Perfect foresight, the bound": replay.foresight,
    }
    page = build_page(
        "replay",
        site.name,
        local_range(trajectory.start_s, trajectory.end_s, site.zone),
        _verdict(replay),
        _figures(replay),
        bill_card(replay, {name: bill for name, bill in bills.items() if bill}),
        _reserve(replay),
        timeline_card(site, [trajectory]),
        peaks_card(site, trajectory),
        duration_card([trajectory]),
        density_card(site, [trajectory]),
        _assumptions(replay),
    )
    write_page(path, page)


def saving_words(replay: Replay) -> str:
    """Such as "saves 12.00 EUR, 34 % of the supply cost"."""
    saving_eur, percent = replay.saving_eur(), replay.saving_percent()
    verb = "saves" if saving_eur > -0.005 else "loses"
    words = f"{verb} {amount(abs(saving_eur), replay.site.tariff.currency, 2)}"
    return words if percent is None else f"{words}, {amount(abs(percent), '%', 1)} of the supply cost"


def _verdict(replay: Replay) -> Html:
    site, verdict = replay.site, f"The battery {saving_words(replay)}"
    if (gain_eur := _gain_over_plain_rule_eur(replay)) is not None:
        gain = amount(abs(gain_eur), site.tariff.currency, 2)
        verdict += f". That is {gain} {'less' if gain_eur <= -0.005 else 'more'} than under the plain rule"
        verdict += ", counting wear" if replay.wear_eur else ""
    detail = f"Simulated on {_length(replay)} of recorded power, with the {site.planning.strategy} strategy."
    if replay.reserve:
        detail += " Frequency reserve is counted apart, below."
    tone: Tone = "good" if replay.saving_eur() > 0 else "warn"
    return headline(f"{verdict}.", hint(detail), notes(replay.notes), tone=tone)


def _gain_over_plain_rule_eur(replay: Replay) -> float | None:
    if replay.plain_rule is None or replay.site.planning.strategy == "self-consumption":
        return None
    return replay.net_saving_eur() - replay.net_saving_eur(replay.plain_rule)


def _length(replay: Replay) -> str:
    return duration(replay.trace.end_s - int(replay.trace.time_s[0]))


def _figures(replay: Replay) -> Html:
    bill, without = replay.bill, replay.without_battery

    def money(eur: float, signed: bool = False) -> str:
        return amount(eur, replay.site.tariff.currency, signed=signed)

    best_eur = replay.net_saving_eur(replay.foresight) if replay.foresight else 0
    reach = "Against no battery"
    if best_eur > 0 and replay.net_saving_eur() >= 0:
        reach = f"{percent(replay.net_saving_eur() / best_eur)} of what perfect foresight saves"
    gain_eur = _gain_over_plain_rule_eur(replay)
    scaled = "" if round(replay.years, 2) == 1 else f"Scaled from {_length(replay)}"
    wear = f"; {money(replay.wear_eur)} of wear, not in the bill" if replay.wear_eur else ""
    return tiles(
        tile("Saving", money(replay.saving_eur()), reach),
        None
        if gain_eur is None
        else tile("Over the plain rule", money(gain_eur, True), "Store any surplus, cover any load"),
        tile("Saving a year", money(replay.saving_eur() / replay.years), scaled),
        tile("Peak", amount(bill.peak_kw, "kW"), f"{amount(without.peak_kw, 'kW')} without the battery"),
        tile(
            "Full cycles", number(replay.cycles), f"{amount(replay.discharged_kwh, 'kWh')} discharged{wear}"
        ),
    )


def _assumptions(replay: Replay) -> Html:
    site, battery, trace = replay.site, replay.site.battery, replay.trace
    period = f"{local_time(trace.time_s[0], site.zone)} to {local_time(trace.end_s, site.zone)}"
    rows = [
        (
            "Period",
            f"{period}, {percent(trace.duration_s.sum() / (trace.end_s - trace.time_s[0]))} of it measured",
        ),
        *tariff_rows(site),
        ("Battery", f"{amount(battery.capacity_kwh, 'kWh')}, {amount(battery.max_discharge_kw, 'kW')}"),
        *plant_rows(site),
    ]
    return card("Period, tariff and battery", table(["Assumption", "Value"], rows, "ll"), id_="assumptions")


def _reserve(replay: Replay) -> Html | None:
    if replay.reserve is None:
        return None
    totals, currency = replay.reserve.totals(), replay.site.tariff.currency
    figures = {
        "Blocks offered": number(totals.fcr_blocks_offered, 0),
        "Violated": number(totals.fcr_blocks_violated, 0),
        f"Revenue, {currency}": number(totals.fcr_revenue_eur, 2),
        f"Unpaid, {currency}": number(totals.fcr_unpaid_eur, 2),
        "Charged, kWh": number(totals.fcr_charged_kwh),
        "Discharged, kWh": number(totals.fcr_discharged_kwh),
    }
    return card("Frequency reserve", table(list(figures), [list(figures.values())], ""))
