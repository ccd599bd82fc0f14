"""Lists come a page at a time, with a cursor that stays right while rows come and go."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Query
from msgspec import Struct

from moodwave.events import Event, doc

T = TypeVar("T")


class Page(Struct, Generic[T]):
    """Part of a list."""

    items: list[T]
    next: Annotated[str | None, doc("Pass it as `after` for the next page; null on the last.")]


def time_key(event: Event) -> str:
    """A cursor that orders events by time."""
    return f"{event.time.timestamp():019.6f}-{event.id}"


@dataclass
class Cursor:
    after: Annotated[str | None, Query(description="The previous page's `next`.")] = None
    limit: Annotated[int, Query(ge=1, le=1000, description="The most items to return.")] = 100

    def page(self, rows: Iterable[T], key: Callable[[T], str], descending: bool = False) -> Page[T]:
        """This page of `rows`, in order of `key`, which must be unique."""
        ordered = sorted(rows, key=key, reverse=descending)
        if (after := self.after) is not None:
            ordered = [r for r in ordered if (key(r) < after if descending else key(r) > after)]
        return self.take(ordered, key)

    def take(self, rows: Iterable[T], key: Callable[[T], str]) -> Page[T]:
        """The first page of rows that are in order and already start beyond `after`."""
        found = list(islice(rows, self.limit + 1))
        return Page(found[: self.limit], key(found[-2]) if len(found) > self.limit else None)


Paging = Annotated[Cursor, Depends()]
