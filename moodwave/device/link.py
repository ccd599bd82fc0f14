"""A device's connection: sends each upload until the gateway has answered it."""

import math
import ssl
import threading
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from moodwave.errors import MoodwaveError
from moodwave.events import Ack, Event, RefusedError, decode_as, encode
from moodwave.mqtt import topics
from moodwave.mqtt.accounts import Credential
from moodwave.mqtt.client import MqttAddress

WINDOW = 32
"""Uploads sent beyond the oldest unanswered one; half the platform's reordering window."""
WINDOW_BYTES = 4 * 2**20
RESEND_AFTER_S = 3.0
_TURN_S = 0.5
_SLOWEST_BYTES_PER_S = 64 * 1024


def wait_interruptibly(
    changed: threading.Condition, predicate: Callable[[], object], timeout_s: float | None
) -> bool:
    """`changed.wait_for`, in short turns: on Windows, Ctrl-C does not end a wait for a lock."""
    deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
    while not predicate():
        if (left_s := deadline - time.monotonic()) <= 0:
            return False
        changed.wait(min(left_s, _TURN_S))
    return True


@dataclass
class _Sent:
    kind: str
    payload: bytes
    crc32: int
    on_answer: Callable[[Ack], None] | None
    answered: bool = False


class Link:
    """Use as a context manager. Callbacks run on the network thread, so keep them short."""

    def __init__(
        self,
        credential: Credential,
        on_downlink: Callable[[str, bytes], None] | None = None,
        ca_file: Path | None = None,
    ) -> None:
        if credential.site is None or credential.device is None:
            raise MoodwaveError("this credential is a consumer's, not a device's")
        self.site, self.device = credential.site, credential.device
        self.on_downlink = on_downlink
        """Called with the kind and the JSON payload of everything but acknowledgements."""
        self.refusals: list[Ack] = []
        self._url = credential.url
        self._window: deque[_Sent] = deque()
        self._changed = threading.Condition()
        self._heard_at = time.monotonic()
        self._online = self._closed = False
        self._rejection: str | None = None
        login = {"username": credential.username, "password": credential.password}
        self._client = replace(MqttAddress.parse(credential.url), **login).new_client(ca_file)  # type: ignore[arg-type]
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = lambda *_: self._set_online(True)
        self._client.on_disconnect = lambda *_: self._set_online(False)
        self._client.on_message = self._on_message

    def __enter__(self) -> Self:
        """Start connecting. A broker that is down is tried again; an untrusted one is an error."""
        try:
            self._client.reconnect()
        except ssl.SSLCertVerificationError as error:
            raise MoodwaveError(
                f"the certificate of {self._url} cannot be trusted: {error.verify_message}"
            ) from None
        except OSError:
            self._client.connect_async(self._client.host, self._client.port, self._client.keepalive)
        self._client.loop_start()
        threading.Thread(target=self._resend_when_quiet, name="resend", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._client.disconnect()
        self._client.loop_stop()

    @property
    def online(self) -> bool:
        return self._online

    def wait_online(self, timeout_s: float | None = 30) -> None:
        self._wait(lambda: self._online, timeout_s)

    def upload(self, events: Iterable[Event], timeout_s: float | None = 60) -> None:
        """Send events, and return once each is answered. Refusals collect in `refusals`."""
        for event in events:
            if event.uplink is None:
                raise MoodwaveError(f"a device cannot upload {event.type_name()}")
            self.send(event.uplink, encode(event), timeout_s=timeout_s)
        self.flush(timeout_s)

    def send(
        self,
        kind: str,
        payload: bytes,
        on_answer: Callable[[Ack], None] | None = None,
        timeout_s: float | None = 60,
    ) -> None:
        """Send one payload once the window has room. `on_answer` gets `kept` or `refused`."""
        with self._changed:
            self._wait(self._has_room, timeout_s)
            if not self._window:
                self._heard_at = time.monotonic()
            self._window.append(_Sent(kind, payload, zlib.crc32(payload), on_answer))
            self._publish([self._window[-1]])

    def flush(self, timeout_s: float | None = 60) -> None:
        """Wait until everything sent is answered."""
        self._wait(lambda: not self._window, timeout_s)

    def _has_room(self) -> bool:
        return (
            len(self._window) < WINDOW and sum(len(s.payload) for s in self._window) < WINDOW_BYTES
        )

    def _wait(self, condition: Callable[[], bool], timeout_s: float | None) -> None:
        with self._changed:
            wait_interruptibly(
                self._changed, lambda: condition() or self._rejection or self._closed, timeout_s
            )
            if condition():
                return
            if self._rejection:
                raise MoodwaveError(
                    f"{self._url} refused this device's credential: {self._rejection}"
                )
            who = "the gateway behind" if self._online else "the broker at"
            raise TimeoutError(f"no answer from {who} {self._url}")

    def _publish(self, uploads: Iterable[_Sent]) -> None:
        for upload in uploads:
            if self._online and not upload.answered:
                self._client.publish(topics.up(self.site, self.device, upload.kind), upload.payload)

    def _on_connect(
        self, _c: Client, _u: object, _f: object, reason: ReasonCode, _p: object
    ) -> None:
        with self._changed:
            unavailable = reason == "Server unavailable"
            self._rejection = str(reason) if reason.is_failure and not unavailable else None
            self._changed.notify_all()
        if not reason.is_failure:
            self._client.subscribe(topics.down(self.site, self.device, "#"))

    def _set_online(self, online: bool) -> None:
        with self._changed:
            self._online, self._heard_at = online, time.monotonic()
            self._publish(self._window)
            self._changed.notify_all()

    def _on_message(self, _client: Client, _userdata: object, message: MQTTMessage) -> None:
        kind = message.topic.rpartition("/")[2]
        if kind != "ack":
            if self.on_downlink:
                self.on_downlink(kind, bytes(message.payload))
            return
        try:
            ack = decode_as(bytes(message.payload), Ack)
        except RefusedError:
            return
        if ack.status != "busy":
            self._settle(ack)

    def _settle(self, ack: Ack) -> None:
        with self._changed:
            for sent in self._window:
                if not sent.answered and (sent.kind, sent.crc32) == (ack.kind, ack.crc32):
                    sent.answered, self._heard_at = True, time.monotonic()
                    if ack.status == "refused":
                        self.refusals.append(ack)
                    if sent.on_answer:
                        sent.on_answer(ack)
            while self._window and self._window[0].answered:
                self._window.popleft()
            self._changed.notify_all()

    def _resend_when_quiet(self) -> None:
        """Resend when answers stop, or when they have passed over the oldest upload."""
        oldest = None
        with self._changed:
            while not self._changed.wait_for(lambda: self._closed, RESEND_AFTER_S / 3):
                if not self._window:
                    continue
                largest = max(len(sent.payload) for sent in self._window)
                quiet_s = time.monotonic() - self._heard_at
                skipped = self._window[0] is oldest and any(sent.answered for sent in self._window)
                oldest = self._window[0]
                if skipped or quiet_s > RESEND_AFTER_S + largest / _SLOWEST_BYTES_PER_S:
                    self._heard_at, oldest = time.monotonic(), None
                    self._publish(self._window)
