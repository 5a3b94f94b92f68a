"""The live site file as it is, but for its ports, with the real collector."""

import pytest

from gateway._site.load import load_site
from tests.support.rig import Field, rows
from tests.support.servers import Mosquitto, free_port, wait_until
from tests.support.store import collecting, query

pytestmark = pytest.mark.acceptance


def test_the_live_site_follows_a_lull_and_delivers_its_backlog(shared, broker, tmp_path):
    uplink, text = Mosquitto(tmp_path), (shared / "sites/live.toml").read_text()
    for stated, free in {1883: broker.port, 1884: uplink.port, 5020: free_port(), 8080: free_port()}.items():
        text = text.replace(f"127.0.0.1:{stated}", f"127.0.0.1:{free}")
    (tmp_path / "live.toml").write_text(text)
    with Field(load_site(tmp_path / "live.toml"), tmp_path) as field, field.running():
        for field.residual_kw, battery_kw in ((50, 50), (-900, 0), (-3000, -700), (-500, -380), (80, 80)):
            field.wait_for_battery(battery_kw)
        offline = wait_until(lambda: rows(field.state_dir, "seq, grid_kw, setpoint_kw, reason"), "rows")
        with uplink, collecting(uplink.url, tmp_path / "host.db"):
            select = "SELECT seq, grid_kw, setpoint_kw, reason FROM results ORDER BY seq"
            wait_until(lambda: query(tmp_path / "host.db", select)[: len(offline)] == offline, "the backlog")
