"""The record's database, on SQLite and on PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from hypothesis import given, settings
from hypothesis import strategies as st

from moodwave.errors import MoodwaveError, StoredFormatError
from moodwave.storage import Store, schema
from moodwave.storage.database import SQLITE_FILE, Database
from moodwave.storage.erasure import forget_person
from moodwave.storage.migrations import migrate
from moodwave.storage.registry import Registry
from moodwave.trial.entities import Participant, Site, Study

NOW = datetime(2026, 3, 29, 2, 30, 0, 1, tzinfo=UTC)


def test_the_migrations_make_the_schema(database):
    with database.connection() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_database_of_a_later_release_is_refused(database):
    database.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(StoredFormatError, match="later release"):
        migrate(database)


def test_an_address_of_another_kind_is_refused_without_showing_its_password():
    with pytest.raises(MoodwaveError, match="must look like postgresql://") as refusal:
        Database("mysql://user:hunter2@127.0.0.1/trial")
    assert "hunter2" not in str(refusal.value)


def test_times_and_odd_text_come_back_alike(database):
    registry, local = Registry(Store(database)), NOW.astimezone(ZoneInfo("Europe/Zurich"))
    registry.put_study(Study(id="s", title="'; DROP TABLE studies --\0\ud800 😀"))
    registry.put_site(Site(id="z", study="s"))
    registry.put_participant(Participant(id="p", site="z", consented_at=local))
    assert registry.study("s").title == "'; DROP TABLE studies --\ufffd? 😀"
    assert registry.participant("p").consented_at == NOW


def test_a_failed_transaction_leaves_nothing_not_even_a_key(database):
    store = Store(database)

    def fail():
        with database.transaction():
            Registry(store).put_study(Study(id="s"))
            store.vault.seal(b"lost", ["p"])
            raise OSError

    with pytest.raises(OSError):  # noqa: PT011
        fail()
    assert Registry(store).studies() == []
    assert Store(database).vault.open(store.vault.seal(b"kept", ["p"])) == b"kept"


def test_transactions_of_several_processes_take_turns(database, database_url, tmp_path):
    def count_up(_):
        own = Database(database_url or tmp_path / SQLITE_FILE)
        for _ in range(10):
            own.changed()
        own.close()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count_up, range(4)))
    assert database.value(sa.select(schema.revisions.c.number)) == 40


def test_another_process_learns_of_a_change(database, database_url, tmp_path):
    other = Registry(Store(Database(database_url or tmp_path / SQLITE_FILE)))
    for title in ("old", "new"):
        Registry(Store(database)).put_study(Study(id="s", title=title))
        other.refresh()
        assert other.study("s").title == title
    other.database.close()


@settings(max_examples=20)
@given(st.binary(min_size=8), st.sets(st.sampled_from(["a", "A", "a.1", "b"])))
def test_what_is_sealed_opens_until_any_of_its_owners_is_erased(body, owners):
    store = Store()
    sealed = store.vault.seal(body, owners)
    assert store.vault.open(sealed) == body
    assert (body in sealed) == (not owners)
    Registry(store).withdraw("a", NOW)
    forget_person(store.database, "a")
    store.vault.withdrawn()
    assert store.vault.open(sealed) == (None if "a" in owners else body)
    assert store.vault.open(store.vault.seal(body, ["a"])) is None
