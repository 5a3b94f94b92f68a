import csv
import json
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

import gateway
from gateway._core.errors import InputError
from gateway._hydro.cascade import HydroPlant, River, load_cascade
from gateway._hydro.optimise import plan_cascade
from gateway._hydro.output import document_of
from gateway._uplink.hydro_schedule import Publisher
from tests.support.command import gridkeel
from tests.support.rivers import DAY_PRICES, START_S, scenario, write_cascade, write_series
from tests.support.servers import free_port, require

TEMPLATE = Path(gateway.__file__).parent / "_site/templates/hydro.toml"
PRICE = "price_eur_per_mwh"


@pytest.fixture
def prices(tmp_path):
    return write_series(tmp_path / "prices.csv", PRICE, DAY_PRICES)


@pytest.fixture
def cascade(tmp_path):
    return write_cascade(tmp_path / "river.toml", {"name": 'Mühle, "alt"'}, {"name": "=1+1"})


def planned(*arguments):
    return json.loads(gridkeel("hydro", *arguments, "--json").stdout)


def test_the_csv_has_a_row_for_each_step_and_plant_and_adds_up_to_the_json(cascade, prices, tmp_path):
    out, report = tmp_path / "out.csv", tmp_path / "out.html"
    result = planned(cascade, "--prices", prices, "--inflow", 50, "--out", out, "--report", report)
    header, *rows = csv.reader(out.read_text(encoding="utf-8").splitlines())
    assert header == ["time", "plant", "turbine_m3s", "spill_m3s", "level_m", "power_mw"]
    assert [row[1] for row in rows] == ['Mühle, "alt"', "'=1+1"] * 24
    revenue_eur = sum(float(row[5]) * DAY_PRICES[i // 2] for i, row in enumerate(rows))
    assert result["revenue_eur"] == pytest.approx(revenue_eur, abs=0.02)
    assert result["revenue_eur"] > result["constant_flow_revenue_eur"]
    assert "Mühle" in report.read_text(encoding="utf-8")
    assert gridkeel("hydro", cascade, "--prices", prices, "--inflow", 50).stdout == out.read_text()


def test_the_template_plans_with_and_without_its_optional_keys(prices, tmp_path):
    assert planned(TEMPLATE, "--prices", prices, "--inflow", 120)["keeps_limits"]
    lines = TEMPLATE.read_text().splitlines()
    full = tmp_path / "full.toml"
    full.write_text(
        "\n".join(
            line.removeprefix("# ") if " = " in line or line.startswith("# [") else line for line in lines
        )
    )
    assert load_cascade(full).plants[1].weir_width_m == 40
    assert planned(full, "--prices", prices, "--inflow", 120)["keeps_limits"]


def test_inflow_and_side_streams_can_be_series_in_other_steps(prices, tmp_path):
    cascade = write_cascade(tmp_path / "river.toml", {}, {"side_inflow_m3s": "brook.csv"})
    write_series(tmp_path / "brook.csv", "inflow_m3s", [2, 4, 6, 8], step_s=6 * 3600)
    inflow = write_series(tmp_path / "inflow.csv", "inflow_m3s", [30, 50] * 48, step_s=900)
    rows = planned(cascade, "--prices", prices, "--inflow", inflow)["schedule"]
    means = [sum(row["turbine_m3s"] + row["spill_m3s"] for row in rows[i::2]) / 24 for i in (0, 1)]
    assert means == pytest.approx([40, 45])


def test_a_missed_limit_is_a_warning_beside_a_schedule(prices, tmp_path):
    cascade = write_cascade(tmp_path / "river.toml", {"min_flow_m3s": 10})
    done = gridkeel("hydro", cascade, "--prices", prices, "--inflow", 5, "--json")
    assert "P0: below end_level_m by 1.2 m at 2024-01-02T00:00:00Z" in done.stderr
    assert json.loads(done.stdout)["violations"][0]["amount"] == 1.2


def test_a_sweep_plans_each_local_day_with_each_inflow(tmp_path):
    cascade = write_cascade(tmp_path / "river.toml", timezone="Europe/Vienna")
    prices = write_series(tmp_path / "prices.csv", PRICE, DAY_PRICES * 2, start_s=START_S - 3600)
    flags = "--sweep-inflow", "20,60", "--sweep-days", "--mean-price", 20, "--out", tmp_path / "sweep.csv"
    runs = planned(cascade, "--prices", prices, *flags)["runs"]
    assert [(run["prices"], run["mean_inflow_m3s"], run["mean_price_eur_per_mwh"]) for run in runs] == [
        (day, inflow, 20) for day in ("2024-01-01", "2024-01-02") for inflow in (20, 60)
    ]
    assert runs[0]["revenue_eur_per_m3"] > runs[1]["revenue_eur_per_m3"]
    rows = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert [float(row["revenue_eur"]) for row in rows] == [run["revenue_eur"] for run in runs]


def test_a_sweep_plans_each_file(cascade, prices, tmp_path):
    other = write_series(tmp_path / "other.csv", PRICE, [5, 9, 7])
    done = gridkeel("hydro", cascade, "--prices", prices, "--prices", other, "--sweep-files", "--inflow", 50)
    assert [line.split()[0] for line in done.stdout.splitlines()] == ["prices", str(prices), str(other)]


def test_without_prices_the_feed_is_asked(cascade):
    class Service(BaseHTTPRequestHandler):
        def do_GET(self):
            times = [START_S + 3600 * hour for hour in range(24)]
            self.send_response(200)
            self.end_headers()
            self.wfile.write(
                json.dumps({"unix_seconds": times, "price": DAY_PRICES, "unit": "EUR / MWh"}).encode()
            )

    with HTTPServer(("127.0.0.1", 0), Service) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        feed = f'source = "energy-charts"\nbidding_zone = "AT"\nurl = "http://127.0.0.1:{server.server_port}"'
        cascade.write_text(f"{cascade.read_text()}[feeds.prices]\n{feed}\n")
        try:
            result = planned(cascade, "--inflow", 50, "--from", "2024-01-01T06:00")
        finally:
            server.shutdown()
    assert (result["from_time"], result["until_time"]) == ("2024-01-01T06:00:00Z", "2024-01-02T00:00:00Z")


def test_a_control_system_that_connects_later_gets_the_schedule(cascade, prices, broker):
    result = planned(cascade, "--prices", prices, "--inflow", 50, "--publish", broker.url)
    listen = ["-h", "127.0.0.1", "-p", str(broker.port), "-t", "gridkeel/test/hydro", "-C", "1", "-W", "60"]
    assert json.loads(subprocess.check_output([require("mosquitto_sub"), *listen])) == result


def test_publishing_to_no_broker_fails():
    with pytest.raises(ConnectionError):
        Publisher(f"mqtt://127.0.0.1:{free_port()}", "test", None).send(
            document_of(plan_cascade(scenario())), 0.3
        )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "--inflow"),
        (["--inflow", "-5"], "between 0 and"),
        (["--inflow", "nan"], "between 0 and"),
        (["--inflow", "12,5"], "no number and no file"),
        (["--inflow", "short.csv"], "no inflow for 2024-01-01T03:00:00Z"),
        (["--inflow", 5, "--from", "2030-01-01"], "no prices in the range"),
        (["--inflow", 5, "--prices", "later.csv"], "no price for 2024-01-02T00:00:00Z"),
        (["--inflow", 5, "--out", "nowhere/out.csv"], "nowhere/out.csv"),
        (["--inflow", 5, "--publish", "http://127.0.0.1"], "mqtt://"),
        (["--inflow", 5, "--topic", "a"], "--publish"),
        (["--sweep-inflow", "5,6", "--report", "r.html"], "one schedule"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cascade, prices, tmp_path, flags, cause):
    write_series(tmp_path / "short.csv", "inflow_m3s", [5, 5, 5])
    write_series(tmp_path / "later.csv", PRICE, DAY_PRICES, start_s=START_S + 2 * 86400)
    assert cause in gridkeel("hydro", cascade, "--prices", prices, *flags, code=2, cwd=tmp_path).stderr


@pytest.mark.parametrize("topic", ["", "a/#", "a/+/b", "$SYS/x", "a\nb"])
def test_a_topic_must_be_one_topic(topic):
    with pytest.raises(InputError, match="--topic"):
        Publisher(f"mqtt://127.0.0.1:{free_port()}", "test", topic)


def test_too_large_a_plan_is_refused(tmp_path):
    cascade = write_cascade(tmp_path / "river.toml", *[{}] * 20)
    prices = write_series(tmp_path / "prices.csv", PRICE, DAY_PRICES * 70)
    assert "--sweep-days" in gridkeel("hydro", cascade, "--prices", prices, "--inflow", 5, code=2).stderr


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"name": "P0"}, "2 plants have the name"),
        ({"area_m2": 0}, "area_m2"),
        ({"min_level_m": 490}, "min_level_m must not be above"),
        ({"end_level_m": 490}, "end_level_m must lie"),
        ({"max_level_m": 490}, "weir_width_m"),
        ({"min_tailwater_level_m": 485}, "above min_tailwater_level_m"),
        ({"start_level_m": 505}, "from upstream down"),
        ({"curve_m3s": [1, 2]}, "differ in length"),
        ({"min_flow_m3s": 9, "max_river_m3s": 8}, "exceed max_river_m3s"),
        ({"travel_minute": 5}, "travel_minute"),
    ],
)
def test_a_bad_cascade_file_is_refused_with_its_key(tmp_path, keys, cause):
    with pytest.raises(InputError, match=rf"(?s)river\.toml.*{cause}"):
        load_cascade(write_cascade(tmp_path / "river.toml", {}, keys))


def test_a_newer_cascade_file_is_refused(cascade):
    cascade.write_text("version = 2\n" + cascade.read_text())
    with pytest.raises(InputError, match="version"):
        load_cascade(cascade)


def test_every_key_is_documented():
    page = (Path(__file__).parents[3] / "docs/hydro.md").read_text()
    assert [
        key for key in River.__struct_fields__ + HydroPlant.__struct_fields__ if f"`{key}`" not in page
    ] == []
