"""The report of several strategies on one site."""

from collections.abc import Mapping
from pathlib import Path

from gateway._ui.kit.blocks import COLOURS, card, headline, hint, notes, table
from gateway._ui.kit.page import build_page, write_page
from gateway._ui.kit.words import amount, local_range
from training._studies.replay.report.page import saving_words
from training._studies.replay.report.peaks import peaks_card
from training._studies.replay.report.shape import density_card, duration_card
from training._studies.replay.report.standings import bill_card
from training._studies.replay.report.terms import tariff_rows
from training._studies.replay.report.timeline import timeline_card
from training._studies.replay.report.trajectory import Trajectory
from training._studies.replay.run import Replay


def write_compare_report(replays: Mapping[str, Replay], path: Path) -> None:
    """Write replays of the same rows, by strategy name, as one self-contained page; the best comes first."""
    ranked = sorted(replays, key=lambda name: -replays[name].net_saving_eur())
    best, site = replays[ranked[0]], replays[ranked[0]].site
    trajectories = [
        Trajectory(name, COLOURS[i % len(COLOURS)], replays[name].trace) for i, name in enumerate(ranked)
    ]
    bills = {name: replays[name].bill for name in ranked}
    if foresight := next((replay.foresight for replay in replays.values() if replay.foresight), None):
        bills["Perfect foresight, the bound"] = foresight
    flattest = min(ranked, key=lambda name: round(bills[name].peak_kw, 2))
    peak = (
        f"The lowest peak is {amount(bills[flattest].peak_kw, 'kW')}, under {flattest}; "
        f"without a battery it is {amount(best.without_battery.peak_kw, 'kW')}. Simulated on recorded power."
    )
    page = build_page(
        "comparison",
        site.name,
        local_range(trajectories[0].start_s, trajectories[0].end_s, site.zone),
        headline(
            f"The best strategy, {ranked[0]}, {saving_words(best)}.",
            hint(peak),
            notes(list(dict.fromkeys(note for replay in replays.values() for note in replay.notes))),
            tone="good" if best.saving_eur() > 0 else "warn",
        ),
        bill_card(best, bills),
        timeline_card(site, trajectories),
        peaks_card(site, trajectories[0], f"The worst peaks under {ranked[0]}"),
        duration_card(trajectories),
        density_card(site, trajectories),
        card("The tariff", table(["Term", "Price"], tariff_rows(site), "ll")),
    )
    write_page(path, page)
