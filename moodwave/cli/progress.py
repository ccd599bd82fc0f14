"""Progress bars. They go to standard error, and only when it is a terminal."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich import progress

from moodwave.cli.common import err

T = TypeVar("T")


def track(items: Iterable[T], description: str, total: float | None = None) -> Iterator[T]:
    yield from progress.track(
        items, description, total=total, console=err, transient=True, disable=not err.is_terminal
    )
