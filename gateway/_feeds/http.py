"""One HTTP request. No message from here holds a query string or a key."""

import contextlib
import re
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.parse import quote_plus, urlencode, urlsplit
from urllib.request import Request, urlopen

from gateway import __version__
from gateway._core.errors import InputError
from gateway._feeds.settings import MAX_REPLY_BYTES

TIMEOUT_S = 30
_REMEDIES = {
    401: "Check the API key",
    403: "Check the API key",
    404: "The service has no data for that request",
    429: "The service's quota is used up",
}


class FeedError(InputError):
    """A service gave nothing usable."""

    def __init__(self, message: str, retry_after_s: float = 0.0, *, passing: bool = False) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s
        self.passing = passing  # The service is there, but busy or faulty.


def redact(text: str, key: str | None) -> str:
    """Services echo a bad key in their error replies."""
    return text.replace(key, "***").replace(quote_plus(key), "***") if key else text


def get(url: str, query: dict[str, str], key: str | None = None) -> bytes:
    host = urlsplit(url).netloc
    request = Request(
        f"{url}?{urlencode(query, safe=',')}", headers={"User-Agent": f"gridkeel/{__version__}"}
    )
    try:
        with urlopen(request, timeout=TIMEOUT_S) as reply:
            body: bytes = reply.read(MAX_REPLY_BYTES + 1)
            missing = reply.length
    except HTTPError as error:
        raise _refusal(host, error, key) from None
    except (OSError, HTTPException, ValueError) as error:
        cause = error.reason if isinstance(error, URLError) else error
        raise FeedError(f"no answer from {host}: {redact(str(cause), key)}. Check the network.") from None
    if len(body) > MAX_REPLY_BYTES:
        raise FeedError(f"the reply from {host} is over the limit of {MAX_REPLY_BYTES // 2**20} MB.")
    if missing:
        raise FeedError(f"the reply from {host} was cut short.")
    return body


def _refusal(host: str, error: HTTPError, key: str | None) -> FeedError:
    body = ""
    with contextlib.suppress(OSError, HTTPException), error:
        body = error.read(8192).decode(errors="replace")
    if reason := re.search(r"<Reason>.*?<text>([^<]*)", body, re.DOTALL):  # ENTSO-E's comes after many IDs.
        body = reason[1]
    words = " ".join(re.sub(r"<[^>]*>|[\x00-\x1f\x7f-\x9f]", " ", redact(body, key)).split())
    said = f" ({words[:200]})" if words else ""
    remedy = _REMEDIES.get(
        error.code, "Try again later" if error.code >= 500 else "Check the feed's settings"
    )
    if error.code == 403 and "Enterprise plan" in words:  # Open-Meteo's archives, to a valid Standard key.
        remedy = "The key is valid, but its subscription does not cover this. Upgrade it"
    retry_after = error.headers.get("Retry-After", "").strip()
    wait_s = int(retry_after) if re.fullmatch(r"[0-9]{1,9}", retry_after) else 0
    passing = error.code == 429 or error.code >= 500
    return FeedError(f"{host} answered HTTP {error.code}{said}. {remedy}.", wait_s, passing=passing)
