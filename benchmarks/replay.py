"""A year's replay and a year's sizing, each beside a replay in release 1.0, on the shipped samples.

    python -m benchmarks.replay [--release FOLDER] [wind-farm] [size]

Without --release it takes the source of 1.0 from this repository's history. Nothing is served from a cache.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

RELEASE_COMMIT = "8398f5f"
LEAST_SPEED_UP, MOST_REPLAYS = 2.0, 3.0
_ROOT = Path(__file__).parent.parent
_GRIDKEEL = Path(sys.executable).with_name("gridkeel")


@dataclass(frozen=True)
class Timed:
    seconds: float
    cpu_seconds: float  # With the workers'.
    output: str

    @property
    def result(self) -> Any:
        return json.loads(self.output)

    def __str__(self) -> str:
        return f"{self.seconds:.0f} s, {self.cpu_seconds:.0f} s of CPU"


def run(command: str, folder: Path, source: Path) -> Timed:
    environment = {name: value for name, value in os.environ.items() if name != "GRIDKEEL_CACHE"}
    started_s, before_s = time.perf_counter(), _children_cpu_s()
    done = subprocess.run(
        [_GRIDKEEL, *command.split()],
        cwd=folder,
        env=environment | {"PYTHONPATH": str(source.absolute())},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return Timed(time.perf_counter() - started_s, _children_cpu_s() - before_s, done.stdout)


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def wind_farm(folder: Path, release: Path) -> bool:
    run("sample wind-farm --out .", folder, release)  # Its site file is one that both can read.
    command = "replay wind-farm.toml --power power.csv --weather weather.csv --from 2015-01-01 --json"
    old, new = run(command, folder, release), run(command, folder, _ROOT)
    print(f"Wind farm, 1.0: {old}; it saves {old.result['saving_eur']:,.0f} EUR")
    print(f"Wind farm, now: {new}; it saves {new.result['saving_eur']:,.0f} EUR")
    print(f"{old.seconds / new.seconds:.2f} times as fast (needed: {LEAST_SPEED_UP:g})")
    return old.seconds >= LEAST_SPEED_UP * new.seconds


def size(folder: Path, release: Path) -> bool:
    run("sample factory --out .", folder, release)
    old = run("replay factory.toml --power power.csv --from 2025-01-01 --json", folder, release)
    sizes = "--battery-kwh 50,100,150,200,300,400 --hours 1,2 --cost-eur-per-kwh 300"
    new = run(f"size factory.toml --power power.csv {sizes} --json", folder, _ROOT)
    print(f"Factory, one replay in 1.0: {old}")
    print(f"Factory, {len(new.result['candidates'])} candidates on {os.cpu_count()} cores: {new}")
    print(f"{new.seconds / old.seconds:.2f} times as long (allowed: {MOST_REPLAYS:g})")
    return new.seconds <= MOST_REPLAYS * old.seconds


def unpack_release(folder: Path) -> Path:
    archive = subprocess.run(["git", "-C", _ROOT, "archive", RELEASE_COMMIT], stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit("This copy lacks the history of release 1.0. Give its source with --release.")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def main() -> None:
    parts = {"wind-farm": wind_farm, "size": size}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="a folder with the source of release 1.0")
    parser.add_argument("names", nargs="*", metavar="PART", help="wind-farm or size; by default both")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    with tempfile.TemporaryDirectory() as scratch:
        release = arguments.release or unpack_release(Path(tempfile.mkdtemp(dir=scratch)))
        met = [parts[name](Path(tempfile.mkdtemp(dir=scratch)), release) for name in arguments.names or parts]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
