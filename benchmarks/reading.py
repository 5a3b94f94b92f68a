"""How fast and in how much memory tables are read: `python -m benchmarks.reading`.

Each file is read by a fresh process. Time is CPU time; memory is the rise of peak resident memory.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from gateway._core.time import format_time

YEAR_ROWS = 525_600
START_S = 1_420_070_400
MOST_YEAR_S = 3.0
MOST_MSCONS_S = 6.0  # Its parser goes through a file character by character.
MOST_GROWTH = 12.0
_BERLIN = ZoneInfo("Europe/Berlin")
_CHILD = """
import re, sys, time
from gateway._site.files import Reading
from gateway._importer.read import read_table
def peak_mb():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
before_mb, before_s = peak_mb(), time.process_time()
reading = Reading(timezone="Europe/Berlin")
tables = [read_table(path, path.rpartition(".")[2], reading=reading) for path in sys.argv[1:]]
print(sum(map(len, tables)), time.process_time() - before_s, peak_mb() - before_mb)
"""


def clean(header: str, rows: int, step_s: int, level: int = 0) -> Iterator[str]:
    yield f"time,{header}\n"
    for row in range(rows):
        cell = f",{level + row * 7919 % 1000 / 1000}"
        yield format_time(START_S + step_s * row) + cell * (header.count(",") + 1) + "\n"


def clean_minutes(rows: int) -> Iterator[str]:
    return clean("load_kw,pv_kw", rows, 60)


def portal_minutes(rows: int) -> Iterator[str]:
    """Split local times through the clock changes, decimal commas, and energy for each interval."""
    yield "Lastgang\n\nDatum;Uhrzeit;Bezug (kWh);Status\n"
    for row in range(rows):
        local = datetime.fromtimestamp(START_S + 60 * row, _BERLIN)
        yield f"{local:%d.%m.%Y;%H:%M};{row * 37 % 97},{row * 7919 % 100};W\n"


def register_rows(rows: int) -> Iterator[str]:
    """Two rows for each quarter-hour, one for each direction, whose labels change with the tariff."""
    yield "Van;Tot;EAN;Register;Volume;Eenheid\n"
    for row in range(rows):
        start, end = (datetime.fromtimestamp(START_S + 900 * (row + edge), _BERLIN) for edge in (0, 1))
        for direction in ("Afname", "Injectie"):
            register = f"{direction} {'Dag' if 7 <= start.hour < 22 else 'Nacht'}"
            yield f"{start:%d-%m-%Y %H:%M};{end:%d-%m-%Y %H:%M};541;{register};0,{row * 7919 % 997};kWh\n"


def mscons(rows: int) -> Iterator[str]:
    yield "UNA:+,? 'UNH+1+MSCONS:D:04B:UN:2.4c'LOC+172+DE01'LIN+1'PIA+5+1-1?:1.29.0:SRW'"
    for row in range(rows):
        yield f"QTY+220:0,{row * 7919 % 997}'"
        for edge in (0, 1):
            moment = datetime.fromtimestamp(START_S + 900 * (row + edge), UTC)
            yield f"DTM+{163 + edge}:{moment:%Y%m%d%H%M}?+00:303'"
    yield f"UNT+{3 * rows + 5}+1'"


def measure(folder: Path, **files: Iterator[str]) -> tuple[int, float, float]:
    """Rows, seconds and megabytes: the best of three runs. Each keyword is a kind of table."""
    paths = [folder / f"table.{kind}" for kind in files]
    for path, lines in zip(paths, files.values(), strict=True):
        with path.open("w") as file:
            file.writelines(lines)
    command = [sys.executable, "-c", _CHILD, *map(str, paths)]
    runs = [subprocess.check_output(command, text=True).split() for _ in range(3)]
    return int(runs[0][0]), min(float(run[1]) for run in runs), min(float(run[2]) for run in runs)


def show(name: str, rows: int, time_s: float, memory_mb: float) -> None:
    print(f"{name:44}{rows:>11,} rows {time_s:7.2f} s {memory_mb:7.1f} MB", flush=True)


def scales(
    folder: Path,
    name: str,
    write: Callable[[int], Iterator[str]],
    rows: int = YEAR_ROWS,
    most_s: float = MOST_YEAR_S,
) -> bool:
    year, decade = (measure(folder, power=write(years * rows)) for years in (1, 10))
    show(f"{name}, a year at {YEAR_ROWS // rows} min", *year)
    show(f"{name}, ten years", *decade)
    growth = decade[1] / year[1], decade[2] / year[2]
    print(f"  ten times the rows: {growth[0]:.1f} times the time, {growth[1]:.1f} times the memory")
    return decade[0] == 10 * year[0] == 10 * rows and year[1] <= most_s and max(growth) <= MOST_GROWTH


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        weather = clean("wind_100m_mps,wind_100m_deg,temperature_c", 17_520, 3600)
        show(
            "a plan's two years of weather and power",
            *measure(folder, weather=weather, power=clean("residual_kw", 105_120, 600)),
        )
        show("a week of frequency at 1 s", *measure(folder, frequency=clean("frequency_hz", 604_800, 1, 50)))
        met = [scales(folder, "clean", clean_minutes), scales(folder, "portal export", portal_minutes)]
        met.append(scales(folder, "registers in rows", register_rows, YEAR_ROWS // 15))
        met.append(scales(folder, "MSCONS", mscons, YEAR_ROWS // 15, MOST_MSCONS_S))
    most = f"{MOST_YEAR_S:g} s (MSCONS: {MOST_MSCONS_S:g} s)"
    print(f"{'Met' if all(met) else 'MISSED'}: a year in {most}, growth to {MOST_GROWTH:g} times.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
