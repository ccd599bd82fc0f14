"""A connection to the trial's record: SQLite in a file or in memory, or PostgreSQL."""

import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.dialects import sqlite

from moodwave.errors import MoodwaveError
from moodwave.storage import schema

T = TypeVar("T")

SQLITE_FILE = "record.sqlite3"
STALE_FOR_S = 0.25
"""How long another process may go on seeing a cached entry that has changed."""
_WAIT_FOR_LOCK_S = 20
_VALUES_A_QUERY = 500
_PRAGMAS = (
    "foreign_keys=ON",
    "secure_delete=ON",
    "synchronous=FULL",
    "journal_size_limit=16777216",
)
_REVISION = sa.select(schema.revisions.c.number)


class DatabaseError(ConnectionError):
    """The database cannot answer now. Whatever was being written is not in it."""


class _Thread(threading.local):
    connection: sa.Connection | None = None
    changed = False


class Database:
    """Statements join this thread's open transaction; without one, each stands alone."""

    def __init__(self, location: str | Path | None = None, ca_file: Path | None = None) -> None:
        """A PostgreSQL URL, a SQLite file, or None for a new database in memory."""
        self.is_sqlite = not isinstance(location, str)
        self._engine = (
            _postgres(location, ca_file) if isinstance(location, str) else _sqlite(location)
        )
        self._one_user: AbstractContextManager[Any] = (
            nullcontext() if location else threading.RLock()
        )
        self._thread = _Thread()
        self._cache: dict[tuple[str, str], Any] = {}
        self._revision: int | None = None
        self._checked_at = -STALE_FOR_S
        self.after_rollback: list[Callable[[], None]] = []
        if location is None:
            schema.metadata.create_all(self._engine, checkfirst=False)

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def connection(self) -> Iterator[sa.Connection]:
        try:
            if self._thread.connection is not None:
                yield self._thread.connection
            else:
                with self._one_user, self._engine.connect() as connection:
                    yield connection
        except (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError) as error:
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            raise DatabaseError(f"the database cannot answer: {cause}") from None

    @contextmanager
    def transaction(self, lock: str | None = "record") -> Iterator[None]:
        """All or nothing, and alone among those with the same `lock`. An inner one joins in."""
        with self.connection() as connection:
            outermost = self._thread.connection is None
            if outermost:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else "BEGIN")
                self._thread.connection, self._thread.changed = connection, False
            try:
                if lock and not self.is_sqlite:
                    key = zlib.crc32(lock.encode(errors="replace"))
                    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(key)))
                yield
                if outermost:
                    connection.exec_driver_sql("COMMIT")
            except BaseException:
                if outermost:
                    self._roll_back(connection)
                raise
            finally:
                if outermost:
                    self._thread.connection = None
                    if self._thread.changed:
                        self._cache = {}

    def rows(self, query: sa.Executable, values: Mapping[str, Any] | None = None) -> Sequence[Any]:
        with self.connection() as connection:
            return connection.execute(query, values).all()

    def column(self, query: sa.Executable) -> list[Any]:
        return [row[0] for row in self.rows(query)]

    def value(self, query: sa.Executable) -> Any:
        """The first column of the first row, or None."""
        return next(iter(self.column(query)), None)

    def execute(self, statement: sa.Executable) -> int:
        """Return how many rows it changed."""
        with self.connection() as connection:
            return connection.execute(statement).rowcount

    def put(
        self,
        table: sa.Table,
        rows: Sequence[Mapping[str, Any]],
        replace: bool = True,
        newer: str | None = None,
    ) -> None:
        """Insert rows. One whose key exists replaces the old, unless that has a later `newer`."""
        if not rows:
            return
        insert = _insert(table, self.is_sqlite)
        changes = {name: insert.excluded[name] for name in rows[0] if not table.c[name].primary_key}
        if replace and changes:
            guard = None if newer is None else table.c[newer] <= insert.excluded[newer]
            insert = insert.on_conflict_do_update(
                index_elements=table.primary_key.columns, set_=changes, where=guard
            )
        else:
            insert = insert.on_conflict_do_nothing()
        with self.transaction(lock=None), self.connection() as connection:
            connection.execute(insert, rows)

    def rebuild(self, table: sa.Table) -> None:
        """Write a small table afresh. Pages in use can hold old copies of rows that have moved."""
        with self.transaction(lock=None), self.connection() as connection:
            if not self.is_sqlite:  # readers queue behind this, so it must not wait long
                connection.exec_driver_sql("SET LOCAL lock_timeout = '5s'")
                connection.exec_driver_sql(f"LOCK TABLE {table.name}")
            rows = [dict(row._mapping) for row in self.rows(table.select())]
            connection.exec_driver_sql(
                f"{'DELETE FROM' if self.is_sqlite else 'TRUNCATE'} {table.name}"
            )
            self.put(table, rows)

    def empty_log(self) -> None:
        """Empty SQLite's write-ahead log. PostgreSQL lets no client do that."""
        deadline = time.monotonic() + _WAIT_FOR_LOCK_S
        while self.is_sqlite and self.value(sa.text("PRAGMA wal_checkpoint(TRUNCATE)")):
            if time.monotonic() > deadline:
                raise DatabaseError("a reader keeps the database's write-ahead log in use")
            time.sleep(0.05)

    def cached(self, kind: str, key: str, load: Callable[[], T]) -> T:
        """`load()`, remembered until any process calls `changed`. None is never remembered.

        Inside a transaction nothing is remembered or recalled: it sees the record as it is.
        """
        if self._thread.connection is not None:
            return load()
        now = time.monotonic()
        if now - self._checked_at >= STALE_FOR_S:
            if (revision := self.value(_REVISION)) != self._revision:
                self._cache, self._revision = {}, revision
            self._checked_at = now
        cache = self._cache
        value: T | None = cache.get((kind, key))
        if value is None:
            value = load()
            if value is not None:
                cache[kind, key] = value
        return value

    def refresh(self) -> None:
        """Have the next look-up check for changes, however recently that was done."""
        self._checked_at = -STALE_FOR_S

    def changed(self) -> None:
        """Tell every process to forget what it has cached, once this transaction commits."""
        revisions = schema.revisions
        with self.transaction():
            if not self.execute(revisions.update().values(number=revisions.c.number + 1)):
                self.execute(revisions.insert().values(name="record", number=1))
            self._thread.changed = True

    def _roll_back(self, connection: sa.Connection) -> None:
        with suppress(sa.exc.SQLAlchemyError):  # a lost connection has rolled back by itself
            connection.exec_driver_sql("ROLLBACK")
        for forget in self.after_rollback:
            forget()


