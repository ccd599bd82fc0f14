"""Long lists on a page, a screenful at a time."""

from collections.abc import Callable, Sequence
from typing import Annotated, Generic, TypeVar

from fastapi import Query

T = TypeVar("T")

ROWS = 50
PageNumber = Annotated[int, Query(ge=1)]


class Slice(Generic[T]):
    """One page of `total` rows. A number beyond the end gives the last page."""

    def __init__(self, total: int, number: int, fetch: Callable[[int, int], Sequence[T]]) -> None:
        """`fetch` is given how many rows to skip, and the most to return."""
        self.total, self.pages = total, max(1, -(-total // ROWS))
        self.number = min(number, self.pages)
        self.first = (self.number - 1) * ROWS
        self.rows = fetch(self.first, ROWS)


def slice_of(rows: Sequence[T], number: int) -> Slice[T]:
    return Slice(len(rows), number, lambda skip, limit: rows[skip : skip + limit])
