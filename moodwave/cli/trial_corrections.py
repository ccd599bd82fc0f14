"""The `moodwave trial` commands that show whose data something is, and put that right."""

from datetime import datetime
from typing import Annotated

import typer
from msgspec import Struct

from moodwave.cli.common import Json, new_app, out
from moodwave.cli.trial_common import (
    DeviceArgument,
    ParticipantArgument,
    Reason,
    correcting,
    open_trial,
    show_rows,
    show_table,
)
from moodwave.errors import MoodwaveError

app = new_app()


class _ReportRow(Struct):
    id: str
    time: datetime
    type: str
    device: str | None


@app.command()
def recordings(
    device: DeviceArgument,
    history: Annotated[bool, typer.Option("--history", help="Replaced revisions too.")] = False,
    limit: Annotated[int, typer.Option(min=0, help="How many; 0 is all.")] = 50,
    as_json: Json = False,
) -> None:
    """List a device's recordings and reports, newest first, with whose each is."""
    from moodwave.ops.device_recordings import recordings_of_device
    from moodwave.trial.entities import require

    with open_trial() as (_, trial):
        site = require("device", device, trial.registry.device(device)).site
        rows = recordings_of_device(trial.registry, device, history)[: limit or None]
        zone = trial.registry.time_zone(site)
    if as_json or not rows:
        return show_rows("recordings", rows, as_json)
    return show_table(
        ("Id", "Start", "Recording", "Whose", "Basis", "Status", "Rev."),
        (
            (
                row.id,
                f"{row.start.astimezone(zone):%Y-%m-%d %H:%M}",
                row.type if row.type.startswith("report.") else f"{row.recording} ({row.type})",
                row.participant
                or ("" if row.status == "discarded" else "? ".join([*row.candidates, ""])),
                row.basis,
                row.status,
                row.revision,
            )
            for row in rows
        ),
    )


@app.command()
def move(
    device: DeviceArgument,
    recording: Annotated[str, typer.Argument(help="Its name, or its id from `recordings`.")],
    participant: Annotated[str | None, typer.Argument(help="Whose it is.")] = None,
    nobody: Annotated[bool, typer.Option("--nobody", help="It is nobody's.")] = False,
    reason: Reason = "",
) -> None:
    """Say whose any recording is. All that came of it follows."""
    from moodwave.ops.reviews import Reviews
    from moodwave.trial.entities import require

    if bool(participant) == nobody:
        raise MoodwaveError("give either a participant or --nobody")
    with correcting() as (connections, trial):
        found = require("device", device, trial.registry.device(device))
        Reviews(connections, trial.actor).assign(found, recording, participant, reason)
    out.print(f"{recording} is now {participant or 'nobody'}'s.")


@app.command()
def reports(participant: ParticipantArgument, as_json: Json = False) -> None:
    """List the id, time and type of a participant's reports, newest first. It shows no answers."""
    from moodwave.storage.results import reports_of
    from moodwave.trial.entities import require

    with open_trial() as (_, trial):
        site = require("participant", participant, trial.registry.participant(participant)).site
        zone = trial.registry.time_zone(site)
        rows = [
            _ReportRow(report.id, report.time.astimezone(zone), report.type_name(), report.device)
            for report in reports_of(trial.store, participant)
        ]
    show_rows("reports", rows, as_json)


@app.command()
def void(
    participant: ParticipantArgument,
    report: Annotated[str, typer.Argument(help="Its id, from `reports`.")],
    reason: Reason,
) -> None:
    """Take a report out of days, pages and exports. Its alert is closed as a mistake."""
    from moodwave.ops.reviews import Reviews

    with correcting() as (connections, trial):
        Reviews(connections, trial.actor).void_report(participant, report, reason)
    out.print(f"Voided {report}.")
