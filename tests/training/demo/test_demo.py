import re
import signal
import subprocess
from urllib.request import urlopen

import pytest

from tests.support.command import GRIDKEEL, gridkeel
from tests.support.plants import connected
from tests.support.servers import wait_until
from training._demo.broker import EmbeddedBroker


def test_cutting_the_line_drops_only_its_own_clients_and_they_come_back():
    got = []
    with EmbeddedBroker() as broker, connected(broker.line_url) as far, connected(broker.url) as near:
        near.subscribe("news", lambda message: got.append(message.payload))
        broker.set_line(False)
        wait_until(lambda: not far.connected, "the line to drop")
        assert near.connected
        assert not far.publish("news", b"lost")
        broker.set_line(True)
        wait_until(lambda: far.publish("news", b"back") and got, "a message over the mended line")
    assert set(got) == {b"back"}


def test_a_report_that_cannot_be_written_is_refused_before_the_work(tmp_path):
    assert "cannot be written" in gridkeel("demo", "--report", tmp_path / "no" / "r.html", code=2).stderr


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_demo_shows_everything_and_stays_up_on_request(tmp_path):
    told = ""
    with subprocess.Popen(
        [GRIDKEEL, "demo", "--keep"], cwd=tmp_path, stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            for line in demo.stdout:
                told += line
                if line.startswith("Still running"):
                    with urlopen(re.search(r"http://\S+", line)[0]) as page:
                        assert b"<html" in page.read()
                    break
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait(60) == 0
    for words in (
        "is active",
        "link to the host drops",
        "backlog has drained",
        "first plan",
        "Covering import",
    ):
        assert words in told
    assert float(re.search(r"^gridkeel .* (\S+)$", told, re.MULTILINE)[1]) > 0
    assert [path.name for path in tmp_path.iterdir()] == ["gridkeel-demo.html"]
