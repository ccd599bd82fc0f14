"""The record must be this installation's, of this release, and on disk. It is not migrated here."""

from collections.abc import Iterator
from contextlib import closing

import sqlalchemy as sa
from redis import RedisError

from moodwave.errors import MoodwaveError
from moodwave.ops.connections import Connections
from moodwave.ops.doctor.check import Check, clock, some_of, verdict
from moodwave.ops.pairing import Pairing
from moodwave.storage import schema
from moodwave.storage.database import SQLITE_FILE, Database
from moodwave.storage.migrations import known_versions, version_of

_OLDEST_POSTGRESQL = 15
_FULLEST = 0.8
_PREPARE = "run `moodwave prepare database`"


def checks(connections: Connections) -> Iterator[Check]:
    settings = connections.settings
    file = settings.data_dir / SQLITE_FILE
    if not settings.database_url and not file.exists():
        yield Check(
            "schema", False, f"there is no {file}: set MOODWAVE_DATABASE_URL, or {_PREPARE}"
        )
        return
    with closing(Database(settings.database_url or file, settings.tls_ca_file)) as database:
        yield from vital_checks(database)
        if not database.is_sqlite:
            yield _server(database)
            now = sa.text("SELECT extract(epoch FROM clock_timestamp())")
            yield clock(lambda: float(database.value(now)))
        yield (found := _schema(database))
        if found.ok:
            yield _pairing(connections, database)


def vital_checks(database: Database) -> Iterator[Check]:
    names = () if database.is_sqlite else ("fsync", "synchronous_commit", "full_page_writes")
    faults = (
        f"a crash can lose what it has confirmed: set `{name} = on`"
        for name in names
        if _setting(database, name) == "off"
    )
    yield verdict("durability", faults, "each commit is on disk before it is answered")


def _server(database: Database) -> Check:
    version = int(_setting(database, "server_version_num")) // 10000
    most, encoding = (
        int(_setting(database, "max_connections")),
        _setting(database, "server_encoding"),
    )
    used = database.value(sa.text("SELECT sum(numbackends) FROM pg_stat_database"))
    in_use = f"{used} of {most} connections are in use"
    return verdict(
        "server",
        [
            version < _OLDEST_POSTGRESQL
            and f"it is PostgreSQL {version}: use {_OLDEST_POSTGRESQL} or later",
            encoding != "UTF8" and f"its encoding is {encoding}: create the database in UTF8",
            _setting(database, "transaction_read_only") == "on"
            and "it is read-only: name the primary",
            used > _FULLEST * most and f"{in_use}: raise `max_connections`",
        ],
        f"PostgreSQL {version}; {in_use}",
    )


def _schema(database: Database) -> Check:
    found, known = version_of(database), known_versions()
    if found != known[-1]:
        fault = f"it is of revision {found}, which is a later release's: run that one"
        if found is None or found in known:
            has = f"revision {found}" if found else "no tables"
            fault = f"it has {has}, and this release needs {known[-1]}: {_PREPARE}"
        return Check("schema", False, fault)
    with database.connection() as connection:
        tables = sa.inspect(connection).get_multi_columns().items()
    present = {f"{table}.{column['name']}" for (_, table), columns in tables for column in columns}
    needed = {f"{t.name}.{c.name}" for t in schema.metadata.tables.values() for c in t.columns}
    lacks = needed - present and f"it lacks {some_of(needed - present)}: restore a backup"
    return verdict("schema", [lacks], f"revision {found}, with every column")


def _pairing(connections: Connections, database: Database) -> Check:
    try:
        Pairing(connections.settings, connections.redis).check(database)
    except MoodwaveError as error:
        return Check("pairing", False, str(error))
    except RedisError:
        return Check("pairing", False, "it cannot be compared with Redis: mend that first")
    return Check("pairing", True, "Redis, the prefix and the data folder belong to this record")


def _setting(database: Database, name: str) -> str:
    return str(database.value(sa.select(sa.func.current_setting(name))))
