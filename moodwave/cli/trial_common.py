"""What the `moodwave trial` commands share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec import Struct
from rich.table import Table

from moodwave.cli.common import out, print_json

if TYPE_CHECKING:
    from moodwave.ops.connections import Connections
    from moodwave.ops.trial import Trial

SiteOption = Annotated[str | None, typer.Option(help="Only this site's.")]


@contextmanager
def open_trial() -> Iterator[tuple["Connections", "Trial"]]:
    from moodwave.ops.trial import Trial
    from moodwave.stack import connect
    from moodwave.storage.audit import COMMAND_LINE

    with connect() as connections:
        yield connections, Trial(connections.store, connections.registry, COMMAND_LINE)


def confirm(result: object, words: str, as_json: bool) -> None:
    if as_json:
        print_json(result)
    else:
        out.print(words, soft_wrap=True)


def show_rows(
    name: str, rows: Sequence[Struct], as_json: bool, without: Sequence[str] = ()
) -> None:
    if as_json or not rows:
        return confirm({name: rows}, f"There are no {name}.", as_json)
    fields = [field for field in rows[0].__struct_fields__ if field not in without]
    table = Table(*(field.replace("_", " ").capitalize() for field in fields), box=None)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*(_cell(getattr(row, field)) for field in fields))
    return out.print(table)


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ", "minutes")
    return "" if value is None else "".join(c if c.isprintable() else " " for c in str(value))
