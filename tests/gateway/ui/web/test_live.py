"""The page of a real `gridkeel run`, which drives the twin."""

import json
import socket
import urllib.request
from contextlib import ExitStack

from playwright.sync_api import expect

from tests.support.pages import chart, chromium, visit
from tests.support.rig import Field, live_site
from tests.support.servers import free_port, is_listening, wait_until
from tests.support.sites import factory


def test_the_page_follows_the_plant_and_control_ignores_stalled_clients(tmp_path, broker):
    port = free_port()
    url = f"http://127.0.0.1:{port}/"
    site = live_site(broker, factory, site={"name": "<script>"}, web={"listen": f"127.0.0.1:{port}"})
    with Field(site, tmp_path) as field, field.running(), ExitStack() as clients:
        wait_until(lambda: is_listening(port), "the page")
        with chromium() as browser, visit(browser, url) as page:
            expect(page.locator("h1")).to_have_text("<script>")
            field.residual_kw = 20.0
            expect(page.locator("#flows")).to_contain_text("20.0 kWDischarging")
            field.residual_kw = -30.0
            expect(page.locator("#flows")).to_contain_text("30.0 kWCharging")
            expect(page.locator("#doing")).to_contain_text("Storing surplus")
            page.reload()
            assert "Grid" in chart(page, "power")["lines"]
        with urllib.request.urlopen(f"{url}api/status") as response:
            assert json.load(response).keys() == field.status().keys()

        for _ in range(40):  # More than the server will hold.
            client = clients.enter_context(socket.create_connection(("127.0.0.1", port)))
            client.sendall(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n" * 20)
        field.residual_kw = 7.0
        field.wait_for_battery(7.0)
