"""What the commands say of a release's files."""

import csv
import json

from click.testing import CliRunner

from gateway._cli.main import cli

KINDS = ("steps", "quarters", "events", "plans", "forecasts", "weather", "prices")


def output(*arguments):
    done = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def readings(folder):
    found = {}
    for name, where in (("gateway", ("--state", folder / "state")), ("host", ("--db", folder / "fleet.db"))):
        for flag, kind in (*(("--kind", kind) for kind in KINDS), ("--bill", "day")):
            found[f"{name} {kind}"] = json.loads(output("log", *where, flag, kind, "--json"))["rows"]
    weather = folder / "weather.csv"
    start = weather.read_text().splitlines()[1].split(",")[0]
    model = ("--model", folder / "site.model", "--weather", weather, "--from", start)
    found["forecast"] = [
        {name: cell if name == "time" else float(cell) for name, cell in row.items()}
        for row in csv.DictReader(output("forecast", folder / "site.toml", *model).splitlines())
    ]
    return found
