"""Steps, plans and running stores for tests."""

import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import msgspec

from gateway._control.corridor import WIDEST, Corridor, Plan, PlanStep
from gateway._control.ledger import StepRecord
from gateway._core.clock import Clock
from gateway._store.recorder import Recorder
from gateway._uplink.service import UplinkService
from tests.support.servers import free_port, is_listening, wait_until
from tests.support.sites import factory
from training._fleet.collect.service import Collector

START_S = 1_767_225_600  # 2026-01-01T00:00:00Z


def step(time_s, grid_kw=10.0, battery_kw=0.0, duration_s=1.0, **changes):
    """A step at 0.20 EUR/kWh for import and nothing for export, whose battery follows its setpoint."""
    hours = duration_s / 3600
    purchase_eur = max(grid_kw or 0.0, 0.0) * hours * 0.2
    fields = {
        "time_s": time_s,
        "decided_s": time_s + 0.01,
        "duration_s": duration_s,
        "grid_kw": grid_kw,
        "battery_kw": battery_kw,
        "setpoint_kw": battery_kw,
        "grid_with_setpoint_kw": grid_kw,
        "energy_kwh": 50.0,
        "reason": "balanced",
        "purchase_eur": purchase_eur,
        "purchase_simulated_eur": purchase_eur,
        "purchase_without_battery_eur": max((grid_kw or 0.0) + battery_kw, 0.0) * hours * 0.2,
    }
    return StepRecord(**fields | changes)


def plan(made_s, steps=4):
    first = PlanStep(corridor=Corridor(floor_kwh=20.0), mean_kw=7.0)
    rest = (PlanStep(corridor=WIDEST),) * (steps - 1)
    return Plan(made_s=made_s, start_s=int(made_s // 900 * 900), basis="persistence", steps=(first, *rest))


def linked_site(url, name="factory", **store):
    """A site whose store and uplink are in a hurry."""
    site = factory(
        site={"name": name}, uplink={"url": url, "interval_s": 0.05}, store={"commit_s": 0.05} | store
    )
    return msgspec.structs.replace(site, control=msgspec.structs.replace(site.control, mode="active"))


def record(recorder, steps):
    """Add and commit, in portions that the queue takes."""
    for index, one in enumerate(steps, 1):
        recorder.add_step(one)
        if index % 500 == 0:
            recorder.flush()
    return recorder.flush()


def seconds(count, first=0):
    """Steps a second apart, each with its own grid_kw."""
    return (step(START_S + i, grid_kw=i / 100 + 0.001) for i in range(first, first + count))


def query(path, sql, *parameters):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(sql, parameters).fetchall()


@contextmanager
def running(service):
    service.start()
    try:
        yield service
    finally:
        service.stop()


def recording(site, folder, clock=None, trusted=False):
    return running(Recorder(site, folder, clock or Clock(), lambda: trusted))


def uplinking(site, recorder, **options):
    return running(UplinkService(site, recorder.path.parent, recorder, Clock(), patience_s=0.5, **options))


def collecting(url, path, **options):
    return running(Collector(url, path, **options))


def wait_delivered(recorder):
    recorder.flush()
    wait_until(lambda: recorder.watermarks.delivered == recorder.watermarks.committed, "the backlog to drain")


_AMQTT = """
import asyncio, sys
from amqtt.broker import Broker

async def serve():
    await Broker({
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{sys.argv[1]}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }).start()
    await asyncio.Event().wait()

asyncio.run(serve())
"""


@contextmanager
def amqtt_broker():
    """The demo's kind of broker. Gives its URL."""
    port = free_port()
    with subprocess.Popen([sys.executable, "-c", _AMQTT, str(port)]) as process:
        try:
            wait_until(lambda: is_listening(port), "amqtt to listen")
            yield f"mqtt://127.0.0.1:{port}"
        finally:
            process.kill()
