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

    with connect() as connections, err.status("Reprocessing"):
        selection = selection_of(sites, participant, first, last)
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
        back_up(connections, file)
    out.print(f"Wrote {file}.")


@app.command()
def restore(file: Annotated[Path, typer.Argument(help="A file made by `backup`.")]) -> None:
    """Restore a backup into a new data folder."""
    from moodwave.ops.settings import load_settings
    from moodwave.stack import backup

    folder = load_settings().data_dir
    backup.restore(file, folder)
    out.print(f"Restored into {folder}. Erase again anyone who has withdrawn since the backup.")
