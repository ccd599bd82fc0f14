"""`moodwave archive`: reprocess, erase, back up and restore."""

from pathlib import Path
from typing import Annotated

import typer

from moodwave.cli.common import Json, SetOptions, err, new_app, out, print_json, stage_options
from moodwave.cli.erase import erase
from moodwave.cli.selection import FirstDay, LastDay, OneParticipant, Sites, selection_of

app = new_app()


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
        out.print(f"{sum(counts.values()):,} results. See them with `moodwave export --run {run}`.")


app.command()(erase)


@app.command()
def backup(file: Annotated[Path, typer.Argument(help="A new tar file.")]) -> None:
    """Back up a one-machine installation. The file holds personal data and its passwords."""
    from moodwave.stack import connect
    from moodwave.stack.backup import back_up

    with connect(start=False) as connections, err.status("Backing up"):
        lacking = back_up(connections, file)
    out.print(f"Wrote {file}.")
    for part in lacking:
        out.print(f"It does not hold {part}.")


@app.command()
def restore(file: Annotated[Path, typer.Argument(help="A file made by `backup`.")]) -> None:
    """Restore a backup into a new data folder and, if one is set, an empty database."""
    from moodwave.ops.settings import load_settings
    from moodwave.stack.restore import restore_backup

    settings = load_settings()
    restore_backup(file, settings)
    out.print(
        f"Restored into {settings.data_dir}. Erase again anyone who has withdrawn since the backup."
    )
