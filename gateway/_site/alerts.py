"""The [alerts] section."""

import re
from urllib.parse import urlsplit

from gateway._site.section import Section

_MAIL_ADDRESS = re.compile(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w.-]+", re.ASCII)


class Alerts(Section, frozen=True, kw_only=True):
    """Where alarms are sent. Secrets are in files, named relative to the settings file."""

    url: str | None = None
    token_file: str | None = None
    ntfy_url: str | None = None
    ntfy_token_file: str | None = None
    mail_url: str | None = None
    mail_to: tuple[str, ...] = ()
    mail_from: str | None = None
    mail_login_file: str | None = None

    def __post_init__(self) -> None:
        _check_url("url", self.url, ("http", "https"), "https://example.org/hook", "token_file")
        _check_url("ntfy_url", self.ntfy_url, ("http", "https"), "https://ntfy.sh/TOPIC", "ntfy_token_file")
        _check_url("mail_url", self.mail_url, ("smtp", "smtps"), "smtp://example.org:587", "mail_login_file")
        if self.ntfy_url and not urlsplit(self.ntfy_url).path.strip("/"):
            raise ValueError('ntfy_url lacks the topic. Write it like "https://ntfy.sh/TOPIC"')
        if bool(self.mail_url) != bool(self.mail_to):
            raise ValueError("mail needs both mail_url and mail_to. Add the other")
        for address in (*self.mail_to, *filter(None, [self.mail_from])):
            if not _MAIL_ADDRESS.fullmatch(address):
                raise ValueError(f'{address!r} is no mail address. Write it like "name@example.org"')

    @property
    def channels(self) -> tuple[str, ...]:
        urls = {"webhook": self.url, "ntfy": self.ntfy_url, "mail": self.mail_url}
        return tuple(name for name, url in urls.items() if url)


def _check_url(key: str, url: str | None, schemes: tuple[str, ...], example: str, secret_key: str) -> None:
    """No message repeats the URL, which often holds a secret."""
    if url is None:
        return
    try:
        parts = urlsplit(url)
        is_sound = parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_sound = False
    if not (is_sound and re.fullmatch(r"[!-~]+", url)):
        raise ValueError(f'{key} cannot be read. Write it like "{example}", with no spaces or umlauts')
    if "@" in parts.netloc:
        raise ValueError(
            f"{key} must not hold a user or password. Put them in a file, and name it in {secret_key}"
        )
