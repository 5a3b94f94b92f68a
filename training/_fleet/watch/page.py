"""The fleet's page: every site on a line, worst first."""

import time
from collections.abc import Sequence
from pathlib import Path

from gateway._core.errors import InputError
from gateway._core.text import read_secret
from gateway._site.web import split_address
from gateway._ui.alarms import alarm_remedy, alarm_title
from gateway._ui.kit.blocks import badge, card, empty, headline, table, tile, tiles
from gateway._ui.kit.markup import Html, join, tag
from gateway._ui.kit.page import build_page
from gateway._ui.kit.phrases import Phrasebook
from gateway._ui.status import Alarm
from gateway._ui.web.server import HTML, PageServer
from training._fleet.watch.settings import HostWeb
from training._fleet.watch.standing import SiteStanding, read_standings

_WORDS = Path(__file__).with_suffix(".toml")
_ROWS_IN_A_TABLE = 25  # One table of a thousand rows takes a browser most of a second to lay out.


def serve_fleet(settings: HostWeb, folder: Path, database: Path, silent_min: float) -> PageServer:
    """Start serving. Raises InputError if the address cannot be had or the password cannot be read."""
    say = Phrasebook(_WORDS, settings.language)
    frame = build_page(
        "host",
        say("fleet"),
        say("worst_first"),
        tag("div", empty(say("loading")), id="fleet"),
        tag("div", hidden=True, data_poll="part/fleet", data_every_s=10),
        live=True,
        language=settings.language,
        styles=[Path(__file__).with_suffix(".css")],
    )

    def fleet(_query: object) -> Html:
        now_s = time.time()
        return fleet_view(say, read_standings(database, now_s, silent_min), now_s)

    password = read_secret(folder / settings.password_file, "[web] password_file")
    server = PageServer(frame, {"/part/fleet": (HTML, fleet)}, password)
    try:
        server.start(*split_address(settings.listen))
    except OSError as error:
        raise InputError(
            f'[web] listen = "{settings.listen}": {error.strerror}. Choose another address or port.'
        ) from None
    return server


def fleet_view(say: Phrasebook, standings: Sequence[SiteStanding], now_s: float) -> Html:
    if not standings:
        return tag("div", empty(say("no_sites")), id="fleet")
    gravest = [each.alarms[0].severity for each in standings if each.alarms]
    faults, warnings, count = gravest.count("fault"), gravest.count("warning"), len(standings)
    if faults:
        verdict = headline(
            say("with_faults", count=say.number(faults, 0), all=say.number(count, 0)), tone="bad"
        )
    else:
        verdict = headline(say("no_faults"), tone="warn" if warnings else "good")
    # What a simulated battery would save is no saving, and a silent site's "today" may be long ago.
    working = [each.condition for each in standings if each.condition.mode != "shadow" and not each.is_silent]
    today: dict[str, float] = {}
    for each in working:
        today[each.currency] = today.get(each.currency, 0.0) + (each.saving_today_eur or 0.0)
    figures = tiles(
        tile(
            say("faults"),
            say.number(faults, 0),
            say("of_them_silent", count=sum(e.is_silent for e in standings)),
        ),
        tile(say("warnings"), say.number(warnings, 0), say("still_working")),
        tile(say("sound"), say.number(count - faults - warnings, 0), say("no_alarm")),
        tile(
            say("today"),
            " + ".join(say.amount(total, currency) for currency, total in today.items()) or say.number(None),
            say("today_covers"),
        ),
    )
    header = [say(key) for key in ("site", "state", "mode", "soc", "today", "period", "heard")]
    rows = [_row(say, each, now_s) for each in standings]
    tables = (
        table(header, rows[start : start + _ROWS_IN_A_TABLE], "lll")
        for start in range(0, count, _ROWS_IN_A_TABLE)
    )
    return tag("div", verdict, figures, card(say("sites"), *tables), id="fleet", class_="rows")


def _row(say: Phrasebook, standing: SiteStanding, now_s: float) -> list[str]:
    condition, is_current = standing.condition, not standing.is_silent
    mode = f"mode_{condition.mode}"
    return [
        standing.site,
        join(*(_alarm(say, alarm) for alarm in standing.alarms)) or badge(say("sound"), "good"),
        say(mode) if mode in say else condition.mode,
        say.percent(condition.soc if is_current else None),
        say.amount(condition.saving_today_eur if is_current else None, condition.currency, 2),
        say.amount(condition.saving_period_eur, condition.currency, 2),
        say("ago", duration=say.duration(now_s - standing.contact_s)) if standing.contact_s else say("never"),
    ]


def _alarm(say: Phrasebook, alarm: Alarm) -> Html:
    title = badge(alarm_title(alarm.code, say.language), "bad" if alarm.severity == "fault" else "warn")
    cause = None if alarm.code == "silent" else f"{alarm.message} "  # The last column says since when.
    detail = tag("p", cause, alarm_remedy(alarm.code, say.language), class_="hint")
    return tag("div", title, detail, class_="alarm")
