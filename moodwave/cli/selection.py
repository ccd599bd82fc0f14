"""The options that pick part of a trial out of the archive."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from moodwave.archive import Selection

Sites = Annotated[list[str] | None, typer.Option("--site", help="Only this site; repeatable.")]
OneParticipant = Annotated[str | None, typer.Option("--participant", help="Only this participant.")]
FirstDay = Annotated[
    datetime | None, typer.Option("--from", formats=["%Y-%m-%d"], help="First day.")
]
LastDay = Annotated[datetime | None, typer.Option("--to", formats=["%Y-%m-%d"], help="Last day.")]


def selection_of(
    sites: list[str] | None, participant: str | None, first: datetime | None, last: datetime | None
) -> "Selection":
    from moodwave.archive import Selection

    return Selection(
        sites, participant, first.date() if first else None, last.date() if last else None
    )
