"""Progress bars. They go to standard error, and only when it is a terminal."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich import progress

from moodwave.cli.common import err

T = TypeVar("T")


def track(items: Iterable[T], description: str, total: float | None = None) -> Iterator[T]:
    yield from progress.track(
        items, description, total=total, console=err, transient=True, disable=not err.is_terminal
    )


@contextmanager
def meter(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with each amount of work done."""
    with progress.Progress(console=err, transient=True, disable=not err.is_terminal) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)
