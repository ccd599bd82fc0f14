"""A process's own copy of what it has put on the embedded bus, until the archive has it too."""

import threading
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence

from moodwave.streaming.message import Message

MOST_BYTES = 32 * 2**20
"""Beyond this the oldest copies go, as when the archive has been down for a while."""

EntryId = tuple[int, int]


class Unconfirmed:
    def __init__(self) -> None:
        self._by_topic: dict[str, deque[tuple[EntryId, Message]]] = defaultdict(deque)
        self._bytes = 0
        self._lock = threading.Lock()

    def add(self, ids: Sequence[EntryId], messages: Sequence[Message]) -> None:
        with self._lock:
            for entry_id, message in zip(ids, messages, strict=True):
                self._by_topic[message.topic].append((entry_id, message))
                self._bytes += len(message.payload)
            while self._bytes > MOST_BYTES:
                self._drop_first(min(filter(None, self._by_topic.values()), key=lambda q: q[0][0]))

    def topics(self) -> list[str]:
        with self._lock:
            return [topic for topic, queue in self._by_topic.items() if queue]

    def confirm(self, archived: Mapping[str, EntryId | None]) -> None:
        """Let go of each topic up to the archive's position. None says that no archive reads it."""
        with self._lock:
            for topic, position in archived.items():
                queue = self._by_topic[topic]
                while queue and (position is None or queue[0][0] <= position):
                    self._drop_first(queue)

    def take(self) -> list[Message]:
        with self._lock:
            messages = [message for queue in self._by_topic.values() for _, message in queue]
            self._by_topic.clear()
            self._bytes = 0
        return messages

    def _drop_first(self, queue: deque[tuple[EntryId, Message]]) -> None:
        self._bytes -= len(queue.popleft()[1].payload)
