"""Sending alerts. It runs in a child, so the control process neither loads nor waits for HTTP and SMTP."""

import base64
import smtplib
import ssl
import time
from collections.abc import Sequence
from email.message import EmailMessage
from email.utils import formatdate, make_msgid
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

import msgspec

from gateway import __version__
from gateway._alerts.alert import Alert, DeliveryReceipt, DeliveryRequest
from gateway._core.errors import InputError
from gateway._core.text import read_secret
from gateway._site.alerts import Alerts

_TIMEOUT_S = 10
_MOST_POSTING_S = 20  # Then the receipt goes back, well inside the child's time limit.
_MOST_NTFY_BYTES = 3500  # ntfy turns a message over 4,096 bytes into an attachment.


def deliver(request: DeliveryRequest) -> DeliveryReceipt:
    """A webhook gets a request for each alert. People get one message for all that are waiting."""
    settings, folder, alerts = request.settings, Path(request.folder), request.alerts
    url = {"webhook": settings.url, "ntfy": settings.ntfy_url, "mail": settings.mail_url}[
        request.channel
    ] or ""
    delivered, until_s = 0, time.monotonic() + _MOST_POSTING_S
    try:
        if request.channel == "webhook":
            while delivered < len(alerts) and time.monotonic() < until_s:
                _post(url, alerts[delivered], _authorization(folder, settings.token_file, "token_file"))
                delivered += 1
            return DeliveryReceipt(delivered)
        if request.channel == "ntfy":
            _notify(url, alerts, _authorization(folder, settings.ntfy_token_file, "ntfy_token_file"))
        else:
            _mail(url, alerts, settings, folder)
    except InputError as error:
        return DeliveryReceipt(delivered, str(error))
    except (OSError, HTTPException, ValueError) as error:
        return DeliveryReceipt(
            delivered, f"{urlsplit(url).netloc}: {_cause(error)}"
        )  # The path may be secret.
    return DeliveryReceipt(len(alerts))


class _NoRedirects(HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and take the token to an address that nobody named."""

    def redirect_request(self, *_: object) -> None:
        return None


def _post(url: str, body: object, headers: dict[str, str]) -> None:
    headers = headers | {"Content-Type": "application/json", "User-Agent": f"gridkeel/{__version__}"}
    request = Request(url, msgspec.json.encode(body), headers)
    build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_S).close()


def _authorization(folder: Path, name: str | None, key: str) -> dict[str, str]:
    if name is None:
        return {}
    secret = read_secret(folder / name, f"[alerts] {key}")
    if ":" in secret:
        return {"Authorization": f"Basic {base64.b64encode(secret.encode()).decode()}"}
    if not (secret.isascii() and secret.isprintable()):
        raise InputError(
            f"[alerts] {key}: {folder / name} holds no token. Write the token, or user:password."
        )
    return {"Authorization": f"Bearer {secret}"}


def _notify(url: str, alerts: Sequence[Alert], headers: dict[str, str]) -> None:
    """ntfy takes JSON at its root, with the topic inside. Unlike its headers, that carries any letter."""
    parts = urlsplit(url)
    root, _, topic = parts.path.rstrip("/").rpartition("/")
    text, is_bad = _text(alerts).encode(), any(alert.state == "raised" for alert in alerts)
    body = {
        "topic": topic,
        "title": _subject(alerts),
        "message": text[:_MOST_NTFY_BYTES].decode(errors="ignore") + "…" * (len(text) > _MOST_NTFY_BYTES),
        "priority": 4 if is_bad else 2,
        "tags": ["warning" if is_bad else "white_check_mark"],
    }
    _post(parts._replace(path=f"{root}/").geturl(), body, headers)


def _mail(url: str, alerts: Sequence[Alert], settings: Alerts, folder: Path) -> None:
    sender = settings.mail_from or settings.mail_to[0]
    mail = EmailMessage()
    mail["From"], mail["To"], mail["Subject"] = sender, ", ".join(settings.mail_to), _subject(alerts)
    mail["Date"], mail["Message-ID"] = formatdate(), make_msgid(domain=sender.rpartition("@")[2])
    mail["Auto-Submitted"] = "auto-generated"  # Keeps out-of-office replies away.
    mail.set_content(_text(alerts), cte="quoted-printable")
    login = settings.mail_login_file and read_secret(
        folder / settings.mail_login_file, "[alerts] mail_login_file"
    )
    parts, context = urlsplit(url), ssl.create_default_context()
    server: smtplib.SMTP
    if parts.scheme == "smtps":
        server = smtplib.SMTP_SSL(
            parts.hostname or "", parts.port or 465, timeout=_TIMEOUT_S, context=context
        )
    else:
        server = smtplib.SMTP(parts.hostname or "", parts.port or (587 if login else 25), timeout=_TIMEOUT_S)
    with server:
        if login:
            if parts.scheme == "smtp":  # It fails where the server has no TLS: a password is never sent bare.
                server.starttls(context=context)
            user, _, password = login.partition(":")
            server.login(user, password)
        server.send_message(mail)


def _subject(alerts: Sequence[Alert]) -> str:
    first, raised = alerts[0], sum(alert.state == "raised" for alert in alerts)
    sites = {alert.site for alert in alerts}
    where = first.site if len(sites) == 1 else f"{len(sites)} sites"
    what = f"{raised} raised, {len(alerts) - raised} cleared"
    if len(alerts) == 1:
        what = first.message if raised else f"{first.code} is over"
    return " ".join(f"{where}: {what}".split())[:150]


def _text(alerts: Sequence[Alert]) -> str:
    return "\n\n".join(
        f"{alert.site}: {alert.code} {alert.state} at {alert.time}\n{alert.message} {alert.remedy}".rstrip()
        for alert in alerts
    )


def _cause(error: Exception) -> str:
    if isinstance(error, HTTPError):
        return f"it answered HTTP {error.code}"
    cause = error.reason if isinstance(error, URLError) else error
    return " ".join(str(cause).split())[:200] or type(cause).__name__
