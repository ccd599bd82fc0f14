"""State, tables and the bus, against a real Valkey."""

import subprocess

import pytest
from msgspec import Struct
from redis import Redis, RedisError

from moodwave.errors import StoredFormatError
from moodwave.stack import ports, servers
from moodwave.storage import Erasure, Store, Table
from moodwave.storage.rows import RedisRows
from moodwave.streaming import redis_bus
from moodwave.streaming.message import Message
from moodwave.streaming.redis_bus import RedisBus
from moodwave.streaming.redis_states import FencedError, RedisStates, erase_state
from moodwave.streaming.states import StoredState
from tests.support.stacks import wait_for


@pytest.fixture
def redis(tmp_path):
    port = ports.free_port()
    client = Redis(port=port, password="secret", protocol=2)

    def answers():
        try:
            return ports.accepts("127.0.0.1", port) and client.ping()
        except RedisError:
            return False

    command = servers.valkey_command(tmp_path / 'a "quoted" folder', port, "secret")
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            wait_for(answers)
            yield client
        finally:
            client.close()
            server.terminate()


def test_a_worker_that_lost_its_partition_cannot_overwrite_state(redis):
    old, new = RedisStates(redis, "stage"), RedisStates(redis, "stage")
    old.claim([0, 1])
    new.claim([1])
    new.save({"key": StoredState(state=b"new", partition=1)})
    with pytest.raises(FencedError):
        old.save(
            {"key": StoredState(state=b"old", partition=1), "other": StoredState(state=b"old")}
        )
    assert [each and each.state for each in new.load(["key", "other"])] == [b"new", None]


def test_state_expires_and_timers_belong_to_their_partition(redis):
    states = RedisStates(redis, "stage")
    states.claim([0, 1])
    states.save(
        {
            "a": StoredState(state=b"x", keep_s=60, wake_at=5),
            "b": StoredState(state=b"x", partition=1, wake_at=5),
        }
    )
    assert (redis.ttl("mw:state:stage:a"), redis.ttl("mw:state:stage:b")) == (
        pytest.approx(60, abs=5),
        -1,
    )
    states.claim([1])
    assert (states.due(4), states.due(5)) == ({}, {"b": 1})


def test_erasing_state_takes_one_participants_only(redis):
    states = RedisStates(redis, "stage")
    states.claim([0])
    states.save(
        {who: StoredState(state=b"x", participants={who}, wake_at=1) for who in ("p-1", "p-10")}
    )
    assert erase_state(redis, lambda slot: "p-1" in slot.participants) == 1
    assert (states.load(["p-1"]), states.due(2)) == ([None], {"p-10": 0})


def publish(bus, count, topic="t"):
    bus.publish([Message(topic, "key", b"%d" % n) for n in range(count)])


def test_a_reader_resumes_from_its_commit(redis):
    bus = RedisBus(redis, 60)
    publish(bus, 5)
    reader = bus.subscribe("group", ["t", "empty"])
    assert len(reader.poll(0, limit=2)) == 2
    reader.commit()
    assert len(reader.poll(0)) == 3
    assert bus.lag("group", ["t", "empty"]) == 3
    assert [each.payload for each in bus.subscribe("group", ["t"]).poll(0)] == [b"2", b"3", b"4"]


def test_the_bus_is_trimmed_only_behind_the_archive_and_every_other_reader(redis, monkeypatch):
    monkeypatch.setattr(redis_bus, "KEPT_BEHIND_READERS_S", -60)
    bus = RedisBus(redis, 60)
    publish(bus, 5)
    bus.subscribe("archive", ["t"])

    def left_after(group, count):
        reader = bus.subscribe(group, ["t"])
        reader.poll(0, limit=count)
        reader.commit()
        bus.trim(["t"])
        return len(list(bus.history("t")))

    assert [left_after("stage", 3), left_after("archive", 2), left_after("archive", 3)] == [5, 3, 2]


class Row(Struct):
    n: int


@pytest.mark.parametrize("in_redis", [False, True])
def test_of_many_updates_only_the_one_that_lost_a_race_runs_again(request, in_redis):
    store = Store(RedisRows(request.getfixturevalue("redis")) if in_redis else None)
    table, calls = Table("rows", Row, Erasure.BY_GROUP), []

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


@pytest.mark.parametrize("in_redis", [False, True])
def test_tables_behave_alike_in_redis_and_in_memory(request, in_redis):
    store = Store(RedisRows(request.getfixturevalue("redis")) if in_redis else None)
    table = Table("rows", Row, Erasure.BY_GROUP)
    store.put_many(table, {"b": Row(2), "a": Row(1)}, group="p-1")
    store.update(table, "a", lambda row: Row(row.n + 10), group="p-1")
    store.update(table, "c", lambda row: row or Row(3), group="p*")
    assert list(store.items(table, group="p-1").items()) == [("a", Row(11)), ("b", Row(2))]
    store.delete(table, "a", "b", group="p-1")
    assert store.groups(table) == ["p*"]
    later = Table("rows", Row, Erasure.BY_GROUP, 2, {1: lambda plain: {"n": -plain["n"]}})
    store.update(later, "c", lambda row: row, group="p*")
    assert store.get(later, "c", group="p*") == Row(-3)
    with pytest.raises(StoredFormatError):
        store.get(table, "c", group="p*")
