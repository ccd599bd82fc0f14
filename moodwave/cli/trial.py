"""`moodwave trial`: set a trial up from the command line, as the API does."""

from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from moodwave.cli import trial_access, trial_entries
from moodwave.cli.common import Json, err, new_app, out
from moodwave.cli.trial_common import SiteOption, confirm, open_trial, show_rows

app = new_app()
app.add_typer(trial_entries.add, name="add", help="Add a study, site, participant, device or user.")
app.add_typer(trial_entries.change, name="change", help="Change a study, a site or a consent.")
app.add_typer(trial_access.app)


@app.callback()
def trial() -> None:
    """Set up studies, sites, participants, devices and users."""


@app.command()
def assign(
    device: str,
    participant: str,
    start: Annotated[
        str | None, typer.Option(help="By default the consent, or the device's last return.")
    ] = None,
    end: Annotated[str | None, typer.Option(help="A date includes that day.")] = None,
    as_json: Json = False,
) -> None:
    """Give a device to a participant. Times are the site's, as 2026-03-01 or 2026-03-01T09:00."""
    from moodwave.trial.requests import NewAssignment, checked

    with open_trial() as (_, trial):
        made = trial.assign(
            device, checked(NewAssignment, participant=participant, start=start, end=end)
        )
    confirm(made, f"Assigned {device} to {participant}.", as_json)


@app.command("take-back")
def take_back(device: str, participant: str) -> None:
    """End a participant's assignment now."""
    with open_trial() as (_, trial):
        trial.take_back(device, participant)
    out.print(f"{participant} no longer has {device}.")


@app.command("import")
def import_(
    file: Annotated[Path, typer.Argument(help="A CSV file or an Excel sheet.")],
    site: Annotated[str | None, typer.Option(help="The site of every row.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only check the file.")] = False,
    as_json: Json = False,
) -> None:
    """Enrol participants and devices from a roster: all of it, or none if a row is wrong.

    Columns: participant, site, consented_at, consent_version, device, model, start, end.
    """
    from moodwave.ops.roster import import_roster

    with open_trial() as (_, trial):
        result = import_roster(trial, file, site, dry_run)
    for warning in result.warnings:
        err.print(f"warning: {warning}")
    counts = (
        f"participants: {result.participants}, devices: {result.devices}, "
        f"assignments: {result.assignments}."
    )
    confirm(result, f"{'Would add' if dry_run else 'Added'} {counts}", as_json)


@app.command("list")
def list_(kind: trial_entries.Kind, site: SiteOption = None, as_json: Json = False) -> None:
    """List what is set up."""
    with open_trial() as (connections, _):
        show_rows(kind, trial_entries.rows_of(kind, connections, site), as_json)


@app.command()
def audit(
    site: SiteOption = None,
    limit: Annotated[int, typer.Option(min=0, help="How many entries; 0 is all.")] = 50,
    as_json: Json = False,
) -> None:
    """Show the audit log, newest first."""
    from moodwave.storage.audit import entries

    with open_trial() as (connections, _):
        found = list(islice(entries(connections.store, [site] if site else None), limit or None))
    show_rows("entries", found, as_json, without=("id",))
