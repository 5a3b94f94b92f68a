"""Bills side by side."""

from collections.abc import Mapping

from gateway._tariff.bill import Bill
from gateway._ui.kit.blocks import Part, bar, card, table
from gateway._ui.kit.markup import Html, tag
from gateway._ui.kit.words import number
from training._studies.replay.report.timeline import WITHOUT
from training._studies.replay.run import Replay


def bill_card(replay: Replay, bills: Mapping[str, Bill]) -> Html:
    """Each of `bills` beside the replay's bill without a battery."""
    best_eur = max(replay.net_saving_eur(bill) for bill in bills.values())
    has_wear = any(replay.net_saving_eur(bill) != replay.saving_eur(bill) for bill in bills.values())
    rows = []
    for name, bill in {WITHOUT: replay.without_battery, **bills}.items():
        saving_eur, net_eur = replay.saving_eur(bill), replay.net_saving_eur(bill)
        gauge = None if name == WITHOUT else bar([Part("Saving", net_eur, "green")], best_eur)
        sums_eur = (bill.purchase_eur, bill.demand_eur, -bill.feed_in_eur, bill.total_eur, saving_eur)
        rows.append(
            [
                tag("div", name, gauge),
                number(bill.peak_kw),
                *(number(eur, 2) for eur in sums_eur),
                number(replay.saving_percent(bill), 1),
                *([number(net_eur, 2)] if has_wear else []),
            ]
        )
    header = ["Case", "Peak, kW", "Purchases", "Demand charge", "Feed-in", "Total", "Saving", "Saving, %"]
    header += ["Less wear"] if has_wear else []
    currency, standing_eur = replay.site.tariff.currency, replay.without_battery.standing_eur
    lead = f"In {currency}; income is negative. The % is of purchases plus demand charge with no battery."
    if standing_eur:
        lead += f" Each total includes a standing charge of {number(standing_eur, 2)}."
    return card("The bill", table(header, rows), lead=lead)
