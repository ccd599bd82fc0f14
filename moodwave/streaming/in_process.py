"""The runner without servers, for files and tests."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from moodwave.events import Event
from moodwave.streaming.message import to_message
from moodwave.streaming.stage import Context, Stage, input_topics, load_stage
from moodwave.streaming.states import MemoryStates
from moodwave.streaming.worker import Worker, utc_now
from moodwave.trial.uploads import stamp


class InProcess:
    """Runs stages, given by name or by class, in this process.

    Events and state are encoded between steps exactly as they are on a bus.
    """

    def __init__(
        self,
        stages: Iterable[str | type[Stage[Any]]],
        context: Context | None = None,
        now: datetime | None = None,
    ) -> None:
        self.context = context or Context()
        self.now = now or utc_now()
        classes = [load_stage(stage) if isinstance(stage, str) else stage for stage in stages]
        self._workers = [Worker(kind(self.context), MemoryStates()) for kind in classes]

    def send(self, events: Iterable[Event]) -> list[Event]:
        """Publish events and return everything they lead to, dead letters included.

        An event without an id is treated as an upload: it is validated and given one.
        """
        inputs = list(events)
        for event in inputs:
            if not event.id:
                event.validate()
                stamp(event, self.now)
        return self._settle(inputs)

    def advance(self, to: datetime) -> list[Event]:
        """Move the clock, and return what the timers that are then due lead to."""
        self.now = to
        results: list[Event] = []
        for worker in self._workers:
            woken = worker.wake(to)
            results += woken + self._settle(woken)
        return results

    def _settle(self, events: list[Event]) -> list[Event]:
        results: list[Event] = []
        while events:
            messages = [to_message(event) for event in events]
            events = []
            for worker in self._workers:
                topics = input_topics(worker.stage)
                wanted = [message for message in messages if message.topic in topics]
                events += worker.process(wanted, self.now) if wanted else []
            results += events
        for worker in self._workers:
            worker.checkpoint()
        return results
