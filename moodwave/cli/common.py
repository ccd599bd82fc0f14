"""Options and output that several commands share."""

import codecs
import json
import re
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from moodwave.errors import MoodwaveError
from moodwave.events import encode_json

RecordingFile = Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Channels = Annotated[str | None, typer.Option(metavar="A,B", help="Use these channels only.")]
Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="The sampling rate, if the file does not state it."),
]
As = Annotated[
    str | None,
    typer.Option(
        "--as",
        metavar="KIND",
        help="What the channels hold: eeg, ecg, rr, activity, acceleration or bands.",
    ),
]
TimeZone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="The wearer's, such as Europe/Zurich.")
]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained page.")
]
SetOptions = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="STAGE.OPTION=VALUE", help="Set a stage's option; repeatable."),
]

out = Console(markup=False, highlight=False, emoji=False)
"""For results. Markup is off, so that text from a file stays text."""
err = Console(markup=False, highlight=False, emoji=False, stderr=True)
"""For progress and warnings, which must stay out of `--json` output."""


def new_app() -> typer.Typer:
    """The `app` of a command module: one command, or a group of several."""
    return typer.Typer(add_completion=False, pretty_exceptions_enable=False)


def can_run_servers() -> bool:
    """Not on Windows, where their packages are not installed either."""
    try:
        import_module("fcntl")
    except ImportError:
        return False
    return True


def print_json(document: object) -> None:
    """Outside a UTF-8 locale it is written in ASCII, with escapes, which every reader takes."""
    text = encode_json(document).decode()
    if not text.isascii() and codecs.lookup(sys.stdout.encoding or "utf-8").name != "utf-8":
        text = re.sub(r"[^\0-\x7f]+", lambda run: json.dumps(run[0])[1:-1], text)
    sys.stdout.write(text + "\n")


def check_report(report: Path | None, source: Path, what: str) -> None:
    """Refuse, before the work is done, a report that cannot or must not be written."""
    if report and report.exists() and report.samefile(source):
        raise MoodwaveError(f"--report names the {what} itself")
    if report and not report.parent.is_dir():
        raise MoodwaveError(f"there is no folder {report.parent} to write the report in")


def channel_list(channels: str | None) -> list[str] | None:
    return [name.strip() for name in channels.split(",") if name.strip()] if channels else None


def stage_options(given: list[str] | None) -> dict[str, str]:
    """The environment's stage options, overridden by each `--set`."""
    from moodwave.ops.settings import options_from_environment

    options = options_from_environment()
    for item in given or []:
        name, equals, value = item.partition("=")
        if not equals or "." not in name:
            raise MoodwaveError(f"--set {item}: write it as STAGE.OPTION=VALUE")
        options[name.replace(".", "_").replace("-", "_").lower()] = value
    return options
