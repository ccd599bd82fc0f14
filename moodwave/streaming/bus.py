"""What the gateway, the API and the commands need of a bus, whichever one it is."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Protocol

from moodwave.errors import MoodwaveError
from moodwave.events import Event
from moodwave.streaming.message import Message, to_message


class BusError(ConnectionError):
    """The bus did not confirm in time. The messages may or may not be on it."""


class TooLargeError(MoodwaveError):
    """The bus has all the messages but these, which are over their topics' limit."""

    def __init__(self, by_place: Mapping[int, Message]) -> None:
        super().__init__(too_large(next(iter(by_place.values()))))
        self.by_place = by_place


def too_large(message: Message) -> str:
    return (
        f"{len(message.payload):,} bytes is more than Kafka's topic {message.topic} takes: send "
        "shorter chunks, or have the operator run `moodwave prepare topics`"
    )


class Subscription(Protocol):
    def poll(self, timeout_s: float, limit: int = 1000) -> list[Message]:
        """The next messages, at most `limit` a topic, waiting up to `timeout_s` for the first."""

    def commit(self) -> None:
        """Record that everything polled so far is dealt with."""

    def close(self) -> None: ...


class Bus(Protocol):
    def prepare(self, topics: Iterable[str]) -> None:
        """Create the topics that do not exist yet."""

    def reconfigure(self, topics: Iterable[str]) -> list[str]:
        """Give topics that exist today's settings, and name those that changed."""

    def publish(self, messages: Sequence[Message]) -> None:
        """Return once the bus has them all, in order, or raise `BusError` or `TooLargeError`."""

    def subscribe(self, group: str, topics: Sequence[str], gather_s: float = 0.05) -> Subscription:
        """Read on from the group's committed position, or from the start.

        While messages keep coming, they gather for `gather_s` into one batch.
        """

    def tail(self, topics: Sequence[str]) -> Subscription:
        """Read what is published from now on, leaving no trace."""

    def history(self, topic: str) -> Iterator[Message]:
        """Everything that the bus still holds on a topic."""

    def unread(self, group: str, topics: Sequence[str]) -> Iterator[Message]:
        """What lies beyond a group's committed position. The group is not disturbed."""

    def seek(self, group: str, topics: Sequence[str], to_s: float | None) -> None:
        """Move a group that is not reading back to a POSIX time, or with None on to the end."""

    def partition_of(self, topic: str, key: str) -> int: ...

    def lag(self, group: str, topics: Sequence[str]) -> int:
        """How many messages lie beyond the group's committed position."""

    def close(self) -> None: ...


def publish_events(bus: Bus, events: Iterable[Event]) -> None:
    bus.publish([to_message(event) for event in events])
