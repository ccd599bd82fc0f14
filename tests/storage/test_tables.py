"""Tables behave alike in SQLite, in PostgreSQL and, when live, in Redis."""

from functools import partial

import pytest
from msgspec import Struct

from moodwave.errors import StoredFormatError
from moodwave.storage import Erasure, Store, Table


@pytest.fixture(params=[False, True], ids=["lasting", "live"])
def place(request, database):
    store = Store(database, request.getfixturevalue("redis") if request.param else None)
    return store, partial(Table, "rows", Row, Erasure.BY_GROUP, live=request.param)


class Row(Struct):
    n: int


def test_of_many_updates_only_the_one_that_lost_a_race_runs_again(place):
    store, new_table = place
    table, calls = new_table(), []

    def add_one(key):
        def change(row):
            calls.append(key)
            if calls == ["a"]:
                store.put(table, "a", Row(10))
            return Row((row.n if row else 0) + 1)

        return change

    rows = store.update_many(table, {key: add_one(key) for key in "ab"})
    assert rows == store.items(table) == {"a": Row(11), "b": Row(1)}
    assert calls == ["a", "b", "a"]


def test_rows_are_found_by_group_and_key_and_read_through_their_migrations(place):
    store, new_table = place
    table = new_table()
    store.put_many(table, {"b": Row(2), "a": Row(1)}, group="p-1")
    store.update(table, "a", lambda row: Row(row.n + 10), group="p-1")
    store.update(table, "c", lambda row: row or Row(3), group="p*")
    assert list(store.items(table, group="p-1").items()) == [("a", Row(11)), ("b", Row(2))]
    store.delete(table, "a", "b", group="p-1")
    assert store.groups(table) == ["p*"]
    later = new_table(2, {1: lambda plain: {"n": -plain["n"]}})
    store.update(later, "c", lambda row: row, group="p*")
    assert store.get(later, "c", group="p*") == Row(-3)
    with pytest.raises(StoredFormatError):
        store.get(table, "c", group="p*")
