"""The embedded MQTT broker: amqtt, with the registry's accounts and rights."""

import asyncio
import secrets
import threading
import time
from contextlib import suppress
from typing import Any

import uvloop
from amqtt.broker import Broker
from amqtt.contexts import Action

from moodwave.mqtt import framing, topics
from moodwave.mqtt.accounts import CONSUMER_PREFIX, Account, Accounts, digest
from moodwave.mqtt.client import MqttAddress
from moodwave.mqtt.sessions import LastingSession, LastingSessions
from moodwave.storage import Store
from moodwave.storage.database import DatabaseError
from moodwave.streaming.monitor import Monitor

_MOST_UNSENT_BYTES = 64 * 2**20
_LOG_IN_WITHIN_S = 30.0
_CHECK_EVERY_S = 0.5


class _Client(asyncio.StreamReaderProtocol):
    """One connection. amqtt reads whatever is not a plain publication from a known account."""

    def __init__(self, broker: "_RegistryBroker") -> None:
        self.reader = asyncio.StreamReader(framing.MAX_PACKET_BYTES)
        super().__init__(self.reader, lambda *streams: broker.stream_connected(*streams, "default"))
        self.username: str | None = None
        self.account: Account | None = None
        self.lasting: LastingSession | None = None
        self.heard_at, self.patience_s = time.monotonic(), _LOG_IN_WITHIN_S
        self._broker, self._splitter = broker, framing.PacketSplitter()

    def connection_made(self, transport: Any) -> None:
        self.transport = transport
        self._broker.clients[self.reader] = self
        super().connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        del self._broker.clients[self.reader]
        if self.lasting:
            self.lasting.close()
        super().connection_lost(None)

    def data_received(self, data: bytes) -> None:
        self.heard_at = time.monotonic()
        try:
            for packet, header in self._splitter.feed(data):
                if packet[0] == framing.PUBLISH_AT_MOST_ONCE and self.account:
                    self._broker.route(self, framing.topic_of(packet, header), packet)
                elif packet[0] == framing.PUBACK and self.lasting:
                    self.lasting.acknowledge(int.from_bytes(packet[header:]))
                elif framing.asks_for_version_5(packet, header):
                    self.transport.write(framing.UNSUPPORTED_VERSION)
                    self.transport.close()
                    return
                else:
                    super().data_received(packet)
        except ValueError:
            self.transport.abort()

    def allows(self, topic: str, publishing: bool) -> bool:
        account = self.account
        rights = () if account is None else account.publish if publishing else account.subscribe
        return any(topics.covers(pattern, topic) for pattern in rights)

    def send(self, packet: bytes) -> None:
        transport = self.transport
        if not transport.is_closing() and transport.get_write_buffer_size() < _MOST_UNSENT_BYTES:
            transport.write(packet)

    def hang_up(self) -> None:
        if not self.transport.is_closing():
            self.transport.abort()


