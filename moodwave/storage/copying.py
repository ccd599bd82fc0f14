"""Copies the whole record between databases of either kind, as it was at one moment."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import sqlalchemy as sa

from moodwave.storage import schema
from moodwave.storage.database import Database, DatabaseError

_ROWS_AT_ONCE = 200
_LOCK_ATTEMPTS = 100


@contextmanager
def frozen(database: Database) -> Iterator[None]:
    """Keep every writer waiting. Readers go on."""
    with ExitStack() as held:
        for attempts_left in reversed(range(_LOCK_ATTEMPTS)):
            try:
                held.push(_lock_tables(database))
                break
            except DatabaseError:
                if database.is_sqlite or not attempts_left:
                    raise
        yield


def _lock_tables(database: Database) -> ExitStack:
    with ExitStack() as locks:
        locks.enter_context(database.transaction())
        if not database.is_sqlite:
            names = ", ".join(f'"{name}"' for name in schema.metadata.tables)
            # Shorter than the server's patience with a deadlock, so that it is we who give way.
            database.execute(sa.text("SET LOCAL lock_timeout = '100ms'"))
            database.execute(sa.text(f"LOCK TABLE {names} IN SHARE MODE"))
        return locks.pop_all()


@contextmanager
def reading(connection: sa.Connection) -> Iterator[None]:
    """Have a connection see the record as it is now, while writers go on."""
    is_sqlite = connection.dialect.name == "sqlite"
    connection.exec_driver_sql("BEGIN" if is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ")
    try:
        connection.execute(schema.revisions.select()).all()
        yield
    finally:
        with suppress(sa.exc.SQLAlchemyError):
            connection.exec_driver_sql("ROLLBACK")


def is_empty(database: Database) -> bool:
    tables = schema.metadata.sorted_tables
    return not any(database.rows(table.select().limit(1)) for table in tables)


def copy_record(source: sa.Connection, target: Database) -> None:
    """Into an empty database with the same schema, all or nothing."""
    with target.transaction(), target.connection() as connection:
        for table in schema.metadata.sorted_tables:
            everything = table.select().execution_options(yield_per=_ROWS_AT_ONCE)
            with source.execute(everything) as found:
                for rows in found.mappings().partitions():
                    connection.execute(table.insert(), list(map(dict, rows)))
            if not target.is_sqlite and (counted := table.autoincrement_column) is not None:
                sequence = sa.func.pg_get_serial_sequence(table.name, counted.name)
                connection.execute(sa.select(sa.func.setval(sequence, sa.func.max(counted))))
