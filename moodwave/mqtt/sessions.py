"""Consumers' lasting sessions on the embedded broker. Each is a place in the feed, not a queue.

So a session survives any restart, has no limit, and holds no copy that an erasure would miss.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from copy import deepcopy
from typing import Any, Protocol, TypeVar

from moodwave.events import encode_json
from moodwave.mqtt import framing, topics
from moodwave.mqtt.accounts import Accounts
from moodwave.storage import Store, feed, feed_sessions
from moodwave.storage.database import DatabaseError
from moodwave.storage.feed_sessions import FeedSession

T = TypeVar("T")

_IN_FLIGHT = 100
_LOOK_EVERY_S = 0.25
_LAST_PACKET_ID = 0xFFFF


class Connection(Protocol):
    def send(self, packet: bytes) -> None: ...

    def hang_up(self) -> None: ...


class LastingSessions:
    """A session belongs to its account, so naming another's client id disturbs nobody."""

    def __init__(self, store: Store, accounts: Accounts) -> None:
        self.store, self.accounts = store, accounts
        self._connected: dict[tuple[str, str], LastingSession] = {}
        self._thread = ThreadPoolExecutor(1)

    async def open(
        self, username: str, client_id: str, clean: bool, connection: Connection
    ) -> "LastingSession | None":
        """Resume or begin a session. A `clean` connection ends it instead."""
        key, database = (username, client_id), self.store.database
        if earlier := self._connected.get(key):
            earlier.close()
        if clean:
            if await self.in_turn(feed_sessions.find, database, *key):
                await self.in_turn(feed_sessions.delete, database, *key)
            return None
        session = self._connected[key] = LastingSession(self, FeedSession(*key), connection)
        try:
            if stored := await self.in_turn(feed_sessions.find, database, *key):
                session.state = stored
        except DatabaseError:
            session.close()
            raise
        return session

    def in_turn(self, function: Callable[..., T], *arguments: Any) -> "asyncio.Future[T]":
        """Ask the record in order, and off the event loop: a write can wait long for the lock."""
        return asyncio.wrap_future(self._thread.submit(function, *arguments))

    def forget(self, session: "LastingSession") -> None:
        key = session.state.username, session.state.client_id
        if self._connected.get(key) is session:
            del self._connected[key]

    def save(self, state: FeedSession) -> "asyncio.Future[bool]":
        """Whether it could be saved. It is, even if the caller does not wait."""
        return asyncio.shield(self.in_turn(self._save, deepcopy(state)))

    def close(self) -> None:
        for session in list(self._connected.values()):
            session.close()
        self._thread.shutdown()

    def _save(self, state: FeedSession) -> bool:
        try:
            with self.store.database.transaction():
                if self.accounts.find(state.username):  # or it has just been revoked
                    feed_sessions.put(self.store.database, state)
        except DatabaseError:
            return False
        return True


class LastingSession:
    """One connection's hold on a session. Its place moves on as the consumer acknowledges."""

    def __init__(
        self, sessions: LastingSessions, state: FeedSession, connection: Connection
    ) -> None:
        self.state = state
        self._sessions, self._connection = sessions, connection
        self._unacknowledged: dict[int, int] = {}
        """The position in the feed of each packet id, in the order of sending."""
        self._all_acknowledged = asyncio.Event()
        self._packet_id, self._is_closed = 0, False
        self._delivery: asyncio.Task[None] | None = None

    def start(self) -> None:
        if not self._is_closed:
            self._delivery = asyncio.create_task(self._deliver())

    def close(self) -> None:
        self._is_closed = True
        self._sessions.forget(self)
        self._connection.hang_up()
        if self._delivery:
            self._delivery.cancel()
            self._delivery = None
            self._sessions.save(self.state)

    def delivers(self, topic: str) -> bool:
        """Whether this topic's messages come from the feed, and so are not to be passed on live."""
        subscriptions = self.state.subscriptions.items()
        return topics.feed_kind(topic) in feed.KINDS and any(
            qos and topics.covers(wanted, topic) for wanted, qos in subscriptions
        )

    async def subscribe(self, wanted: str, qos: int | None) -> None:
        """None unsubscribes. If that cannot be saved, the client must connect and ask again."""
        state, sessions = self.state, self._sessions
        if state.subscriptions.get(wanted) == qos or self._is_closed:
            return
        with suppress(DatabaseError):
            if not any(state.subscriptions.values()):
                state.position = (await sessions.in_turn(feed.end, sessions.store.database))[1]
            if qos is None:
                del state.subscriptions[wanted]
            else:
                state.subscriptions[wanted] = qos
            if await sessions.save(state):
                return
        self.close()

    def acknowledge(self, packet_id: int) -> None:
        if (position := self._unacknowledged.pop(packet_id, None)) is None:
            return
        if position < next(iter(self._unacknowledged.values()), position + 1):
            self._advance_to(position)
        if not self._unacknowledged:
            self._all_acknowledged.set()

    async def _deliver(self) -> None:
        try:
            while True:
                with suppress(DatabaseError):
                    if any(self.state.subscriptions.values()) and await self._deliver_batch():
                        continue
                await asyncio.sleep(_LOOK_EVERY_S)
        finally:
            self._connection.hang_up()  # a consumer must never wait on a session that has failed

    async def _deliver_batch(self) -> bool:
        """Return whether there is more."""
        start = self.state.position
        batch = await self._sessions.in_turn(self._read, start)
        for position, event in batch.entries:
            if self.delivers(topic := topics.feed_of(event)):
                self._packet_id = self._packet_id % _LAST_PACKET_ID + 1
                self._unacknowledged[self._packet_id] = position
                packet = framing.publication(topic, encode_json(event), self._packet_id)
                self._connection.send(packet)
        if self._unacknowledged:
            self._all_acknowledged.clear()
            await self._all_acknowledged.wait()
        if batch.end.position > start:
            self._advance_to(batch.end.position)
            await self._sessions.save(self.state)
        return batch.more

    def _read(self, after: int) -> feed.Batch:
        accounts, store = self._sessions.accounts, self._sessions.store
        return feed.read(store, after, _IN_FLIGHT, lambda: accounts.sites_of(self.state.username))

    def _advance_to(self, position: int) -> None:
        self.state.position = max(self.state.position, position)
