"""The present: the headline with the alarms, and the tiles on money and peak."""

from gateway._site.site import Site
from gateway._tariff.peaks import peak_terms
from gateway._ui.alarms import alarm_remedy, alarm_severity, alarm_title
from gateway._ui.dashboard.wording import Wording
from gateway._ui.headline import Headline, headline_of, title_of
from gateway._ui.kit.blocks import Part, badge, bar, headline, hint, tile, tiles
from gateway._ui.kit.markup import Html, join, tag
from gateway._ui.status import Alarm, Status, seconds_of


def doing(say: Wording, status: Status, stuck_s: float | None) -> Html:
    """`stuck_s` is the age of a snapshot that is too old."""
    top, alarms = headline_of(status, say.language), list(status.alarms)
    if stuck_s is not None:
        top = Headline(say("stuck", duration=say.duration(stuck_s)), "bad")
    is_about_alarm = bool(alarms) and top.text == title_of(status, alarms[0], say.language)
    gravest = _explained(say, alarms.pop(0)) if is_about_alarm else None
    others = (
        tag(
            "li",
            badge(
                title_of(status, alarm, say.language),
                "bad" if alarm_severity(alarm.code) == "fault" else "warn",
            ),
            _explained(say, alarm),
            class_="alarm",
        )
        for alarm in alarms
    )
    facts = (
        say("shadow_mode") if status.mode == "shadow" else None,
        say("reserve_sold", kw=say.kw(status.fcr_kw)) if status.fcr_kw else None,
        say("curtailed_to", kw=say.kw(status.export_limit_kw)) if status.curtailed else None,
        say("import_signal", kw=say.kw(status.import_limit_kw))
        if status.import_limit_kw is not None
        else None,
        say("as_of", time=say.when(status.time, seconds=True)),
    )
    return headline(
        top.text,
        tag("p", top.activity) if top.activity else None,
        gravest,
        tag("ul", *others, class_="alarms") if alarms else None,
        hint(" · ".join(filter(None, facts))),
        tone=top.tone,
        id_="doing",
    )


def _explained(say: Wording, alarm: Alarm) -> Html:
    adds_nothing = alarm.message.rstrip(".") == alarm_title(alarm.code)
    detail = hint(say("since", time=say.when(alarm.since), message="" if adds_nothing else alarm.message))
    return tag("div", tag("p", alarm_remedy(alarm.code, say.language), class_="remedy"), detail)


def bill_tiles(site: Site, say: Wording, status: Status) -> Html:
    return tiles(_saving_tiles(site, say, status), _peak_tiles(site, say, status), id_="bill")


def _saving_tiles(site: Site, say: Wording, status: Status) -> Html:
    """A day can save more than its year, or less than nothing. Each such figure says why."""
    savings, period = status.savings, site.tariff.demand_period
    saved = "saved" if status.mode == "active" else "would_save"
    earlier_eur = round(savings.period_eur, 2) - round(savings.today_eur, 2)
    details = (
        [say("from_date", date=say.date(seconds_of(savings.period_start), say.zone))]
        if savings.period_start
        else []
    )
    if peak_terms(site):
        details = [say("on_the_peak", money=say.money(savings.period_demand_eur))]
    if earlier_eur < 0 and savings.today_eur > 0:
        why = "less_by_peak" if savings.period_demand_eur <= earlier_eur / 2 else "less_by_storing"
        details = [say(why, money=say.money(-earlier_eur))]
    today = say("today_is_negative" if round(savings.today_eur, 2) < 0 else "against_no_battery")
    return join(
        tile(say(f"{saved}_today"), say.money(savings.today_eur), today),
        tile(say(f"{saved}_this_{period}"), say.money(savings.period_eur), " ".join(details)),
    )


def _peak_tiles(site: Site, say: Wording, status: Status) -> Html | None:
    """A fuse alone earns no tiles: it is not about the quarter-hour."""
    peak, is_billed = status.peak, bool(peak_terms(site))
    if not is_billed and peak.limit_kw in (None, site.grid.import_limit_kw):
        return None
    drawn_kw = None if peak.quarter_kw is None else max(peak.quarter_kw, 0)
    limit, gauge = say("no_limit"), None
    if peak.limit_kw is not None:
        over = (drawn_kw or 0) > 1.01 * peak.limit_kw + 0.01
        limit = say("over_limit" if over else "within_limit", kw=say.kw(peak.limit_kw))
        part = Part(say("import"), drawn_kw or 0, "red" if over else "blue")
        gauge = bar([part], 1.15 * max(peak.limit_kw, part.value), peak.limit_kw)
    without = say("without_battery_kw", kw=say.kw(peak.without_battery_kw))
    return join(
        tile(say(f"peak_this_{site.tariff.demand_period}"), say.kw(peak.billed_kw), without)
        if is_billed
        else None,
        tile(say("this_quarter"), say.kw(drawn_kw), limit, gauge),
    )