class _RegistryBroker(Broker):  # type: ignore[misc]
    """Departs from amqtt's own broker where that one is unsafe or slow for a trial.

    - A will passes the same check as any publication; amqtt sends it unchecked.
    - To amqtt every connection is a clean session of its own. Only a consumer's can last.
    - An MQTT 5 client is told that its version is not spoken here; amqtt gives it no answer.
    - Nothing is retained, and all but a lasting session's feed is delivered at QoS 0: for a device,
      the gateway's acknowledgement is the guarantee.
    - A publication goes straight to the subscriptions for its device, which costs a fraction of
      amqtt's tasks and its search of every subscription.
    """

    def __init__(
        self, listen_at: str, platform: MqttAddress, accounts: Accounts, store: Store
    ) -> None:
        listener = {"type": "tcp", "bind": listen_at}
        super().__init__({"listeners": {"default": listener}, "plugins": {}})
        everything = (f"{topics.ROOT}/#",)
        password = digest(platform.password or "")
        self.clients: dict[asyncio.StreamReader, _Client] = {}
        self._accounts, self._platform_username = accounts, platform.username
        self._platform = Account(password_sha256=password, publish=everything, subscribe=everything)
        self._filters_by_device: dict[str, set[str]] = {}
        self.lasting = LastingSessions(store, accounts)

    def route(self, sender: _Client, topic: str, packet: bytes) -> None:
        if not sender.allows(topic, publishing=True):
            return
        index = self._filters_by_device
        for receiver in {
            session.client
            for wanted in (*index.get(_device_in(topic), ()), *index.get("+", ()))
            if topics.covers(wanted, topic)
            for session, _ in self._subscriptions.get(wanted, ())
        }:
            if receiver.lasting and receiver.lasting.delivers(topic):
                continue
            if receiver.account and self._accounts.is_sent(receiver.account, topic):
                receiver.send(packet)

    def evict_silent_and_revoked(self) -> None:
        now = time.monotonic()
        for client in list(self.clients.values()):
            if client.account and self._account(client.username) != client.account:
                client.account = None
                client.transport.abort()
            elif client.patience_s and now - client.heard_at > client.patience_s:
                client.transport.abort()

    def _account(self, username: str | None) -> Account | None:
        if username == self._platform_username:
            return self._platform
        return self._accounts.find(username) if username else None

    async def _create_server_instance(
        self, _name: str, _type: Any, host: str, port: int, _tls: Any
    ) -> Any:
        loop = asyncio.get_running_loop()
        return await loop.create_server(lambda: _Client(self), host, port, backlog=1024)

    async def _initialize_client_session(self, reader: Any, *args: Any) -> tuple[Any, Any]:
        client = self.clients.get(reader._reader)
        handler, session = await super()._initialize_client_session(reader, *args)
        session.client, session.asked_for = client, (session.client_id, session.clean_session)
        session.client_id, session.clean_session = secrets.token_hex(12), True
        return handler, session

    async def _delete_session(self, client_id: str) -> None:
        """amqtt calls this before it has checked the password."""

    async def _authenticate(self, session: Any, _listener: Any) -> bool:
        self._accounts.refresh()
        account, client = self._account(session.username), session.client
        if client and account and account.accepts(session.password or ""):
            client.username, client.account = session.username, account
            client.patience_s, session.keep_alive = 1.5 * session.keep_alive, 0
            if account is not self._platform:
                with suppress(DatabaseError):
                    self._accounts.note_login(session.password)
            if session.username.startswith(CONSUMER_PREFIX):
                await self._resume(session)
            return True
        asyncio.get_running_loop().call_later(1, self._sessions.pop, session.client_id, None)
        return False

    async def _resume(self, session: Any) -> None:
        client, (client_id, clean) = session.client, session.asked_for
        try:
            client.lasting = await self.lasting.open(session.username, client_id, clean, client)
        except DatabaseError:
            client.hang_up()
        if client.lasting and client.transport.is_closing():
            client.lasting.close()
        session.parent = int(bool(client.lasting and client.lasting.state.subscriptions))

    async def _client_message_loop(self, session: Any, handler: Any) -> None:
        """The client has had its CONNACK, so delivery can begin."""
        if lasting := session.client.lasting:
            for wanted in list(lasting.state.subscriptions):
                await self._subscribe_live(wanted, session)
            lasting.start()
        await super()._client_message_loop(session, handler)

    async def _topic_filtering(self, session: Any, topic: str, action: Any) -> bool:
        return bool(session.client.allows(topic, action == Action.PUBLISH))

    async def add_subscription(self, subscription: tuple[str, int], session: Any) -> int:
        wanted, qos = subscription
        granted = await self._subscribe_live(wanted, session)
        if granted == 0 and session.client.lasting:
            granted = min(qos, 1)
            await session.client.lasting.subscribe(wanted, granted)
        return granted

    async def _handle_unsubscription(self, session: Any, handler: Any, waiter: Any) -> None:
        if session.client.lasting:
            for wanted in waiter.result().topics:
                await session.client.lasting.subscribe(wanted, None)
        await super()._handle_unsubscription(session, handler, waiter)

    async def _subscribe_live(self, wanted: str, session: Any) -> int:
        granted: int = await super().add_subscription((wanted, 0), session)
        if granted == 0:
            self._filters_by_device.setdefault(_device_in(wanted), set()).add(wanted)
        return granted

    async def retain_message(self, *_: Any) -> None:
        """Nothing is retained."""

    async def _broadcast_message(self, session: Any, topic: str, data: bytes, *_: Any) -> None:
        self.route(session.client, topic, framing.publication(topic, data))


def _device_in(topic: str) -> str:
    levels = topic.split("/", 4)
    return levels[3] if len(levels) > 3 and levels[3] != "#" else "+"


def serve(
    listen_at: str,
    platform: MqttAddress,
    accounts: Accounts,
    store: Store,
    monitor: Monitor,
    stop: threading.Event,
) -> None:
    async def main() -> None:
        broker = _RegistryBroker(listen_at, platform, accounts, store)
        await broker.start()
        while not stop.is_set():
            monitor.beat()
            with suppress(DatabaseError):  # those who are connected stay so until it is back
                broker.evict_silent_and_revoked()
            await asyncio.sleep(_CHECK_EVERY_S)
        broker.lasting.close()

    uvloop.new_event_loop().run_until_complete(main())
