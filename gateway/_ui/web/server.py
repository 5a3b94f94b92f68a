"""A small HTTP server, with a bound on all that a client can make it hold."""

import gzip
import logging
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import bottle
import waitress
from waitress import wasyncore

from gateway._core.errors import InputError
from gateway._ui.kit.page import Page
from gateway._ui.web.guard import PasswordGuard, is_cross_site

_log = logging.getLogger(__name__)

HTML = "text/html; charset=utf-8"
JSON = "application/json"
_TEXT = "text/plain; charset=utf-8"
_IDLE_S = 15
_LIMITS = {
    "threads": 2,
    "connection_limit": 32,
    "backlog": 32,
    "channel_timeout": _IDLE_S,
    "cleanup_interval": 5,
    "max_request_header_size": 16_384,
    "max_request_body_size": 1024,
    "recv_bytes": 512,  # Every request in one read is parsed and held, so few may fit.
    "outbuf_high_watermark": 16_384,  # A client must take one answer before it gets the next.
    "log_socket_errors": False,  # A phone that has left the network is no fault.
}


class Download(NamedTuple):
    """A file that is made while it is sent, so that its size costs no memory."""

    name: str
    chunks: Iterator[bytes]


# Takes the query's parameters and gives a body. An InputError becomes a 400 with its message.
Answer = Callable[[Mapping[str, str]], str | bytes | Download]
# Takes a JSON body and the client's address, and gives JSON.
Command = Callable[[bytes, str], bytes]


class PageServer:
    """Serves `page` at /, and each of `routes`, given as path: (content type, answer).

    Only `commands` can change anything. They take POST, and need the password and the page's own origin.
    """

    def __init__(
        self,
        page: Page,
        routes: Mapping[str, tuple[str, Answer]],
        password: str | None = None,
        commands: Mapping[str, Command] | None = None,
    ) -> None:
        self.url: str | None = None
        self._policy = page.policy
        self._packed_page = gzip.compress(page.html.encode())  # A quarter of the memory, and of the airtime.
        self._guard = None if password is None else PasswordGuard(password)
        self._sockets: dict[int, Any] = {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="web", daemon=True)
        self._app = bottle.Bottle()
        self._app.default_error_handler = _plain_error
        self._app.add_hook("before_request", self._check_password)
        self._app.add_hook("after_request", self._add_headers)
        self._app.get("/", callback=self._send_page)
        for path, (content_type, answer) in routes.items():
            self._app.get(path, callback=_route(content_type, answer))
        for path, command in (commands or {}).items():
            self._app.post(path, callback=_route(JSON, self._guarded(command)))

    def start(self, host: str, port: int) -> None:
        """Raises OSError if the address cannot be had. Port 0 takes a free one."""
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # Connections inherit it: one that stops reading is dropped.
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _IDLE_S * 1000)
        logging.getLogger("waitress").setLevel(logging.ERROR)  # A queue is no news with two threads.
        self._server = waitress.create_server(
            self._app, map=self._sockets, sockets=[listener], ident="gridkeel", **_LIMITS
        )
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.url = f"http://{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}/"
        self._thread.start()

    def stop(self) -> None:
        if self.url is not None:
            self.url = None
            self._server.trigger.pull_trigger(self._stopping.set)
            self._thread.join(timeout=3)

    def _serve(self) -> None:
        while not self._stopping.is_set():
            wasyncore.loop(timeout=1, use_poll=True, map=self._sockets, count=1)
        for channel in list(self._server.active_channels.values()):
            channel.handle_close()  # Also frees a thread that waits for this client.
        self._server.task_dispatcher.shutdown(timeout=1)
        wasyncore.close_all(self._sockets)

    def _check_password(self) -> None:
        if self._guard is None:
            return
        environ = bottle.request.environ
        _, given = bottle.parse_auth(environ.get("HTTP_AUTHORIZATION", "")) or ("", "")
        is_admitted, wait_s = self._guard.check(environ["REMOTE_ADDR"], given)
        if wait_s:
            retry = {"Retry-After": str(wait_s)}
            raise bottle.HTTPError(429, f"Too many wrong passwords. Try again in {wait_s} s.", headers=retry)
        if not is_admitted:
            challenge = {"WWW-Authenticate": 'Basic realm="gridkeel", charset="UTF-8"'}
            raise bottle.HTTPError(401, "Give the page's password, with any user name.", headers=challenge)

    def _guarded(self, command: Command) -> Answer:
        def answer(_query: Mapping[str, str]) -> bytes:
            request = bottle.request
            if self._guard is None:
                raise bottle.HTTPError(403, "Nothing can be changed on a page without a password.")
            if is_cross_site(request.environ):
                raise bottle.HTTPError(403, "This request comes from another site's page.")
            # No form can send JSON, so this also holds for a browser that names no origin.
            if request.content_type.partition(";")[0].strip() != JSON:
                raise bottle.HTTPError(415, f"Send JSON, with Content-Type: {JSON}.")
            return command(request.body.read(), request.environ["REMOTE_ADDR"])

        return answer

    def _add_headers(self) -> None:
        bottle.response.set_header("Content-Security-Policy", f"{self._policy}; frame-ancestors 'none'")
        bottle.response.set_header("X-Content-Type-Options", "nosniff")
        bottle.response.set_header("Referrer-Policy", "no-referrer")
        bottle.response.set_header("Cache-Control", "no-store")

    def _send_page(self) -> bytes:
        bottle.response.content_type = HTML
        if "gzip" not in bottle.request.environ.get("HTTP_ACCEPT_ENCODING", ""):
            return gzip.decompress(self._packed_page)
        bottle.response.set_header("Content-Encoding", "gzip")
        return self._packed_page


def _route(content_type: str, answer: Answer) -> Callable[[], str | bytes | Iterator[bytes]]:
    def respond() -> str | bytes | Iterator[bytes]:
        try:
            body = answer(dict(bottle.request.query))
        except InputError as error:
            raise bottle.HTTPError(400, str(error)) from None
        except bottle.HTTPError:
            raise
        except Exception as error:  # A page's fault must not fill the journal with a traceback each second.
            _log.warning("The page %s failed: %r", bottle.request.path, error)
            raise bottle.HTTPError(500, "Internal error. The log has the cause.") from None
        bottle.response.content_type = content_type
        if isinstance(body, Download):
            bottle.response.set_header("Content-Disposition", f'attachment; filename="{body.name}"')
            return body.chunks
        return body

    return respond


def _plain_error(error: Any) -> str:
    bottle.response.content_type = _TEXT
    return f"{error.body}\n"
