"""The bill by day, month and year, with and without the battery."""

from collections.abc import Callable, Sequence
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from gateway._site.site import Site
from gateway._store.bills import Bill, Span
from gateway._tariff.peaks import peak_terms
from gateway._ui.dashboard.wording import Wording
from gateway._ui.kit.blocks import hint, table
from gateway._ui.kit.chart import Bars, Chart, figure, rounded
from gateway._ui.kit.markup import Html, join, tag

SPANS: tuple[Span, ...] = ("day", "month", "year")
_GAP_SHARE = 0.02  # A span that lacks more of its time than this says so.


def history_start_s(span: Span, now_s: float, zone: ZoneInfo) -> float:
    """31 days, 13 months, so that last year's stands beside this one, or 10 years."""
    today = datetime.fromtimestamp(now_s, zone).date()
    first = {
        "day": today - timedelta(days=30),
        "month": today.replace(year=today.year - 1, day=1),
        "year": today.replace(year=today.year - 9, month=1, day=1),
    }[span]
    return datetime.combine(first, time(), zone).timestamp()


def history(site: Site, say: Wording, span: Span, bills: Sequence[Bill]) -> Html:
    """In shadow mode the saving is the simulated battery's, and the bill is the real one."""
    is_shadow = site.control.mode == "shadow"
    saved = say("would_save" if is_shadow else "saved")

    def saving_eur(bill: Bill) -> float:
        return bill.saving_simulated_eur if is_shadow else bill.saving_eur

    chart = Chart(
        categories=[_name(say, span, bill, short=True) for bill in bills],
        y_label=saved,
        unit=say.currency,
        bars=[Bars(saved, rounded(map(saving_eur, bills), 2), "green")],
        height=200,
    )
    columns: dict[str, Callable[[Bill], str]] = {
        say(span): lambda bill: _name(say, span, bill) + " *" * _has_gaps(bill),
        say("import"): lambda bill: say.amount(bill.import_kwh, "kWh"),
        say("export"): lambda bill: say.amount(bill.export_kwh, "kWh"),
    }
    if peak_terms(site):
        columns[say("peak")] = lambda bill: say.kw(bill.peak_kw)
        columns[say("demand_charge")] = lambda bill: say.money(bill.demand_eur)
    columns[say("bill")] = lambda bill: say.money(bill.total_eur)
    if not is_shadow:
        columns[say("without_battery")] = lambda bill: say.money(bill.total_without_battery_eur)
    columns[saved] = lambda bill: say.money(saving_eur(bill))
    rows = [[cell(bill) for cell in columns.values()] for bill in reversed(bills)]
    footnotes = (
        say("has_gaps") if any(map(_has_gaps, bills)) else None,
        say("negative_bill") if any((bill.total_eur or 0) < 0 for bill in bills) else None,
        say("negative_saving") if any(round(saving_eur(bill), 2) < 0 for bill in bills) else None,
        say("reserve_left_out") if site.fcr else None,
    )
    return join(
        figure(f"{span}-chart", chart, say("no_history")),
        tag(
            "div",
            table(list(columns), rows) if rows else None,
            *map(hint, filter(None, footnotes)),
            id=f"{span}-table",
        ),
    )


def _has_gaps(bill: Bill) -> bool:
    """The running quarter-hour counts as whole, and is no gap."""
    length_s = bill.until_s - bill.from_s
    return bill.unpriced_s > 0 or length_s - bill.measured_s > max(_GAP_SHARE * length_s, 1800)


def _name(say: Wording, span: Span, bill: Bill, short: bool = False) -> str:
    start = datetime.fromtimestamp(bill.from_s, say.zone)
    month = say("months").split()[start.month - 1]
    if span == "day":
        return say("day_and_month", day=start.day, month=month) if short else say.date(bill.from_s, say.zone)
    return f"{month} {start.year}" if span == "month" else str(start.year)
