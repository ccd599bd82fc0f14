"""`moodwave trial protocol`: a study's arms, tasks and instruments, from a file."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from moodwave.cli.common import Json, new_app, print_json
from moodwave.cli.trial_common import Reason, StudyArgument, confirm, open_trial, show_table
from moodwave.errors import MoodwaveError

app = new_app()

File = Annotated[Path, typer.Argument(help="A TOML file, as `default` prints.")]


@app.command()
def default() -> None:
    """Print a commented protocol to start from."""
    from moodwave.trial.protocol_file import default_text

    _print(default_text())


@app.command()
def check(file: File, as_json: Json = False) -> None:
    """Check a protocol, and show it with all that it leaves out filled in. It needs no server."""
    from moodwave.trial.protocol_file import parse_protocol

    protocol = parse_protocol(_checked_text(file))
    if as_json:
        return print_json(protocol)
    rows = (
        (name, task.kind, ", ".join(task.arms) or "all", task.by, f"{len(task.days)} times")
        for name, task in protocol.tasks.items()
    )
    arms = ", ".join(protocol.arms) or "none"
    confirm(None, f"{file} can be run. Days: {protocol.days}. Arms: {arms}.", as_json=False)
    return show_table(("Task", "Kind", "Arms", "By", "Due"), rows)


@app.command("set")
def set_(
    study: StudyArgument,
    file: File,
    applies_from: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="DATE", help="By default the start; of an amendment, today."
        ),
    ] = None,
    reason: Reason = "",
    as_json: Json = False,
) -> None:
    """Check a protocol and store it. If the study has one, this is an amendment."""
    from datetime import UTC

    from moodwave.ops.protocols import set_protocol
    from moodwave.trial.dates import read_time

    text = _checked_text(file)
    day = read_time(applies_from, UTC).date() if applies_from else None
    with open_trial() as (_, trial):
        stored = set_protocol(trial, study, text, day, reason)
    since = stored.applies_from or "the start"
    confirm(stored, f"{study} follows version {stored.version} from {since}.", as_json)


@app.command()
def show(
    study: StudyArgument,
    version: Annotated[int | None, typer.Option(min=1, help="By default the latest.")] = None,
    as_json: Json = False,
) -> None:
    """Print a study's protocol as it was set."""
    from moodwave.storage.protocols import history_of
    from moodwave.trial.entities import require

    with open_trial() as (_, trial):
        require("study", study, trial.registry.study(study))
        versions = [stored for stored, _ in history_of(trial.registry, study).versions]
    if not versions:
        raise MoodwaveError(f"{study} has no protocol: set one first")
    if (version := version or len(versions)) > len(versions):
        raise MoodwaveError(f"the latest version of {study}'s protocol is {len(versions)}")
    return print_json(versions[version - 1]) if as_json else _print(versions[version - 1].text)


def _checked_text(file: Path) -> str:
    from moodwave.trial.protocol_file import LARGEST_FILE_BYTES, parse_protocol, text_of

    try:
        with file.open("rb") as opened:
            text = text_of(opened.read(LARGEST_FILE_BYTES + 1))
        parse_protocol(text)
    except OSError as error:
        raise MoodwaveError(f"cannot read {file}: {error.strerror}") from None
    except MoodwaveError as error:
        raise MoodwaveError(f"{file}: {error}") from None
    return text


def _print(text: str) -> None:
    """TOML is UTF-8, whatever the terminal's locale."""
    sys.stdout.buffer.write(text.encode())
    sys.stdout.flush()
