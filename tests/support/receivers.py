"""What alerts are sent to: an HTTP server and a mail server on loopback."""

import email
import email.policy
import json
import socketserver
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Receiver:
    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class Webhook(_Receiver):
    """It answers with `code`, and keeps the JSON that it accepted."""

    def __init__(self, code=200):
        self.code, self.requests, self.bodies = code, [], []
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body, code = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), hook.code
                hook.requests.append((self.path, self.headers))
                if code == 200:
                    hook.bodies.append(body)
                self.send_response(code)
                self.send_header("Location", "/elsewhere")
                self.end_headers()

            def do_GET(self):
                self.send_response(200)
                self.send_header("Content-Type", "text/html")
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    @property
    def alerts(self):
        return [(body["site"], body["code"], body["state"]) for body in self.bodies]


class MailServer(_Receiver):
    """Plain SMTP, with no TLS."""

    def __init__(self):
        self.commands, self.mails = [], []
        server = self

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                self.wfile.write(b"220 test\r\n")
                for line in self.rfile:
                    server.commands.append(line.decode().strip())
                    verb = line[:4].upper()
                    if verb == b"DATA":
                        self.wfile.write(b"354 go on\r\n")
                        text = b"".join(iter(self.rfile.readline, b".\r\n"))
                        server.mails.append(email.message_from_bytes(text, policy=email.policy.default))
                    replies = {b"EHLO": b"250-test\r\n250 AUTH PLAIN\r\n", b"QUIT": b"221 bye\r\n"}
                    self.wfile.write(replies.get(verb, b"250 ok\r\n"))

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self.url = f"smtp://127.0.0.1:{self._server.server_address[1]}"
