"""The `moodwave` command. Each subcommand is imported only when it runs, to start quickly."""

import gc
import sys
from importlib import import_module
from io import TextIOWrapper
from typing import Any

import typer
from msgspec import ValidationError
from typer.core import TyperGroup

from moodwave.errors import MoodwaveError
from moodwave.events import RefusedError
from moodwave.events.codec import MalformedError

COMMANDS = (
    "demo",
    "up",
    "run",
    "device",
    "inspect",
    "analyze",
    "denoise",
    "evaluate",
    "train",
    "channels",
    "enrol",
    "catalogue",
    "rules",
    "assess",
    "trial",
    "export",
    "archive",
    "dead-letter",
    "prepare",
    "doctor",
)
"""Each is a module of this package that holds a Typer named `app`."""
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""Imports make many objects and no garbage, so collecting often only slows the start."""


class _LazyCommands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in COMMANDS:
            return None
        module = import_module(f"{__name__}.{cmd_name.replace('-', '_')}")
        command = typer.main.get_command(module.app)
        command.name = cmd_name
        return command


app = typer.Typer(
    cls=_LazyCommands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


@app.callback()
def _moodwave() -> None:
    """Moodwave: EEG, ECG and actigraphy for depression-prevention trials.

    A research tool. It makes no diagnosis.
    """


def main() -> None:
    """Run the command line, turning a refusal into one line on standard error."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a name that the locale lacks
    try:
        app(prog_name="moodwave")
    except (MoodwaveError, RefusedError, OSError) as error:
        sys.exit(f"moodwave: {_as_typed(error, sys.argv[1:])}")
    except ModuleNotFoundError as error:
        from moodwave.cli.common import can_run_servers

        if can_run_servers():
            raise
        sys.exit(
            "moodwave: this is a server command, which needs Linux or macOS (there is no "
            f"`{error.name}` here): run it on the server, or in WSL. The home client and the "
            "commands that work on files run here."
        )


def _as_typed(error: Exception, arguments: list[str]) -> str:
    """A refusal in which the field at fault goes by the option that was typed for it."""
    from moodwave.trial.field_errors import FieldError, explain_malformed

    if isinstance(error, MalformedError) and isinstance(error.cause, ValidationError):
        error = explain_malformed(error)
    if isinstance(error, FieldError):
        option = "--" + error.field.replace("_", "-")
        if any(argument.partition("=")[0] == option for argument in arguments):
            return str(error).replace(f"`{error.field}`", option)
    return str(error)
