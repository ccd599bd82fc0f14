"""Finds every event type: this package's modules, and those named by other distributions."""

import pkgutil
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path

from moodwave.events.base import Event


@cache
def event_types() -> tuple[type[Event], ...]:
    """All concrete event types, sorted by name. Plug-ins use the `moodwave.events` entry point."""
    ours = pkgutil.iter_modules([str(Path(__file__).parent)])
    modules = [import_module(f"{__package__}.{module.name}") for module in ours]
    modules += [import_module(entry.module) for entry in entry_points(group="moodwave.events")]
    found = {
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Event) and _is_concrete(value)
    }
    return tuple(sorted(found, key=lambda event_type: event_type.type_name()))


def _is_concrete(kind: type[Event]) -> bool:
    """A base class may name the topic that its subclasses share, but gives no tag of its own."""
    is_base = kind.type_name() == kind.__name__ and bool(kind.__subclasses__())
    return hasattr(kind, "topic") and not is_base


def topics() -> list[str]:
    """The name of every bus topic."""
    return sorted({event_type.topic for event_type in event_types()})
