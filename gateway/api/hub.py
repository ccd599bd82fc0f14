"""One reader of the bus for everyone who is watching. It runs only while someone is."""

import logging
import threading
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field

from redis import RedisError

from moodwave.events import Event, RefusedError
from moodwave.events.codec import Reader
from moodwave.ops.connections import Connections
from moodwave.streaming.message import Message

log = logging.getLogger(__name__)

BACKLOG = 512
"""A watcher who falls further behind than this loses the oldest events."""


@dataclass(eq=False)
class Watch:
    """The events of some bus keys, as they come."""

    keys: Collection[str]
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=BACKLOG))
    listening: threading.Event = field(default_factory=threading.Event)
    """Set once nothing published from now on will be missed."""
    ended: bool = False

    def drain(self) -> list[Event]:
        return [self.events.popleft() for _ in range(len(self.events))]


class Hub:
    def __init__(self, connections: Connections, types: Sequence[type[Event]]) -> None:
        self._connections = connections
        self._topics = sorted({kind.topic for kind in types})
        self._reader = Reader(types)
        self._lock = threading.Lock()
        self._watches: set[Watch] = set()
        self.running = False

    @contextmanager
    def watch(self, keys: Collection[str]) -> Iterator[Watch]:
        watch = Watch(keys)
        with self._lock:
            self._watches.add(watch)
            if not self.running:
                self.running = True
                threading.Thread(target=self._read, name="hub", daemon=True).start()
        try:
            yield watch
        finally:
            with self._lock:
                self._watches.discard(watch)

    def close(self) -> None:
        """End every watch. Browsers come back by themselves."""
        with self._lock:
            self._end_all()

    def _read(self) -> None:
        try:
            with closing(self._connections.bus.tail(self._topics)) as tail:
                messages: list[Message] = []
                while watches := self._current():
                    self._deliver(messages, watches)
                    messages = tail.poll(0.2)
        except Exception as error:
            expected = isinstance(error, OSError | RedisError)
            log.warning("live view interrupted: %s", error, exc_info=not expected)
            with self._lock:
                self._end_all()
                self.running = False

    def _current(self) -> list[Watch]:
        with self._lock:
            self.running = bool(self._watches)
            return list(self._watches)

    def _deliver(self, messages: list[Message], watches: list[Watch]) -> None:
        """Only messages that somebody wants are decoded."""
        by_key: dict[str, list[Watch]] = {}
        for watch in watches:
            watch.listening.set()
            for key in watch.keys:
                by_key.setdefault(key, []).append(watch)
        for message in (polled for polled in messages if polled.key in by_key):
            with suppress(RefusedError):
                if event := self._reader.read(message.payload):
                    for watch in by_key[message.key]:
                        watch.events.append(event)

    def _end_all(self) -> None:
        for watch in self._watches:
            watch.ended = True
        self._watches.clear()
