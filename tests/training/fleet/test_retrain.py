import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import DAY_S
from gateway._forecast.model import load_model
from gateway._importer.write import write_table
from tests.support.command import gridkeel
from tests.support.hosts import add_site, report_model
from tests.support.models import START_S, wind_history
from tests.support.pushing import Box, sha256
from tests.support.servers import free_port
from tests.support.sites import wind_farm, write_site
from training._fleet.challenge import is_better
from training._fleet.push import PushError
from training._fleet.registry import KEPT_MODELS, ModelRegistry
from training._fleet.retrain import Retraining, retrain_sites
from training._model.fit.train import train_model

POWER, WEATHER = wind_history(days=28)
TEST_FROM_S = START_S + 21 * DAY_S
SMALL = {"trees": 8}


def outdated_model():
    """From when half the turbines stood."""
    halved = Table(POWER.time_s, POWER.duration_s, {"residual_kw": POWER["residual_kw"] / 2})
    return train_model(wind_farm(forecast=SMALL), halved, WEATHER, TEST_FROM_S)


class Host:
    def __init__(self, folder):
        self.folder, self.database, self.models = folder, folder / "host.db", folder / "models"
        self.models.mkdir()
        self.files, self.pushed = [], []

    def add(self, name, active=None, power=POWER, weather=WEATHER):
        site = wind_farm(site={"name": name}, forecast=SMALL)
        self.files.append(write_site(site, self.folder / f"site{len(self.files)}.toml"))
        add_site(self.database, name, power, weather, model_sha256=active and sha256(active))
        if active:
            (self.models / f"{len(self.files)}.model").write_bytes(active)

    def retrain(self, push=None, **settings):
        settings = Retraining(database=self.database, registry=ModelRegistry(self.models), jobs=1, **settings)
        outcomes = retrain_sites(self.files, settings, push or (lambda model, name: self.pushed.append(name)))
        return {outcome.site: outcome for outcome in outcomes}


@pytest.fixture
def host(tmp_path):
    return Host(tmp_path)


def test_a_better_model_is_pushed_once_and_has_not_seen_the_test_days(host):
    host.add("a", outdated_model())
    outcome = host.retrain()["a"]
    assert (outcome.result, outcome.test_from) == ("pushed", "2026-01-22T00:00:00Z")
    assert outcome.new_pinball_kw < outcome.active_pinball_kw
    assert load_model(outcome.model).info.until_s == TEST_FROM_S

    report_model(host.database, "a", sha256(Path(outcome.model).read_bytes()))
    assert host.retrain()["a"].result == "kept"
    assert host.pushed == ["a"]


def test_a_worse_model_is_not_pushed(host):
    scrambled_kw = POWER["residual_kw"].copy()
    np.random.default_rng(0).shuffle(scrambled_kw[: 21 * 96])
    good = train_model(wind_farm(forecast=SMALL), POWER, WEATHER, TEST_FROM_S)
    host.add("a", good, Table.regular(START_S, 900, residual_kw=scrambled_kw))
    outcome = host.retrain()["a"]
    assert (outcome.result, outcome.model, host.pushed) == ("kept", None, [])
    assert outcome.new_pinball_kw > outcome.active_pinball_kw


def test_each_site_gets_its_own_outcome_whatever_the_others_do(host):
    host.add("seen", train_model(wind_farm(forecast=SMALL), POWER, WEATHER))
    host.add("young", power=POWER.between(None, START_S + 12 * DAY_S))
    host.add("gappy", power=POWER.take((POWER.time_s < TEST_FROM_S) | (POWER.time_s >= POWER.end_s - DAY_S)))
    host.add("lost")
    report_model(host.database, "lost", "../" * 20)
    host.add("../offline")
    host.files.append(write_site(wind_farm(site={"name": "unheard"}), host.folder / "unheard.toml"))
    host.files.append(host.folder / "broken.toml")
    host.files[-1].write_text("[site")

    def nobody_answers(model, name):
        raise PushError("It did not answer.")

    outcomes = host.retrain(nobody_answers)
    assert {name: outcome.result for name, outcome in outcomes.items()} == {
        "seen": "waiting", "young": "waiting", "gappy": "waiting", "unheard": "waiting",
        "lost": "failed", "broken.toml": "failed", "../offline": "undelivered",
    }  # fmt: skip
    assert "2026-02-05" in outcomes["seen"].detail
    assert "14 days" in outcomes["young"].detail
    assert "Copy its file" in outcomes["lost"].detail
    assert Path(outcomes["../offline"].model).resolve().parent.parent == host.models