def batches(values: Iterable[T], size: int = _VALUES_A_QUERY) -> Iterator[list[T]]:
    """By default, as many at a time as fit well in one `IN`."""
    rest = iter(values)
    return iter(lambda: list(islice(rest, size)), [])


def _insert(table: sa.Table, is_sqlite: bool) -> Any:
    if is_sqlite:
        return sqlite.insert(table)
    from sqlalchemy.dialects import postgresql

    return postgresql.insert(table)


def _sqlite(path: Path | None) -> sa.Engine:
    if path is not None and not path.exists():
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.touch(mode=0o600)
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(path) if path else None),
        isolation_level="AUTOCOMMIT",
        hide_parameters=True,
        connect_args={"timeout": _WAIT_FOR_LOCK_S, "check_same_thread": False},
        **({"poolclass": sa.StaticPool} if path is None else {"max_overflow": -1}),
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        for pragma in _PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    if path is not None:
        _use_write_ahead_log(engine)
    return engine


def _use_write_ahead_log(engine: sa.Engine) -> None:
    """SQLite does not wait for the lock that this takes, and services start together."""
    deadline = time.monotonic() + _WAIT_FOR_LOCK_S
    while True:
        try:
            with engine.connect() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode=WAL")
            return
        except sa.exc.DatabaseError as error:
            if "locked" not in str(error.orig) or time.monotonic() > deadline:
                raise DatabaseError(f"cannot open {engine.url.database}: {error.orig}") from None
            time.sleep(0.02)


def _postgres(address: str, ca_file: Path | None) -> sa.Engine:
    try:
        url = sa.make_url(address)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        raise MoodwaveError(
            "MOODWAVE_DATABASE_URL must look like postgresql://user:password@host:5432/database; "
            "leave it unset for SQLite in the data folder"
        )
    defaults = {"connect_timeout": "5", "tcp_user_timeout": "20000", "application_name": "moodwave"}
    if ca_file and str(url.query.get("sslmode", "")).startswith("verify"):
        defaults["sslrootcert"] = str(ca_file)
    return sa.create_engine(
        url.set(drivername="postgresql+psycopg", query=defaults | dict(url.query)),
        isolation_level="AUTOCOMMIT",
        hide_parameters=True,
        pool_size=2,
        max_overflow=8,
        pool_pre_ping=True,
    )
