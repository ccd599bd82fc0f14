"""Finds the installation that a command is to work on."""

from contextlib import ExitStack

from moodwave.ops.connections import Connections
from moodwave.ops.settings import load_settings
from moodwave.stack import folder
from moodwave.stack.stack import Stack


def connect(start: bool = True) -> Connections:
    """For a command: the servers in the environment, or else those of the data folder.

    If `moodwave up` is not running there, `start` runs the folder's servers until `close`.
    """
    settings = load_settings()
    if settings.redis_url:
        return Connections(settings)
    if running := folder.running_settings(settings.data_dir):
        return Connections(running)
    if not start:
        return Connections(settings)
    exits = ExitStack()
    stack = exits.enter_context(Stack(settings, folder.bus_of(settings.data_dir), services=[]))
    return Connections(stack.settings, exits.close)
