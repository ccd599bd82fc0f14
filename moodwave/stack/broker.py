"""The embedded MQTT broker: amqtt, with the registry's accounts and rights."""

import asyncio
import secrets
import threading
from typing import Any

import uvloop
from amqtt.broker import Broker
from amqtt.contexts import Action

from moodwave.runtime.connections import Connections
from moodwave.runtime.monitor import Monitor
from moodwave.runtime.mqtt import topics
from moodwave.runtime.mqtt.accounts import Account, digest

_MOST_UNSENT_BYTES = 64 * 2**20
_ADMITTED_CHECK_S = 0.5


class _RegistryBroker(Broker):  # type: ignore[misc]
    """Departs from amqtt's own broker where that one is unsafe or slow for a trial.

    - A will passes the same check as any publication; amqtt sends it unchecked.
    - Every connection is a session of its own, so naming another's client id disturbs nobody.
    - Nothing is retained and delivery is at QoS 0: the gateway's acknowledgement is the guarantee.
    - A message is matched against its own device's subscriptions, not against everybody's.
    """

    def __init__(self, connections: Connections) -> None:
        settings = connections.settings
        listener = {"type": "tcp", "bind": f"{settings.host}:{settings.mqtt_port}"}
        super().__init__({"listeners": {"default": listener}, "plugins": {}})
        everything = (f"{topics.ROOT}/#",)
        self._connections = connections
        self._platform = Account(
            password_sha256=digest(connections.mqtt.password or ""),
            publish=everything,
            subscribe=everything,
        )
        self._admitted: dict[str, Account] = {}
        self._filters_by_device: dict[str, set[str]] = {}

    async def evict_revoked(self) -> None:
        for client_id, account in list(self._admitted.items()):
            session, handler = self._sessions.get(client_id, (None, None))
            if session is not None and session.transitions.state == "disconnected":
                del self._admitted[client_id]
            elif session is not None and self._account(session.username) != account:
                del self._admitted[client_id]
                await handler.handle_connection_closed()

    def _account(self, username: str | None) -> Account | None:
        if username == self._connections.mqtt.username:
            return self._platform
        return self._connections.accounts.find(username) if username else None

    def _allows(self, session: Any, topic: str, publishing: bool) -> bool:
        account = self._admitted.get(session.client_id)
        rights = () if account is None else account.publish if publishing else account.subscribe
        return any(topics.covers(pattern, topic) for pattern in rights)

    async def _initialize_client_session(self, *args: Any) -> tuple[Any, Any]:
        handler, session = await super()._initialize_client_session(*args)
        session.client_id, session.clean_session = secrets.token_hex(12), True
        return handler, session

    async def _delete_session(self, client_id: str) -> None:
        """amqtt calls this before it has checked the password."""

    async def _authenticate(self, session: Any, _listener: Any) -> bool:
        account = self._account(session.username)
        if account is not None and account.accepts(session.password or ""):
            self._admitted[session.client_id] = account
            return True
        asyncio.get_running_loop().call_later(1, self._sessions.pop, session.client_id, None)
        return False

    async def _topic_filtering(self, session: Any, topic: str, action: Any) -> bool:
        return self._allows(session, topic, action == Action.PUBLISH)

    async def add_subscription(self, subscription: tuple[str, int], session: Any) -> int:
        granted: int = await super().add_subscription((subscription[0], 0), session)
        if granted == 0:
            self._filters_by_device.setdefault(_device_in(subscription[0]), set()).add(
                subscription[0]
            )
        return granted

    async def retain_message(self, *_: Any) -> None:
        """Nothing is retained."""

    async def _broadcast_message(self, session: Any, topic: str, data: bytes, *_: Any) -> None:
        if self._allows(session, topic, publishing=True):
            self._route(topic, data)

    def _route(self, topic: str, data: bytes) -> None:
        index = self._filters_by_device
        receivers = {
            session.client_id
            for each in (*index.get(_device_in(topic), ()), *index.get("+", ()))
            if topics.covers(each, topic)
            for session, _ in self._subscriptions.get(each, ())
        }
        packet = _publish_packet(topic, data)
        for client_id in receivers & self._admitted.keys():
            writer = self._sessions[client_id][1].writer
            transport = writer and writer._writer.transport
            if (
                transport
                and not transport.is_closing()
                and transport.get_write_buffer_size() < _MOST_UNSENT_BYTES
            ):
                transport.write(packet)


def _device_in(topic: str) -> str:
    levels = topic.split("/", 4)
    return levels[3] if len(levels) > 3 and levels[3] != "#" else "+"


def _publish_packet(topic: str, data: bytes) -> bytes:
    name = topic.encode()
    header, remaining = bytearray(b"\x30"), 2 + len(name) + len(data)
    while remaining > 127:
        header.append(remaining & 127 | 128)
        remaining >>= 7
    header.append(remaining)
    return b"".join((header, len(name).to_bytes(2), name, data))


def serve(connections: Connections, monitor: Monitor, stop: threading.Event) -> None:
    async def main() -> None:
        broker = _RegistryBroker(connections)
        await broker.start()
        while not stop.is_set():
            monitor.beat()
            await broker.evict_revoked()
            await asyncio.sleep(_ADMITTED_CHECK_S)

    uvloop.new_event_loop().run_until_complete(main())
