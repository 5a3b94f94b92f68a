import subprocess
import sys
import threading
from pathlib import Path

import pytest

from gateway._core.child import ChildError, LimitedChild, StoppedError
from tests.support.children import Job
from tests.support.servers import wait_until


@pytest.fixture(autouse=True)
def importable_tests(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]))


def test_a_stray_print_does_not_spoil_the_reply():
    assert LimitedChild(60).call("tests.support.children:chatter", Job("hello"), str) == "hello"


@pytest.mark.parametrize(
    ("job", "limit_s", "cause"),
    [("hang", 1, "took over 1 s"), ("hoard", 60, "MemoryError"), ("die", 60, "signal 9")],
)
def test_a_child_that_misbehaves_ends_with_a_cause(job, limit_s, cause):
    with pytest.raises(ChildError, match=cause):
        LimitedChild(limit_s).call(f"tests.support.children:{job}", Job(), str)


def test_stopping_ends_a_running_child(tmp_path):
    child, started = LimitedChild(60), tmp_path / "started"
    threading.Thread(target=lambda: (wait_until(started.exists), child.stop())).start()
    with pytest.raises(StoppedError):
        child.call("tests.support.children:hang", Job(str(started)), str)


def test_the_services_import_nothing_heavy():
    script = "import sys, gateway._feeds.service, gateway._updates.service; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"numpy", "cryptography", "onnxruntime", "gateway._feeds.http"}
