"""Long lists on a page, a screenful at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from fastapi import Query

T = TypeVar("T")

ROWS = 50
PageNumber = Annotated[int, Query(ge=1)]


@dataclass
class Slice(Generic[T]):
    """One page of rows. A number beyond the end gives the last page."""

    everything: Sequence[T]
    number: int = 1

    def __post_init__(self) -> None:
        self.total = len(self.everything)
        self.pages = max(1, -(-self.total // ROWS))
        self.number = min(self.number, self.pages)
        self.first = (self.number - 1) * ROWS
        self.rows = self.everything[self.first : self.first + ROWS]
