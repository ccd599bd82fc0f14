"""Finds out how a broker is set by using it, on a topic that nobody else reads."""

import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client

from moodwave.mqtt.client import MqttAddress
from moodwave.mqtt.topics import ROOT

_ANSWER_WITHIN_S = 30
_LAST = b"last"


class _Connection:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.payloads: list[bytes] = []
        self.session_present = False
        self._reasons: list[Any] = []
        self._subscribed: list[object] = []
        self._confirmed: set[int] = set()
        client.on_publish = lambda _c, _u, mid, *_: self._confirmed.add(mid)
        client.on_connect = self._on_connect
        client.on_subscribe = lambda *answer: self._subscribed.append(answer)
        client.on_message = lambda _c, _u, message: self.payloads.append(bytes(message.payload))

    def log_in(self) -> None:
        self.client.reconnect()
        with suppress(ConnectionResetError):
            self.wait(lambda: self._reasons)
        if not self._reasons or self._reasons[0].is_failure:
            reason = self._reasons[0] if self._reasons else "it hung up"
            raise PermissionError(f"the broker refused the login ({reason})")

    def subscribe(self, topic: str) -> None:
        self.client.subscribe(topic, qos=1)
        self.wait(lambda: self._subscribed)

    def publish(self, topic: str, payloads: list[bytes]) -> None:
        sent = [self.client.publish(topic, payload, qos=1) for payload in payloads]
        self.wait(lambda: sent[-1].mid in self._confirmed)

    def read_all(self, topic: str) -> list[bytes]:
        """All that was on its way, which a further message follows."""
        self.publish(topic, [_LAST])
        self.wait(lambda: _LAST in self.payloads)
        return self.payloads[: self.payloads.index(_LAST)]

    def wait(self, condition: Callable[[], object], within_s: float = _ANSWER_WITHIN_S) -> None:
        deadline = time.monotonic() + within_s
        while not condition():
            if self.client.loop(0.1):
                raise ConnectionResetError("the broker hung up")
            if time.monotonic() > deadline:
                raise TimeoutError("the broker did not answer")

    def _on_connect(self, _c: Client, _u: object, flags: Any, reason: Any, _p: object) -> None:
        self.session_present = flags.session_present
        self._reasons.append(reason)


class Probe:
    def __init__(self, address: MqttAddress, ca_file: Path | None) -> None:
        self._address, self._ca_file = address, ca_file

    def is_let_in(self) -> bool:
        with suppress(PermissionError), self._connected():
            return True
        return False

    def resumes(self, session: str) -> bool:
        """Whether the broker has this lasting session. It has one afterwards."""
        with self._connected(session) as connection:
            connection.subscribe(f"{ROOT}/_doctor/{session}")  # or Mosquitto does not save it
            return connection.session_present

    def passes(self, topic: str, size: int) -> bool:
        with self._connected() as connection, suppress(ConnectionResetError):
            connection.subscribe(topic)
            connection.publish(topic, [bytes(size)])
            return bool(connection.read_all(topic))
        return False

    def count_queued(self, topic: str, count: int) -> int:
        """How many of that many messages reach a lasting session that was away."""
        session = f"mw{secrets.token_hex(10)}"
        with self._connected(session) as reader:
            reader.subscribe(topic)
        try:
            with self._connected() as writer:
                writer.publish(topic, [b""] * count)
            with self._connected(session) as reader:
                with suppress(TimeoutError):  # until there is room in the queue for the last
                    reader.wait(lambda: len(reader.payloads) >= count, 1)
                return len(reader.read_all(topic))
        finally:
            with self._connected(session, clean=True):
                pass

    @contextmanager
    def _connected(self, session: str | None = None, clean: bool = False) -> Iterator[_Connection]:
        client = self._address.new_client(
            self._ca_file, session, lasting=bool(session) and not clean
        )
        connection = _Connection(client)
        try:
            connection.log_in()
            yield connection
        finally:
            client.disconnect()
