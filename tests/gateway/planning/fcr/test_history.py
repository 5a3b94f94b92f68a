import csv
import io
import json

import pytest
from msgspec.structs import replace

from gateway._control.ledger import StepRecord
from gateway._core.clock import Clock
from gateway._planning.fcr.commitments import Commitments
from gateway._planning.fcr.history import report_blocks
from gateway._site.control import Control
from gateway._store.recorder import Recorder
from tests.support.command import gridkeel
from tests.support.reserve import NOON, reserve_site
from tests.support.sites import factory, write_site

SITE = replace(reserve_site(), control=Control(mode="active"))


def record(state, site=SITE, seconds=range(120), follows=True, **last):
    """Frequency falls by 100 mHz at second 10, and the battery answers two steps later."""
    Commitments(site, state, NOON)
    recorder = Recorder(site, state, Clock(), lambda: False)
    recorder.start()
    for second in seconds:
        response_kw = 400.0 * (second >= 10)
        step = StepRecord(
            time_s=NOON + second,
            decided_s=NOON + second,
            duration_s=1,
            grid_kw=0,
            battery_kw=-50 + 400.0 * (follows and second >= 12),
            setpoint_kw=response_kw - 50,
            grid_with_setpoint_kw=0,
            energy_kwh=500,
            reason="frequency_reserve",
            frequency_hz=49.9 if response_kw else 50.0,
            fcr_kw=800,
            fcr_response_kw=response_kw,
        )
        recorder.add_step(replace(step, **last) if second == seconds[-1] else step)
    recorder.stop()


def test_the_command_reports_measured_delivery(tmp_path):
    record(tmp_path)
    command = "blocks", write_site(SITE, tmp_path / "site.toml"), "--state", tmp_path
    report = json.loads(gridkeel(*command, "--json", "--records", tmp_path / "steps.csv").stdout)
    (block,) = report["blocks"]
    assert (report["evidence"], block["violated"], block["within_tolerance"]) == ("measured", False, 1)
    assert block["discharged_kwh"] == pytest.approx(109 * 400 / 3600, abs=1e-3)
    assert len(report["ahead"]) == 8
    assert {row["baseline_kw"] for row in csv.DictReader((tmp_path / "steps.csv").open())} == {"-50.0"}
    (row,) = csv.DictReader(io.StringIO(gridkeel(*command, "--csv").stdout))
    assert (row["product"], row["violated"]) == ("NEGPOS_12_16", "0")
    assert "kept" in gridkeel(*command).stdout


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"follows": False}, "battery did not follow"),
        ({"frequency_hz": None}, "no frequency"),
        ({"reason": "curtailed", "fcr_violation": True}, "curtailed"),
        ({"seconds": [*range(20), *range(60, 90)]}, "no record"),
    ],
)
def test_a_violation_has_its_cause(tmp_path, fault, cause):
    record(tmp_path, **fault)
    (block,) = report_blocks(SITE, tmp_path, None, None).blocks
    assert (block.cause, block.revenue_eur) == (cause, 0)


def test_one_odd_reading_is_no_violation(tmp_path):
    record(tmp_path, battery_kw=0)
    assert not report_blocks(SITE, tmp_path, None, None).blocks[0].violated


def test_shadow_mode_is_no_evidence(tmp_path):
    record(tmp_path, reserve_site(), follows=False)
    done = gridkeel("blocks", write_site(reserve_site(), tmp_path / "site.toml"), "--state", tmp_path)
    assert "nothing was delivered" in done.stderr and "kept" in done.stdout


def test_a_site_without_reserve_is_refused(tmp_path):
    done = gridkeel("blocks", write_site(factory(), tmp_path / "site.toml"), "--state", tmp_path, code=2)
    assert "no [fcr] section" in done.stderr
