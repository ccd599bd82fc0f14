"""`moodwave dead-letter`: see what was refused, and replay, assign or discard it."""

from collections.abc import Iterable
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from moodwave.cli.common import Json, err, new_app, out, print_json
from moodwave.cli.trial_common import (
    ParticipantArgument,
    Reason,
    SiteOption,
    StudyOption,
    chosen_sites,
    correcting,
    open_trial,
    printable,
    show_table,
)
from moodwave.errors import MoodwaveError
from moodwave.events import Refusal

if TYPE_CHECKING:
    from moodwave.ops.connections import Connections

app = new_app()
Id = Annotated[str, typer.Argument(metavar="ID", help="From `list`; its start is enough.")]


@app.callback()
def dead_letter() -> None:
    """List refused messages, and replay, assign or discard them."""


@app.command("list")
def list_(
    site: SiteOption = None,
    study: StudyOption = None,
    limit: Annotated[
        int | None, typer.Option(min=1, help="How many. By default 100, and with --json all.")
    ] = None,
    after: Annotated[str | None, typer.Option(help="Go on from where a list ended.")] = None,
    as_json: Json = False,
) -> None:
    """List refused messages, newest first. With --json, payloads are included in Base64."""
    from moodwave.ops.triage import Triage
    from moodwave.storage import refusals

    with open_trial() as (connections, trial):
        found = refusals.waiting(trial.store, chosen_sites(connections, site, study), after)
        letters = list(islice(found, limit or (None if as_json else 100)))
        rest = refusals.cursor_of(letters[-1]) if next(found, None) else None
        if as_json:
            Triage(connections, trial.actor).note_shown(letters)
    if as_json:
        print_json({"dead_letters": letters, "next": rest})
    elif not letters:
        out.print("Nothing was refused.")
    else:
        show_table(
            ("Id", "When (UTC)", "Device", "Service", "Reason"),
            (
                (row.id[:10], f"{row.time:%Y-%m-%d %H:%M}", row.device, row.service, row.reason)
                for row in letters
            ),
        )
    if rest:
        err.print(f"There are more: add --after {rest}", soft_wrap=True)


@app.command()
def show(name: Id, as_json: Json = False) -> None:
    """Show one refused message. With --json, its whole payload is included in Base64."""
    from moodwave.ops.triage import Triage, preview

    with open_trial() as (connections, trial):
        Triage(connections, trial.actor).note_shown([letter := _named(connections, name)])
    if as_json:
        return print_json(letter)
    head = [f"{field}: {getattr(letter, field)}" for field in ("id", "time", "source", "reason")]
    whose = f"may be from: {', '.join(letter.candidates) or 'anyone'}"
    for line in (*head, whose, "", *preview(letter.payload).splitlines()):
        out.print(printable(line), soft_wrap=True)
    return None


@app.command()
def replay(
    ids: Annotated[list[str] | None, typer.Argument(help="Ids from `list`.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every waiting message.")] = False,
    site: SiteOption = None,
    study: StudyOption = None,
    reason: Reason = "",
) -> None:
    """Send refused messages through again, oldest first, once their cause is mended."""
    from moodwave.ops.triage import Triage
    from moodwave.storage.refusal_queries import ids_waiting

    if bool(ids) == everything:
        raise MoodwaveError("give either ids or --all")
    replayed = failed = 0
    with correcting() as (connections, trial):
        sites, triage = chosen_sites(connections, site, study), Triage(connections, trial.actor)
        chosen: Iterable[Refusal]
        if ids:
            named = {found.id: found for found in (_named(connections, i, sites) for i in ids)}
            chosen = sorted(named.values(), key=lambda letter: (letter.time, letter.id))
        else:
            chosen = triage.still_waiting(ids_waiting(trial.store, sites))
        for letter in chosen:
            try:
                triage.replay(letter, reason)
                replayed += 1
            except MoodwaveError as error:
                failed += 1
                err.print(f"{letter.id[:10]}: {error}")
    out.print(f"Replayed {replayed} of {replayed + failed}.")
    if failed:
        raise typer.Exit(1)


@app.command()
def assign(
    name: Id,
    participant: ParticipantArgument,
    reason: Reason,
    whole_recording: Annotated[
        bool, typer.Option("--whole-recording", help="With its recording's earlier messages.")
    ] = False,
) -> None:
    """Say whose a refused upload is, whatever the assignments say, and send it through."""
    from moodwave.ops.triage import Triage

    with correcting() as (connections, trial):
        letter = _named(connections, name)
        count = Triage(connections, trial.actor).assign(
            letter, participant, reason, whole_recording
        )
    out.print(f"Assigned {count} to {participant}.")


@app.command()
def discard(
    name: Id,
    reason: Reason,
    all_alike: Annotated[
        bool, typer.Option("--all-alike", help="With its device's earlier ones of the same cause.")
    ] = False,
) -> None:
    """Take a refused message off the list for good."""
    from moodwave.ops.triage import Triage

    with open_trial() as (connections, trial):
        letter = _named(connections, name)
        count = Triage(connections, trial.actor).discard(letter, reason, all_alike)
    out.print(f"Discarded {count}.")


def _named(connections: "Connections", start: str, sites: list[str] | None = None) -> Refusal:
    from moodwave.storage import refusals
    from moodwave.storage.refusal_queries import ids_starting

    ids = ids_starting(connections.store, sites, start, limit=2) if start else []
    if len(ids) == 1 and (letter := next(refusals.waiting(connections.store, id=ids[0]), None)):
        return letter
    raise MoodwaveError(f"{start} does not name one dead letter: see `dead-letter list`")
