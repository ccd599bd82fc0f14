"""`moodwave archive`: reprocess, erase, back up and restore."""

import signal
import time
from pathlib import Path
from typing import Annotated

import typer

from moodwave.cli.common import Json, SetOptions, err, new_app, out, print_json, stage_options
from moodwave.cli.erase import erase
from moodwave.cli.selection import FirstDay, LastDay, OneParticipant, Sites, selection_of
from moodwave.errors import MoodwaveError

app = new_app()

_RETRY_AFTER_S = 600


@app.callback()
def archive() -> None:
    """Reprocess, erase, back up and restore what a trial has stored."""


@app.command()
def reprocess(
    run: Annotated[str, typer.Argument(help="A new name for these results.")],
    options: SetOptions = None,
    sites: Sites = None,
    participant: OneParticipant = None,
    first: FirstDay = None,
    last: LastDay = None,
    as_json: Json = False,
) -> None:
    """Run archived recordings through the stages again. Earlier results stay as they are."""
    from moodwave.archive import open_archive
    from moodwave.archive.reprocess import reprocess as run_again
    from moodwave.stack import connect
    from moodwave.storage import audit

    with connect() as connections, err.status("Reprocessing"):
        selection = selection_of(sites, participant, first, last)
        audit.record(
            connections.store,
            audit.COMMAND_LINE,
            "archive.reprocess",
            participant or ", ".join(sites or ["all sites"]),
            sites[0] if sites and len(sites) == 1 else None,
            f"{selection.first_day or 'the start'} to {selection.last_day or 'now'}",
            new={"run": run, "options": options or []},
        )
        counts = run_again(
            open_archive(connections.context()), run, stage_options(options), selection
        )
    if as_json:
        print_json({"run": run, "counts": counts})
    else:
        command = f"moodwave export FOLDER --format csv --run {run}"
        out.print(f"{sum(counts.values()):,} results. See them with `{command}`.", soft_wrap=True)


app.command()(erase)


@app.command()
def backup(
    file: Annotated[
        Path, typer.Argument(help="A new tar file, or a folder for one that is named by its time.")
    ],
    keep: Annotated[
        int | None, typer.Option(min=1, help="In a folder, keep only this many backups.")
    ] = None,
    every_hours: Annotated[
        float | None, typer.Option(min=0.01, help="In a folder, go on making one this often.")
    ] = None,
    portable: Annotated[
        bool, typer.Option("--portable", help="Leave out one machine's servers, to move off them.")
    ] = False,
) -> None:
    """Back up the record and the archive. The file holds personal data and is not encrypted."""
    from redis import RedisError

    from moodwave.stack.backup_schedule import seconds_until_due

    if (keep or every_hours) and not file.is_dir():
        raise MoodwaveError(f"--keep and --every-hours need a folder, and {file} is none")
    if not every_hours:
        _back_up(file, keep, portable)
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it clears up
    while True:
        time.sleep(seconds_until_due(file, every_hours * 3600))
        try:
            _back_up(file, keep, portable)
        except (MoodwaveError, OSError, RedisError) as error:
            err.print(f"The backup failed, and will be tried again: {error}", soft_wrap=True)
            time.sleep(min(_RETRY_AFTER_S, every_hours * 3600))


def _back_up(file: Path, keep: int | None, portable: bool) -> None:
    from moodwave.ops.settings import load_settings
    from moodwave.stack import connect
    from moodwave.stack.backup import back_up
    from moodwave.stack.backup_schedule import back_up_into
    from moodwave.stack.folder import read_installation

    start = portable and read_installation(load_settings().data_dir) is not None
    with connect(start) as connections, err.status("Backing up"):
        if file.is_dir():
            file, lacking = back_up_into(connections, file, keep, portable)
        else:
            lacking = back_up(connections, file, portable)
    out.print(f"Wrote {file}.")
    for part in lacking:
        out.print(f"It does not hold {part}.")


@app.command()
def restore(file: Annotated[Path, typer.Argument(help="A file made by `backup`.")]) -> None:
    """Restore a backup into a new data folder, and onto the empty servers that are set."""
    from moodwave.ops.settings import load_settings
    from moodwave.stack.restore import restore_backup

    settings = load_settings()
    restore_backup(file, settings)
    out.print(
        f"Restored into {settings.data_dir}. Erase again anyone who has withdrawn since the backup."
    )
