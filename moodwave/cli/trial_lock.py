"""`moodwave trial lock` and `unlock`: the database lock."""

from pathlib import Path
from typing import Annotated

import typer

from moodwave.cli.common import Json, err, new_app
from moodwave.cli.trial_common import Reason, StudyArgument, confirm, correcting, open_trial

app = new_app()


@app.command()
def lock(
    study: StudyArgument,
    verify: Annotated[
        bool, typer.Option("--verify", help="Only check a new export against the checksum.")
    ] = False,
    folder: Annotated[
        Path | None, typer.Option("--export", help="Verify this folder of CSV files instead.")
    ] = None,
    reason: Reason = "",
    as_json: Json = False,
) -> None:
    """Freeze a study's data, and record the checksum of its export."""
    from moodwave.ops import locks

    with open_trial() as (connections, trial):
        if verify or folder:
            with err.status("Verifying"):
                check = locks.verify(connections, trial.actor, study, folder)
            confirm(check, f"{check.summary}\nSHA-256 {check.checksum}", as_json)
            raise typer.Exit(0 if check.matches else 1)
        locks.begin_lock(connections, trial.actor, study, reason)
        with err.status("Locking"):
            made = locks.finish_lock(connections, study)
    if made.warning:
        err.print(f"warning: {made.warning}")
    confirm(made, f"{study} is locked.\nSHA-256 {made.checksum}", as_json)


@app.command()
def unlock(study: StudyArgument, reason: Reason = "", as_json: Json = False) -> None:
    """Let a locked study's data change again. It needs a reason."""
    from moodwave.ops import locks

    with correcting() as (connections, trial):
        opened = locks.unlock(connections, trial.actor, study, reason)
    words = f"{study} is open. Uploads that it refused meanwhile wait in `moodwave dead-letter`."
    confirm(opened, words, as_json)
