"""The report of one replay."""

from pathlib import Path

from gateway._ui.kit.blocks import Tone, card, headline, hint, table, tile, tiles
from gateway._ui.kit.markup import Html
from gateway._ui.kit.page import build_page, write_page
from gateway._ui.kit.words import amount, local_range, number
from training._studies.replay.report.peaks import peaks_card
from training._studies.replay.report.shape import density_card, duration_card
from training._studies.replay.report.standings import bill_card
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
    )
    write_page(path, page)


def saving_words(replay: Replay) -> str:
    """Such as "saves 12.00 EUR, 34 % of the supply cost"."""
    saving_eur, percent = replay.saving_eur(), replay.saving_percent()
    words = f"{'saves' if saving_eur > -0.005 else 'loses'} {amount(abs(saving_eur), 'EUR', 2)}"
    return words if percent is None else f"{words}, {amount(abs(percent), '%', 1)} of the supply cost"


def _verdict(replay: Replay) -> Html:
    site = replay.site
    battery = f"{amount(site.battery.capacity_kwh, 'kWh')} and {amount(site.battery.max_discharge_kw, 'kW')}"
    detail = (
        f"Simulated on recorded power, with a battery of {battery} and the {site.planning.strategy} strategy."
    )
    if replay.reserve:
        detail += " Frequency reserve is counted apart, below."
    tone: Tone = "good" if replay.saving_eur() > 0 else "warn"
    return headline(f"The battery {saving_words(replay)}.", hint(detail), tone=tone)


def _figures(replay: Replay) -> Html:
    bill, without, battery = replay.bill, replay.without_battery, replay.site.battery
    best_eur = replay.saving_eur(replay.foresight) if replay.foresight else 0
    reach = "Against no battery"
    if best_eur > 0 and replay.saving_eur() >= 0:
        reach = f"{amount(100 * replay.saving_eur() / best_eur, '%', 0)} of what perfect foresight saves"
    cycles = replay.discharged_kwh / battery.discharge_efficiency / battery.capacity_kwh
    wear_eur = replay.discharged_kwh * battery.wear_eur_per_kwh
    wear = f"; {amount(wear_eur, 'EUR')} of wear, not in the bill" if wear_eur else ""
    return tiles(
        tile("Saving", amount(replay.saving_eur(), "EUR"), reach),
        tile("Peak", amount(bill.peak_kw, "kW"), f"{amount(without.peak_kw, 'kW')} without the battery"),
        tile(
            "Purchases",
            amount(bill.purchase_eur, "EUR"),
            f"{amount(without.purchase_eur, 'EUR')} without the battery",
        ),
        tile("Full cycles", number(cycles), f"{amount(replay.discharged_kwh, 'kWh')} discharged{wear}"),
    )


def _reserve(replay: Replay) -> Html | None:
    if replay.reserve is None:
        return None
    totals = replay.reserve.totals()
    figures = {
        "Blocks offered": number(totals.fcr_blocks_offered, 0),
        "Violated": number(totals.fcr_blocks_violated, 0),
        "Revenue, EUR": number(totals.fcr_revenue_eur, 2),
        "Unpaid, EUR": number(totals.fcr_unpaid_eur, 2),
        "Charged, kWh": number(totals.fcr_charged_kwh),
        "Discharged, kWh": number(totals.fcr_discharged_kwh),
    }
    return card("Frequency reserve", table(list(figures), [list(figures.values())], ""))
