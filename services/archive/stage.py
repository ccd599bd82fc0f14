"""Gathers events between checkpoints, and writes them before the position is committed."""

from collections.abc import Iterable

import pyarrow as pa

from moodwave.archive import open_archive
from moodwave.events import Event, event_types
from moodwave.runtime import Context, Stage, Stateless


class Archive(Stage[Stateless]):
    """It needs no state, since the archive itself knows what it holds."""

    name = "archive"
    inputs = event_types()
    state_type = Stateless
    gather_s = 0.5
    checkpoint_every_s = 4.0
    checkpoint_every_events = 10_000

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        pa.set_memory_pool(pa.system_memory_pool())  # Arrow's own pool holds on to freed memory
        self._archive = open_archive(context)
        self._gathered: list[Event] = []

    def handle(self, state: Stateless, event: Event) -> Iterable[Event]:
        self._gathered.append(event)
        return ()

    def flush(self) -> None:
        self._archive.write(self._gathered)
        self._gathered = []
