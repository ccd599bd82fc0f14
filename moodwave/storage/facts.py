"""Single values about the installation, by name."""

import sqlalchemy as sa

from moodwave.storage.database import Database
from moodwave.storage.schema import installation


def get(database: Database, name: str) -> str | None:
    value: str | None = database.value(sa.select(installation.c.value).filter_by(name=name))
    return value


def put(database: Database, name: str, value: str) -> None:
    database.put(installation, [{"name": name, "value": value}])


def put_first(database: Database, name: str, value: str) -> str:
    """Set it unless another process was quicker, and return the value that stands."""
    database.put(installation, [{"name": name, "value": value}], replace=False)
    return get(database, name) or value
