"""`moodwave trial screen`, `randomise`, `status`, `unblind` and `allocations`."""

from typing import Annotated, Literal

import typer

from moodwave.cli.common import Json, err, new_app, out, print_json
from moodwave.cli.trial_common import (
    ParticipantArgument,
    StudyArgument,
    confirm,
    correcting,
    open_trial,
    show_table,
)
from moodwave.cli.trial_entries import Id, Site
from moodwave.errors import MoodwaveError

app = new_app()

Status = Literal["screened", "enrolled", "randomised", "paused", "completed", "withdrawn", "lost"]
Day = Annotated[str | None, typer.Option("--date", help="2026-03-01; by default today.")]


@app.command()
def screen(name: Id, site: Site, day: Day = None, as_json: Json = False) -> None:
    """Give a pseudonym to someone who has not yet consented. `add participant` enrols them."""
    from moodwave.ops import statuses
    from moodwave.trial.requests import NewScreening, checked

    with open_trial() as (_, trial):
        screened = statuses.screen(trial, checked(NewScreening, id=name, site=site, day=day))
    confirm(screened, f"{name} is screened.", as_json)


@app.command()
def randomise(
    participant: ParticipantArgument,
    stratum: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LEVEL", help="For each of the protocol's strata but the site."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Draw a participant's arm. Asking again gives the same one."""
    from moodwave.ops import allocation

    levels = {name: level for name, _, level in (text.partition("=") for text in stratum or ())}
    with open_trial() as (_, trial):
        drawn = allocation.randomise(trial, participant, levels)
    if not drawn.new:
        err.print(f"warning: {participant} had been randomised already")
    confirm(drawn, f"{participant} is in the arm {drawn.arm}.", as_json)


@app.command("status")
def status_(
    participant: ParticipantArgument,
    status: Annotated[Status | None, typer.Argument(help="Without one, show theirs.")] = None,
    day: Day = None,
    reason: Annotated[str, typer.Option(help="Why. The CONSORT flow shows it.")] = "",
    as_json: Json = False,
) -> None:
    """Set a participant's status. A withdrawal keeps their data; `archive erase` removes it."""
    from moodwave.ops.statuses import set_status
    from moodwave.trial.requests import NewStatus, checked

    if status is None:
        return _show_statuses(participant, as_json)
    with correcting() as (_, trial):
        new = checked(NewStatus, status=status, day=day, reason=reason)
        result = set_status(trial, participant, new)
    kits = f" They no longer have {', '.join(result.taken_back)}." if result.taken_back else ""
    return confirm(result, f"{participant} is {result.status} since {result.since}.{kits}", as_json)


@app.command()
def unblind(
    participant: ParticipantArgument,
    reason: Annotated[str, typer.Option(help="Why, for the audit log.")],
    as_json: Json = False,
) -> None:
    """Let assessors see one participant's arm. It cannot be undone."""
    from moodwave.ops import allocation

    with open_trial() as (_, trial):
        drawn = allocation.unblind(trial, participant, reason)
    confirm(drawn, f"Assessors now see that {participant} is in the arm {drawn.arm}.", as_json)


@app.command()
def allocations(
    study: StudyArgument,
    show_seed: Annotated[
        bool, typer.Option("--show-seed", help="For an auditor. It foretells every later draw.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List a study's allocations, and check each against the seed."""
    from moodwave.ops.allocation import verify

    with open_trial() as (_, trial):
        found = verify(trial, study, show_seed)
    if as_json:
        print_json(found)
    else:
        rows = (
            (p.participant or "(erased)", p.arm, p.stratum or p.sequence, p.position, p.time)
            for p in found.allocations
        )
        show_table(("Participant", "Arm", "Stratum", "Place", "Time"), rows)
        out.print(f"The seed's SHA-256: {found.seed_sha256 or 'there is none'}", soft_wrap=True)
        if found.seed:
            out.print(f"The seed: {found.seed}", soft_wrap=True)
    if found.faults:
        raise MoodwaveError("; ".join(found.faults))


def _show_statuses(participant: str, as_json: bool) -> None:
    with open_trial() as (_, trial):
        person = trial.participation(participant)
    shown = {"status": person.status, "since": person.since, "changes": person.changes}
    confirm({"participant": participant, **shown}, f"{participant} is {person.status}.", as_json)
    if person.changes and not as_json:
        rows = (
            (change.status, change.day, change.actor, change.reason) for change in person.changes
        )
        show_table(("Status", "From", "Entered by", "Reason"), rows)
