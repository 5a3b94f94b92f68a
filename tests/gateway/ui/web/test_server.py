"""The web service over HTTP."""

import gzip
import json
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import msgspec
import pytest

from gateway._core.errors import InputError
from gateway._site.web import Web, split_address
from gateway._ui.status import LinkStatus
from tests.support.command import GRIDKEEL, gridkeel
from tests.support.pages import Gateway, ask, basic
from tests.support.servers import is_listening


def test_the_api_gives_the_status(tmp_path):
    with Gateway(tmp_path) as gateway:
        gateway.set(grid_kw=12.5)
        code, headers, body = ask(gateway, "/api/status")
    assert (code, headers["Content-Type"]) == (200, "application/json")
    assert json.loads(body) == json.loads(msgspec.json.encode(gateway.status))


def test_metrics_escape_labels_and_leave_out_the_unknown(tmp_path):
    with Gateway(tmp_path, 'a"b\\c\nd') as gateway:
        links = (LinkStatus(name="bess", connected=False),)
        gateway.set(grid_kw=-12.5, soc=float("nan"), steps=1_234_567_890, reason="full", links=links)
        _, headers, body = ask(gateway, "/metrics")
    lines, site = body.decode().splitlines(), r'site="a\"b\\c\nd"'
    assert headers["Content-Type"].startswith("text/plain; version=0.0.4")
    assert set(lines) >= {
        f"gridkeel_grid_kw{{{site}}} -12.5",
        "# TYPE gridkeel_steps_total counter",
        f"gridkeel_steps_total{{{site}}} 1234567890",
        f'gridkeel_reason{{{site},reason="full"}} 1',
        f'gridkeel_reason{{{site},reason="empty"}} 0',
        f'gridkeel_link_up{{{site},link="bess"}} 0',
    }
    assert not [line for line in lines if "gridkeel_soc" in line or "gridkeel_battery_kw" in line]


def test_the_page_is_packed_on_request_and_has_a_strict_policy(tmp_path):
    with Gateway(tmp_path) as gateway:
        _, headers, plain = ask(gateway, "/")
        _, _, packed = ask(gateway, "/", Accept_Encoding="gzip")
    policy = headers["Content-Security-Policy"]
    assert gzip.decompress(packed) == plain
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy


def test_it_only_reads_and_refuses_large_requests(tmp_path):
    with Gateway(tmp_path) as gateway:
        assert [ask(gateway, "/api/status", method)[0] for method in ("POST", "PUT", "DELETE")] == [405] * 3
        assert ask(gateway, "/", "POST", b"x" * 2000)[0] == 413
        code, headers, _ = ask(gateway, "/gateway.db")
    assert (code, headers.get_content_type()) == (404, "text/plain")


def test_the_password_guards_every_route(tmp_path):
    (tmp_path / "secret").write_text("grün: 1\n", encoding="utf-8")
    with Gateway(tmp_path, password_file="secret") as gateway:
        gateway.run_a_day()
        for path in ("/", "/api/status", "/metrics", "/part/now", "/part/charts", "/download/events.csv"):
            code, headers, _ = ask(gateway, path)
            assert code == 401 and headers["WWW-Authenticate"].startswith("Basic")
            for wrong in (basic("grün"), basic(""), "Basic ???", "Bearer x"):
                assert ask(gateway, path, Authorization=wrong)[0] == 401
            assert ask(gateway, path, Authorization=basic("grün: 1"))[0] == 200


@pytest.mark.parametrize("content", [None, b"\n", b"\xff\xfe"])
def test_without_a_readable_password_nothing_is_served(tmp_path, content):
    if content is not None:
        (tmp_path / "secret").write_bytes(content)
    gateway = Gateway(tmp_path, password_file="secret")
    with pytest.raises(InputError, match=r"password_file.*secret"):
        gateway.service.start()
    assert gateway.service.health().url is None


def test_a_taken_port_is_named(tmp_path):
    with Gateway(tmp_path) as first:
        second = Gateway(tmp_path, listen=urlsplit(first.url).netloc)
        with pytest.raises(InputError, match=r"\[web\] listen.*in use"):
            second.service.start()
        second.service.stop()
    assert not is_listening(urlsplit(first.url).port)


def test_slow_clients_hold_up_neither_others_nor_the_stop(tmp_path):
    with ExitStack() as clients, Gateway(tmp_path) as gateway:
        for request in [b"GET / HTTP/1.1\r\nHo", b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"] * 5:
            client = clients.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            client.connect(("127.0.0.1", urlsplit(gateway.url).port))
            client.sendall(request)
        assert ask(gateway, "/api/status")[0] == 200
    assert not is_listening(urlsplit(gateway.url).port)


def test_a_damaged_database_leaves_the_page_up(tmp_path):
    (tmp_path / "gateway.db").write_bytes(b"not a database" * 100)
    with Gateway(tmp_path) as gateway:
        code, _, body = ask(gateway, "/part/charts")
    assert code == 200 and b"Nothing is recorded" in body


def test_downloads_are_the_csv_of_log(tmp_path):
    with Gateway(tmp_path) as gateway:
        gateway.run_a_day()
        for kind, options in (
            ("quarters", "--kind quarters"),
            ("bills", "--bill day"),
            ("steps", "--kind steps"),
        ):
            code, headers, body = ask(gateway, f"/download/{kind}.csv?from=2024-06-15")
            logged = gridkeel(
                "log", "--state", tmp_path, "--from", "2024-06-15", "--csv", *options.split()
            ).stdout
            assert (code, body.decode()) == (200, logged) and logged.count("\n") > 1
            assert headers["Content-Disposition"] == f'attachment; filename="{kind}.csv"'
        for query in (
            "from=yesterday",
            "from=2024-01-01&until=2024-06-01",
            "from=2024-06-02&until=2024-06-01",
        ):
            assert ask(gateway, f"/download/steps.csv?{query}")[0] == 400


def test_addresses():
    assert split_address(Web().listen) == ("127.0.0.1", 8080)
    assert split_address("[::1]:80") == ("::1", 80)


@pytest.mark.parametrize(
    "listen", ["8080", ":8080", "host", "host:99999", "http://host:80", "a..b:80", "::1:80"]
)
def test_a_bad_address_is_refused(listen):
    with pytest.raises(ValueError, match="not a host and port"):
        Web(listen=listen)


def test_the_command_takes_bottle_from_the_library_and_not_from_bin():
    code = f"""import atexit, runpy, sys
sys.path.insert(0, {str(Path(GRIDKEEL).parent)!r})  # As Python does for a script.
sys.argv = [{GRIDKEEL!r}, "--version"]
atexit.register(lambda: print(__import__("bottle").__file__))
runpy.run_path(sys.argv[0], run_name="__main__")"""
    done = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True, check=True)
    assert Path(done.stdout.splitlines()[-1]).parent.name == "site-packages"


def test_the_service_loads_nothing_heavy():
    code = "import sys, gateway._ui.web.service; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "sqlite_utils", "cryptography"} & set(modules.split())
