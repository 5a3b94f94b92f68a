"""What a reader must know about the models and prices that a replay ran on."""

from collections.abc import Sequence

import numpy as np

from gateway._core.time import DAY_S, format_time
from training._studies.replay.stretches import Stretch
from training._studies.replay.trace import Trace

CROSS_FIT_NOTE = (
    "Cross-fitted: an estimate of a trained gateway. Each stretch ran on a model and peak policy that were "
    "fitted without it, on earlier and later rows."
)
UNUSED_PRICES_NOTE = (
    "The prices were not used, because the tariff does not follow the spot price. "
    "Set [tariff] import_follows_spot or export_follows_spot to use them."
)


def borrowed_prices_note(from_s: int, until_s: int) -> str:
    return (
        f"The prices are borrowed from {format_time(from_s)} to {format_time(until_s)}, with weekdays "
        "aligned. They do not follow this load's weather, as real ones would."
    )


def days_of(stretches: Sequence[Stretch]) -> float:
    return sum(stretch.until_s - stretch.from_s for stretch in stretches) / DAY_S


def no_model_note(
    trace: Trace,
    untrained: Sequence[Stretch],
    *,
    peak_is_billed: bool,
    at_most_eur: float | None,
    cross_fit: bool,
) -> str:
    """For how long there was no model, and what that may cost. `at_most_eur` is the gap to the bound."""
    all_days = (trace.time_s[-1] + trace.duration_s[-1] - trace.time_s[0]) / DAY_S
    note = (
        f"It ran without a model for {days_of(untrained):.3g} of {all_days:.3g} days, "
        f"until {format_time(untrained[-1].until_s)}, so the saving is probably too low"
    )
    note += "." if at_most_eur is None else f", by at most {max(at_most_eur, 0):,.0f} EUR."
    highest = int(np.argmax(trace.residual_kw))
    highest_s = trace.time_s[highest]
    if peak_is_billed and any(one.from_s <= highest_s < one.until_s for one in untrained):
        note += (
            f" The highest load, {trace.residual_kw[highest]:,.0f} kW at {format_time(highest_s)}, falls in "
            "that time, and a peak that is missed is paid for its whole billing period."
        )
    if cross_fit:
        return f"{note} Give a longer power file."
    return f"{note} Give a later --from, or --cross-fit to estimate a trained gateway."
