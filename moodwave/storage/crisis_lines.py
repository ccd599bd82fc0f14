"""Each site's crisis lines, in the order that participants see them."""

from collections.abc import Sequence

import sqlalchemy as sa

from moodwave.storage.database import Database
from moodwave.storage.schema import crisis_lines
from moodwave.trial.crisis_lines import CrisisLine, crisis_line


def lines_of(database: Database, site: str) -> tuple[CrisisLine, ...]:
    def load() -> tuple[CrisisLine, ...]:
        columns = crisis_lines.c
        query = sa.select(columns.name, columns.phone).filter_by(site=site)
        return tuple(crisis_line(*row) for row in database.rows(query.order_by(columns.position)))

    return database.cached(crisis_lines.name, site, load)


def put_lines(database: Database, site: str, lines: Sequence[CrisisLine]) -> None:
    rows = [
        {"site": site, "position": position, "name": line.name, "phone": line.phone}
        for position, line in enumerate(lines)
    ]
    with database.transaction():
        database.execute(crisis_lines.delete().filter_by(site=site))
        database.put(crisis_lines, rows)
        database.changed()
