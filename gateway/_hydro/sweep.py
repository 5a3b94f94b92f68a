"""Many plans side by side: each set of prices with each inflow, all from the same start levels."""

from collections.abc import Callable, Sequence
from itertools import product

from msgspec.structs import asdict
from tqdm import tqdm

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._hydro.inputs import Inflow
from gateway._hydro.optimise import plan_cascade
from gateway._hydro.output import Totals, to_csv, totals_of
from gateway._hydro.river import Scenario

MAX_RUNS = 5000


class Run(Totals, frozen=True):
    prices: str  # The file, or the local day.


def sweep(
    prices: dict[str, Table], inflows: Sequence[Inflow], scenario_of: Callable[[Table, str, Inflow], Scenario]
) -> list[Run]:
    if len(prices) * len(inflows) > MAX_RUNS:
        raise InputError(
            f"The sweep has {len(prices) * len(inflows):,} runs, and {MAX_RUNS:,} are the most. "
            "Give fewer inflows, or narrow the range with --from and --until."
        )
    cases = list(product(prices, inflows))
    for name, inflow in cases:  # Bad input shows before the first solve, not after the last.
        scenario_of(prices[name], name, inflow)
    return [
        Run(**asdict(totals_of(plan_cascade(scenario_of(prices[name], name, inflow)))), prices=name)
        for name, inflow in tqdm(cases, unit="plan", delay=1, leave=False, disable=None)
    ]


def sweep_csv(runs: Sequence[Run]) -> str:
    figures = [name for name in Totals.__struct_fields__ if name not in ("keeps_limits", "violations")]
    rows = (
        [run.prices, *(getattr(run, name) for name in figures), "; ".join(map(str, run.violations))]
        for run in runs
    )
    return to_csv(["prices", *figures, "violations"], rows)
