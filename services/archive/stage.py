"""Gathers events between checkpoints, and writes them before the position is committed."""

import sys
from collections.abc import Iterable

import pyarrow as pa

from moodwave.archive import open_archive
from moodwave.events import Event, encode, event_types
from moodwave.events.neurofeedback import CleanSecond
from moodwave.storage.exclusions import Exclusions
from moodwave.streaming import Context, Stage, Stateless
from moodwave.streaming.message import refusal_of
from moodwave.streaming.worker import utc_now


class Archive(Stage[Stateless]):
    """It needs no state, since the archive itself knows what it holds."""

    name = "archive"
    inputs = tuple(kind for kind in event_types() if kind is not CleanSecond)  # a copy of eeg.clean
    state_type = Stateless
    gather_s = 0.5
    checkpoint_every_s = 5.0
    checkpoint_every_events = 40_000
    checkpoint_every_bytes = 16 * 2**20

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        _keep_pandas_out()
        self._archive = open_archive(context)
        self._gathered: list[Event] = []

    def _accepts(self, event: Event, excluded: Exclusions) -> bool:
        return excluded.belongs_in_archive(event)

    def handle(self, state: Stateless, event: Event) -> Iterable[Event]:
        self._gathered.append(event)
        return ()

    def flush(self) -> None:
        self._write(self._gathered)
        self._gathered = []

    def _write(self, events: list[Event]) -> None:
        """An event that does not fit its columns is kept as a refusal, and stops nothing."""
        try:
            self._archive.write(events)
        except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError) as error:
            if len(events) > 1:
                self._write(events[: len(events) // 2])
                self._write(events[len(events) // 2 :])
            else:
                [event] = events
                about = Event(**event.origin, time=utc_now())
                self._archive.write(
                    [refusal_of(self.name, event.topic, encode(event), str(error), about)]
                )


def _keep_pandas_out() -> None:
    """Arrow's first array imports pandas if it can, which costs memory and a long pause."""
    sys.meta_path.insert(0, _NoPandas)
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(_NoPandas)


class _NoPandas:
    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "pandas":
            raise ImportError(name)
