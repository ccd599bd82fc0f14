"""A real mail server and a real webhook receiver on loopback, which keep what they are sent."""

import email
import email.policy
import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple, Self

from aiosmtpd.controller import Controller

from moodwave.stack.ports import free_port
from moodwave.stack.servers import LOOPBACK


class Received(NamedTuple):
    at: float
    to: str
    """The recipient, or the path."""
    text: str
    """The title, then the body."""


class MailServer:
    """It can be stopped and started on one port. It refuses mail for `nobody@`."""

    def __init__(self, **options: Any) -> None:
        self.received: list[Received] = []
        self.port = free_port()  # aiosmtpd cannot take port 0
        self._options = options
        self._controller: Controller | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """Those that have Moodwave send through it."""
        server = {"smtp_host": LOOPBACK, "smtp_port": self.port, "smtp_security": "none"}
        return server | {"smtp_from": "moodwave@trial.example"}

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        self._controller = Controller(
            self, LOOPBACK, self.port, server_hostname="mail", ready_timeout=60, **self._options
        )
        self._controller.start()

    def stop(self) -> None:
        if self._controller:
            self._controller.stop()
            self._controller = None

    async def handle_RCPT(self, _: Any, __: Any, envelope: Any, to: str, ___: Any) -> str:  # noqa: N802
        if to.startswith("nobody@"):
            return "550 No such user"
        envelope.rcpt_tos.append(to)
        return "250 OK"

    async def handle_DATA(self, _: Any, __: Any, envelope: Any) -> str:  # noqa: N802
        mail: Any = email.message_from_bytes(envelope.content, policy=email.policy.default)
        text = f"{mail['Subject']}\n{mail.get_body().get_content()}"
        self.received += [Received(time.time(), to, text) for to in envelope.rcpt_tos]
        return "250 OK"


class Webhook:
    """It answers `status`, once `answering` is set. A redirect leads to its own `/moved`."""

    def __init__(self) -> None:
        self.received: list[Received] = []
        self.status = 200
        self.answering = threading.Event()
        self.answering.set()
        webhook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                text = f"{body.get('title')}\n{body.get('message') or body.get('text')}"
                webhook.received.append(Received(time.time(), self.path, text))
                webhook.answering.wait()
                with suppress(ConnectionError):
                    self.send_response(webhook.status)
                    self.send_header("Location", "/moved")
                    self.end_headers()

            def log_message(self, format: str, *args: object) -> None:
                """What came is in `received`."""

        self._server = ThreadingHTTPServer((LOOPBACK, 0), Handler)
        self.url = f"http://{LOOPBACK}:{self._server.server_port}"

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()
