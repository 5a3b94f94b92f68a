"""Alerts on their way to real servers."""

import time
from contextlib import contextmanager

import pytest
from msgspec.structs import replace

from gateway._alerts.alert import Alert, DeliveryRequest
from gateway._alerts.deliver import deliver
from gateway._alerts.service import AlertService
from gateway._core.clock import Clock
from gateway._site.alerts import Alerts
from tests.support.command import gridkeel
from tests.support.receivers import MailServer, Webhook
from tests.support.servers import wait_until
from tests.support.sites import factory, write_site

METER = Alert(
    site="Mühle\r\nBcc: x@example.org", code="meter", message="No sample.", time="then", remedy="Check it."
)
CLEARED = replace(METER, code="link", state="cleared")


class FastClock(Clock):
    speed = 200.0

    def monotonic_s(self):
        return self.speed * time.monotonic()


def send(folder, channel, alerts=(METER,), **settings):
    request = DeliveryRequest(settings=Alerts(**settings), folder=str(folder), channel=channel, alerts=alerts)
    return deliver(request)


@contextmanager
def running(folder, standing, **settings):
    service = AlertService(Alerts(**settings), folder, folder / "alerts.json", FastClock(), lambda: standing)
    service.start()
    try:
        yield service
    finally:
        service.stop()


def test_the_webhook_gets_each_alert_with_the_token(tmp_path):
    (tmp_path / "token").write_text("abc\n")
    with Webhook() as hook:
        receipt = send(tmp_path, "webhook", (METER, CLEARED), url=f"{hook.url}/in?k=1", token_file="token")
    assert (receipt.delivered, receipt.error) == (2, None)
    assert hook.alerts == [(METER.site, "meter", "raised"), (METER.site, "link", "cleared")]
    assert hook.bodies[0]["message"] == "No sample."
    path, headers = hook.requests[0]
    assert (path, headers["Authorization"]) == ("/in?k=1", "Bearer abc")


@pytest.mark.parametrize("code", [302, 307, 404, 500])
def test_a_refusal_or_redirect_is_no_delivery_and_shows_no_secret(tmp_path, code):
    with Webhook(code) as hook:
        receipt = send(tmp_path, "webhook", url=f"{hook.url}/secret")
    assert receipt.delivered == 0 and str(code) in receipt.error and "secret" not in receipt.error
    assert len(hook.requests) == 1


def test_ntfy_gets_one_message_for_all_that_wait(tmp_path):
    alerts = tuple(replace(METER, site=f"site {n}") for n in range(500))
    with Webhook() as hook:
        assert send(tmp_path, "ntfy", alerts, ntfy_url=f"{hook.url}/ntfy/farm").delivered == 500
    (body,) = hook.bodies
    assert (hook.requests[0][0], body["topic"]) == ("/ntfy/", "farm")
    assert body["title"] == "500 sites: 500 raised, 0 cleared" and len(body["message"].encode()) < 4096


def test_mail_names_the_site_and_the_remedy(tmp_path):
    with MailServer() as server:
        assert send(tmp_path, "mail", mail_url=server.url, mail_to=("me@example.org",)).delivered == 1
    (mail,) = server.mails
    assert (mail["Subject"], mail["Bcc"]) == ("Mühle Bcc: x@example.org: No sample.", None)
    assert "No sample. Check it." in mail.get_content()


def test_a_mail_password_is_never_sent_without_tls(tmp_path):
    (tmp_path / "login").write_text("me:secret\n")
    with MailServer() as server:
        to = ("me@example.org",)
        receipt = send(tmp_path, "mail", mail_url=server.url, mail_to=to, mail_login_file="login")
    assert receipt.delivered == 0 and "STARTTLS" in receipt.error
    assert not [command for command in server.commands if command.upper().startswith("AUTH")]


def test_alerts_outlast_a_failing_webhook_and_a_restart_and_hold_up_no_other_channel(tmp_path):
    standing = [METER]
    with Webhook(503) as hook, Webhook() as ntfy:
        settings = {"url": hook.url, "ntfy_url": f"{ntfy.url}/farm"}
        with running(tmp_path, standing, **settings) as service:
            wait_until(lambda: ntfy.bodies and service.error)
            assert "HTTP 503" in service.error
        hook.code = 200
        standing.clear()
        with running(tmp_path, standing, **settings) as service:
            wait_until(lambda: len(hook.alerts) == len(ntfy.bodies) == 2)
    assert [state for *_, state in hook.alerts] == ["raised", "cleared"]


def test_a_missing_secret_shows_before_any_alarm(tmp_path):
    with Webhook() as hook, running(tmp_path, [], url=hook.url, token_file="token") as service:
        assert "[alerts] token_file" in service.error


def test_the_command_tries_every_channel(tmp_path):
    with Webhook() as hook, Webhook(403) as ntfy:
        site = write_site(
            factory(alerts={"url": hook.url, "ntfy_url": f"{ntfy.url}/farm"}), tmp_path / "site.toml"
        )
        first, second = gridkeel("alerts", site, code=1).stdout.splitlines()
    assert (first, hook.alerts) == ("webhook: sent", [("factory", "test", "raised")]) and "HTTP 403" in second


def test_a_newer_file_is_left_untouched_and_alerts_still_go_out(tmp_path):
    (tmp_path / "alerts.json").write_text('{"format": 2}')
    with Webhook() as hook, running(tmp_path, [METER], url=hook.url) as service:
        wait_until(lambda: hook.alerts)
        assert "Upgrade" in service.error
    assert (tmp_path / "alerts.json").read_text() == '{"format": 2}'


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"url": "file:///hook"}, "url cannot be read"),
        ({"url": "http://example.org:x/"}, "url cannot be read"),
        ({"url": "https://me:secret@example.org/"}, "token_file"),
        ({"ntfy_url": "https://example.org/"}, "lacks the topic"),
        ({"mail_url": "smtp://example.org"}, "mail_to"),
        ({"mail_url": "smtp://example.org", "mail_to": ("me",)}, "no mail address"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(ValueError, match=words) as refusal:
        Alerts(**settings)
    assert "secret" not in str(refusal.value)
