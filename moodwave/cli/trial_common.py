"""What the `moodwave trial` commands share."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec import Struct
from msgspec.structs import astuple
from rich.table import Table

from moodwave.cli.common import err, out, print_json
from moodwave.events import encode_json

if TYPE_CHECKING:
    from moodwave.ops.connections import Connections
    from moodwave.ops.trial import Trial

DeviceArgument = Annotated[str, typer.Argument(help="The device's id.")]
ParticipantArgument = Annotated[str, typer.Argument(help="The participant's pseudonym.")]
SiteArgument = Annotated[str, typer.Argument(help="The site's id.")]
StudyArgument = Annotated[str, typer.Argument(help="The study's id.")]
SiteOption = Annotated[str | None, typer.Option(help="Only this site's.")]
StudyOption = Annotated[str | None, typer.Option(help="Only this study's.")]
Reason = Annotated[str, typer.Option(help="Why, for the audit log.")]


@contextmanager
def open_trial() -> Iterator[tuple["Connections", "Trial"]]:
    from moodwave.ops.trial import Trial
    from moodwave.stack import connect
    from moodwave.storage.audit import COMMAND_LINE

    with connect() as connections:
        yield connections, Trial(connections.store, connections.registry, COMMAND_LINE)


@contextmanager
def correcting() -> Iterator[tuple["Connections", "Trial"]]:
    """For a change that stored data must follow: the API, which sees to that, may be down."""
    from moodwave.ops.jobs import run_jobs
    from moodwave.storage import jobs

    with open_trial() as (connections, trial):
        yield connections, trial
        run_jobs(connections)
        for job in jobs.unfinished(connections.database):
            if job.status == "failed":
                err.print(
                    f"warning: a job ({job.kind}) failed, and will be tried again: {job.error}"
                )


def chosen_sites(
    connections: "Connections", site: str | None, study: str | None
) -> list[str] | None:
    """What --site and --study leave. None is everything, including what has no site."""
    from moodwave.storage.access import check_scope, sites_of

    if study is None:
        return [site] if site else None
    check_scope(connections.registry, site, study)
    return [site] if site else sites_of(connections.registry, study)


def options_given(**options: object) -> dict[str, object]:
    return {name: value for name, value in options.items() if value is not None}


def confirm(result: object, words: str, as_json: bool) -> None:
    if as_json:
        print_json(result)
    else:
        out.print(words, soft_wrap=True)


def show_rows(name: str, rows: Sequence[Struct], as_json: bool) -> None:
    if as_json or not rows:
        return confirm({name: rows}, f"There are no {name}.", as_json)
    headings = [field.replace("_", " ").capitalize() for field in rows[0].__struct_fields__]
    return show_table(headings, map(astuple, rows))


def show_table(headings: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """The first column is an id, to be copied, so it is never broken."""
    table = Table(*headings, box=None)
    for column in table.columns:
        column.overflow = "fold"
    table.columns[0].no_wrap = True
    for row in rows:
        table.add_row(*map(printable, row))
    out.print(table)


def printable(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ", "minutes")
    if isinstance(value, dict):
        value = encode_json(value).decode()
    return "" if value is None else "".join(c if c.isprintable() else " " for c in str(value))
