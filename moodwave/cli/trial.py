"""`moodwave trial`: set a trial up from the command line, as the API does."""

from itertools import islice
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import asdict

from moodwave.cli import (
    trial_access,
    trial_contacts,
    trial_corrections,
    trial_crisis_lines,
    trial_entries,
    trial_lock,
    trial_participation,
    trial_protocol,
)
from moodwave.cli.common import Json, err, new_app, out
from moodwave.cli.trial_common import (
    DeviceArgument,
    ParticipantArgument,
    Reason,
    SiteOption,
    StudyOption,
    chosen_sites,
    confirm,
    correcting,
    open_trial,
    printable,
    show_rows,
)

app = new_app()
app.add_typer(trial_entries.add, name="add", help="Add a study, site, participant, device or user.")
app.add_typer(trial_entries.change, name="change", help="Change a study, a site or a consent.")
app.add_typer(trial_contacts.app, name="contacts", help="Say who is told of a site's alerts.")
app.add_typer(
    trial_protocol.app, name="protocol", help="Set a study's arms, tasks and instruments."
)
app.add_typer(trial_participation.app)
app.add_typer(trial_corrections.app)
app.add_typer(trial_lock.app)
app.add_typer(trial_access.app)
app.add_typer(
    trial_crisis_lines.app, name="crisis-line", help="The numbers for participants in crisis."
)


@app.callback()
def trial() -> None:
    """Set up studies, sites, participants, devices and users, and put mistakes right."""


@app.command()
def assign(
    device: DeviceArgument,
    participant: ParticipantArgument,
    start: Annotated[
        str | None, typer.Option(help="By default the consent, or the device's last return.")
    ] = None,
    end: Annotated[str | None, typer.Option(help="A date includes that day.")] = None,
    handover: Annotated[
        bool, typer.Option("--handover", help="Whoever has it gives it up at --start, or now.")
    ] = False,
    reason: Reason = "",
    as_json: Json = False,
) -> None:
    """Give a device to a participant. Times are the site's, as 2026-03-01 or 2026-03-01T09:00."""
    from moodwave.trial.requests import NewAssignment, checked

    wanted = {"start": start, "end": end, "handover": handover, "reason": reason}
    with correcting() as (_, trial):
        made = trial.assign(device, checked(NewAssignment, participant=participant, **wanted))
        others = trial.shared_with(made)
    if others:
        advice = (
            "A hand-over does not end an assignment that began after it"
            if handover
            else f"If it was handed over, run `moodwave trial assign {device} {participant} "
            "--handover`, with --start if that was earlier"
        )
        sharing = f"{participant} now shares {device} with {', '.join(others)}"
        err.print(f"warning: {sharing}. {advice}", soft_wrap=True)
    result = asdict(made) | {"shared": bool(others), "shared_with": others}
    confirm(result, f"Assigned {device} to {participant}.", as_json)


@app.command("take-back")
def take_back(
    device: DeviceArgument, participant: ParticipantArgument, reason: Reason = ""
) -> None:
    """End a participant's assignment now."""
    with correcting() as (_, trial):
        trial.take_back(device, participant, reason)
    out.print(f"{participant} no longer has {device}.")


@app.command("import")
def import_(
    file: Annotated[Path, typer.Argument(help="A CSV file or an Excel sheet.")],
    site: Annotated[str | None, typer.Option(help="The site of every row.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only check the file.")] = False,
    as_json: Json = False,
) -> None:
    """Enrol participants and devices from a roster: all of it, or none if a row is wrong.

    Columns: participant, site, consented_at, consent_version, device, model, start, end, arm,
    randomised_at.
    """
    from moodwave.ops.roster import import_roster

    with (open_trial if dry_run else correcting)() as (_, trial):
        result = import_roster(trial, file, site, dry_run)
    for warning in result.warnings:
        err.print(f"warning: {warning}")
    counts = (
        f"participants: {result.participants}, devices: {result.devices}, "
        f"assignments: {result.assignments}{f', arms: {result.arms}' if result.arms else ''}."
    )
    confirm(result, f"{'Would add' if dry_run else 'Added'} {counts}", as_json)


@app.command("list")
def list_(
    kind: Annotated[trial_entries.Kind, typer.Argument(help="What to list.")],
    site: SiteOption = None,
    study: StudyOption = None,
    as_json: Json = False,
) -> None:
    """List what is set up."""
    with open_trial() as (connections, _):
        show_rows(kind, trial_entries.rows_of(kind, connections, site, study), as_json)


@app.command()
def audit(
    site: SiteOption = None,
    study: StudyOption = None,
    limit: Annotated[int, typer.Option(min=0, help="How many entries; 0 is all.")] = 50,
    as_json: Json = False,
) -> None:
    """Show the audit log, newest first."""
    from moodwave.storage.audit import entries

    with open_trial() as (connections, _):
        sites = chosen_sites(connections, site, study)
        log = entries(connections.store, sites, study=None if site else study)
        found = list(islice(log, limit or None))
    if as_json or not found:
        return show_rows("entries", found, as_json)
    for entry in found:
        where = entry.site or entry.study or ""
        head = (entry.time, entry.actor, entry.action, entry.subject, where, entry.detail)
        out.print("  ".join(printable(part) for part in head if part), soft_wrap=True)
        for name in ("old", "new", "reason"):
            if value := getattr(entry, name):
                out.print(f"    {name}: {printable(value)}", soft_wrap=True)
    return None
