"""Brings a database to the schema of this release, with Alembic."""

from pathlib import Path

import sqlalchemy as sa

from moodwave.errors import StoredFormatError
from moodwave.storage.database import Database

_FOLDER = Path(__file__).parent
_VERSION = sa.table("alembic_version", sa.column("version_num"))


def migrate(database: Database) -> None:
    """All or nothing, and safe for many processes to call at once."""
    known = known_versions()
    if version_of(database) == known[-1]:
        return
    from alembic import command
    from alembic.config import Config

    with database.transaction(), database.connection() as connection:
        if version_of(database) not in (None, *known):
            raise StoredFormatError("the database was made by a later release: run that one")
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
        command.upgrade(config, "head")


def known_versions() -> list[str]:
    return sorted(path.name.partition("_")[0] for path in _FOLDER.glob("versions/[0-9]*.py"))


def version_of(database: Database) -> str | None:
    with database.connection() as connection:
        if not sa.inspect(connection).has_table(_VERSION.name):
            return None
        version: str | None = connection.scalar(sa.select(_VERSION))
        return version
