"""A paho client from a URL: `mqtt://` or `mqtts://`, with the server's certificate verified."""

import secrets
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from moodwave.errors import MoodwaveError
from moodwave.mqtt.batching import BatchingClient

C = TypeVar("C", bound=Client)

KEEPALIVE_S = 20


@dataclass(frozen=True)
class MqttAddress:
    host: str
    port: int
    tls: bool
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str | None) -> "MqttAddress":
        try:
            parts = urlsplit(url or "")
            port = parts.port
        except ValueError:
            parts, port = urlsplit(""), None
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname:
            raise MoodwaveError(
                "the broker's URL (MOODWAVE_MQTT_URL) must look like "
                "mqtt://user:password@host:1883 or mqtts://..."
            )
        tls = parts.scheme == "mqtts"
        username = unquote(parts.username) if parts.username else None
        return cls(
            parts.hostname,
            port or (8883 if tls else 1883),
            tls,
            username,
            unquote(parts.password or ""),
        )

    @property
    def public_url(self) -> str:
        """The URL without its credential."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def new_client(
        self, ca_file: Path | None = None, client_id: str | None = None, lasting: bool = False
    ) -> Client:
        """A client that connects, and reconnects, once its loop is started."""
        return self._configure(Client, ca_file, client_id, lasting)

    def new_batching_client(self, ca_file: Path | None = None) -> BatchingClient:
        return self._configure(BatchingClient, ca_file)

    def _configure(
        self,
        kind: type[C],
        ca_file: Path | None,
        client_id: str | None = None,
        lasting: bool = False,
    ) -> C:
        client = kind(
            CallbackAPIVersion.VERSION2, client_id or f"mw{secrets.token_hex(10)}", not lasting
        )
        client.username_pw_set(self.username, self.password)
        if self.tls:
            client.tls_set_context(ssl.create_default_context(cafile=ca_file))
        client.on_socket_open = _send_at_once
        client.reconnect_delay_set(1, 4)
        client.connect_async(self.host, self.port, KEEPALIVE_S)
        return client


def _send_at_once(_client: Client, _userdata: object, opened: object) -> None:
    if isinstance(opened, socket.socket):
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