def test_files_from_before_the_gateway_lengthen_the_history(host):
    joined_s = START_S + 18 * DAY_S
    host.add("a", power=POWER.between(joined_s, None))
    folder = host.folder / "history/site0"
    folder.mkdir(parents=True)
    for name, table in (("power", POWER), ("weather", WEATHER)):
        with (folder / f"{name}.csv").open("w") as file:
            write_table(table.between(None, joined_s + DAY_S), file)
    assert host.retrain()["a"].result == "waiting"
    outcome = host.retrain(history_dir=folder.parent)["a"]
    info = load_model(outcome.model).info
    assert (outcome.result, info.from_s, info.rows) == ("pushed", START_S, 21 * 96)


def test_a_curtailment_costs_its_own_rows_and_no_later_ones(host):
    host.add("a")
    with closing(sqlite3.connect(host.database)) as connection, connection:
        connection.execute(
            "UPDATE quarters SET export_limit_kw = 0, curtailed_s = 900 WHERE seq IN (101, 102)"
        )
    assert load_model(host.retrain()["a"].model).info.rows == 21 * 96 - 2


def test_winning_takes_the_margin_and_most_days():
    active_kw = np.full(7, 10.0)
    assert is_better(np.full(7, 9.7), active_kw, 2)
    assert not is_better(np.full(7, 9.9), active_kw, 2)
    assert not is_better(np.array([0, *[10.1] * 6]), active_kw, 2)
    assert not is_better(active_kw, active_kw, 0)


def test_the_registry_is_bounded_but_keeps_the_active_model(tmp_path):
    registry = ModelRegistry(tmp_path)
    for count in range(KEPT_MODELS + 5):
        os.utime(registry.add("a", bytes([count]), sha256(bytes([0]))), (count, count))
    kept = [count for count in range(KEPT_MODELS + 5) if registry.find("a", sha256(bytes([count])))]
    assert kept == [0, *range(5, KEPT_MODELS + 5)]


def test_two_retrainings_do_not_overlap(host):
    host.add("a")
    with ModelRegistry(host.models).locked(), pytest.raises(InputError, match="another retraining"):
        host.retrain()


def test_the_command_trains_in_parallel_and_activates_the_winner(host, broker, tmp_path):
    box = Box(tmp_path / "gateway", "online")
    host.add("online")
    host.add("young", power=POWER.between(None, START_S + 12 * DAY_S))
    (tmp_path / "broken.toml").write_text("[site")
    arguments = ("--db", host.database, "--key", box.key_file, "--broker", broker.url, "--jobs", 2)
    with box.online(broker.url):
        done = gridkeel("retrain", tmp_path, *arguments, "--json", code=1)
    broken, online, young = json.loads(done.stdout)["sites"]
    assert (broken["result"], online["result"], young["result"]) == ("failed", "pushed", "waiting")
    assert box.active == sha256(Path(online["model"]).read_bytes())


def test_retrain_finds_the_model_that_push_sent(host, broker, tmp_path):
    box, by_hand = Box(tmp_path / "gateway", "north"), tmp_path / "site.model"
    by_hand.write_bytes(outdated_model())
    host.add("north")
    signed = ("--key", box.key_file, "--broker", broker.url)
    with box.online(broker.url):
        gridkeel("push", by_hand, "--site", "north", *signed)
        by_hand.unlink()
        report_model(host.database, "north", box.active)
        done = gridkeel("retrain", *host.files, "--db", host.database, *signed, "--json")
    (outcome,) = json.loads(done.stdout)["sites"]
    assert outcome["result"] == "pushed"
    assert "beat the active model" in outcome["detail"]


def test_a_self_trained_model_gives_way_to_the_hosts(host):
    host.add("a")
    report_model(host.database, "a", "0" * 64, version=0)
    assert host.retrain()["a"].result == "pushed"


def test_a_scheduler_that_is_not_there_is_named(host):
    pytest.importorskip("distributed")
    host.add("a")
    for address, words in (("nonsense://", "tcp://"), (f"127.0.0.1:{free_port()}", "refused")):
        with pytest.raises(InputError, match=f"--scheduler: .*{words}"):
            host.retrain(scheduler=address)


def test_a_dask_cluster_does_the_training_and_gets_the_same_models(host):
    distributed = pytest.importorskip("distributed")
    for name in "abc":
        host.add(name)
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        remote = host.retrain(scheduler=cluster.scheduler_address)
        assert list(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == [3]
    assert remote == host.retrain()
    assert [outcome.result for outcome in remote.values()] == ["pushed"] * 3
