"""A real InfluxDB 1 on loopback."""

import json
import subprocess
from http.client import HTTPConnection
from urllib.parse import urlencode

from tests.support.servers import free_port, require, wait_until


class InfluxDb:
    """It can be killed and started again, and has the database `sites`. Use it in a `with` block."""

    def __init__(self, folder):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._config = folder / "influxdb.conf"
        self._config.write_text(
            f"""reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{folder}/influx/meta"
            [data]
            dir = "{folder}/influx/data"
            wal-dir = "{folder}/influx/wal"
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            """
        )
        self._process = None

    def start(self):
        command = [require("influxd"), "run", "-config", str(self._config)]
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_until(self._answers, "InfluxDB to answer")

    def kill(self):
        self._process.kill()
        self._process.wait()

    def query(self, text):
        """The rows of the first series."""
        http = HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            http.request("POST", f"/query?{urlencode({'db': 'sites', 'q': text, 'epoch': 'ns'})}")
            result = json.load(http.getresponse())["results"][0]
        finally:
            http.close()
        assert "error" not in result, result
        return result["series"][0]["values"] if "series" in result else []

    def _answers(self):
        try:
            return self.query("CREATE DATABASE sites") == []
        except OSError:
            return False

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
