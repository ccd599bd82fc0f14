"""State and the bus, against a real Valkey."""

import pytest

from moodwave.storage import Store
from moodwave.storage.redis_files import rewrite_files
from moodwave.streaming import redis_bus
from moodwave.streaming.message import Message
from moodwave.streaming.redis_bus import RedisBus
from moodwave.streaming.redis_states import FencedError, RedisStates, erase_state
from moodwave.streaming.states import StoredState


def test_a_worker_that_lost_its_partition_cannot_overwrite_state(redis):
    old, new = RedisStates(redis, "stage", Store()), RedisStates(redis, "stage", Store())
    old.claim([0, 1])
    new.claim([1])
    new.save({"key": StoredState(state=b"new", partition=1)})
    with pytest.raises(FencedError):
        old.save(
            {"key": StoredState(state=b"old", partition=1), "other": StoredState(state=b"old")}
        )
    assert [stored and stored.state for stored in new.load(["key", "other"])] == [b"new", None]


def test_state_expires_and_timers_belong_to_their_partition(redis):
    states = RedisStates(redis, "stage", Store())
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
    states = RedisStates(redis, "stage", Store())
    states.claim([0])
    states.save(
        {who: StoredState(state=b"x", participants={who}, wake_at=1) for who in ("p-1", "p-10")}
    )
    assert erase_state(redis, lambda stored: "p-1" in stored.participants) == 1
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
    assert [message.payload for message in bus.subscribe("group", ["t"]).poll(0)] == [
        b"2",
        b"3",
        b"4",
    ]


def test_the_bus_is_trimmed_only_behind_the_archive_and_every_other_reader(redis, monkeypatch):
    monkeypatch.setattr(redis_bus, "KEPT_BEHIND_READERS_S", -60)
    bus = RedisBus(redis, 60)
    publish(bus, 5)
    bus.subscribe("archive", ["t"])

    def left_after(group, count):
        reader = bus.subscribe(group, ["t"])
        reader.poll(0, limit=count)
        reader.commit()
        bus.trim(["t"], {"archive", "stage"})
        return len(list(bus.history("t")))

    assert [left_after("stage", 3), left_after("archive", 2), left_after("archive", 3)] == [5, 3, 2]


def payloads(bus, topic="t"):
    return [int(message.payload) for message in bus.history(topic)]


def test_a_reader_that_was_removed_holds_its_topic_only_for_the_retention(redis, monkeypatch):
    monkeypatch.setattr(redis_bus, "KEPT_BEHIND_READERS_S", -60)
    bus, expired = RedisBus(redis, 60), RedisBus(redis, -60)
    publish(bus, 5)
    bus.subscribe("removed", ["t"])
    service = bus.subscribe("service", ["t"])
    service.poll(0, limit=3)
    service.commit()
    bus.trim(["t"], {"service"})
    assert payloads(bus) == [0, 1, 2, 3, 4]
    expired.trim(["t"], {"service"})
    assert payloads(bus) == [3, 4]


def test_the_feed_keeps_its_newest_and_whatever_a_reader_still_needs(redis, monkeypatch):
    monkeypatch.setattr(redis_bus, "KEPT_BEHIND_READERS_S", -60)
    bus = RedisBus(redis, 60)
    publish(bus, 1200, "fusion")
    reader = bus.subscribe("consumer", ["fusion"])
    for read, first_left in ((450, 450), (750, 700)):
        reader.poll(0, limit=read)
        reader.commit()
        bus.trim(["fusion"])
        assert payloads(bus, "fusion") == list(range(first_left, 1200))
    RedisBus(redis, -60).trim(["fusion"])
    assert payloads(bus, "fusion") == []


@pytest.mark.parametrize("kept", [[], [b"kept"]])
def test_deleting_leaves_no_byte_and_disturbs_no_reader(redis, tmp_path, kept):
    bus = RedisBus(redis, 60)
    bus.publish([Message("t", "", text) for text in (b"secret, trimmed", b"secret", *kept)])
    reader = bus.subscribe("group", ["t"])
    reader.poll(0, limit=1)
    reader.commit()
    redis.xtrim("mw:bus:t", 1 + len(kept), approximate=False)
    late = [Message("t", "", b"late")] * len(kept)

    def is_secret(message):
        bus.publish([late.pop()] if late else [])
        return b"secret" in message.payload

    redis.config_set("rdb-key-save-delay", 100_000)
    redis.bgrewriteaof()
    assert bus.delete("t", is_secret) == 1
    assert bus.delete("never-used", is_secret) == 0
    redis.config_set("rdb-key-save-delay", 0)
    assert rewrite_files(redis)

    assert not [p for p in tmp_path.rglob("*.aof*") if b"secret" in p.read_bytes()]
    bus.publish([Message("t", "", b"next")])
    expected = [b"kept", b"late", b"next"] if kept else [b"next"]
    assert bus.lag("group", ["t"]) >= len(expected)
    assert [message.payload for message in reader.poll(0)] == expected


def test_idle_state_moves_to_sql_with_its_timer_and_outlives_redis(redis, database):
    store = Store(database)
    states = RedisStates(redis, "stage", store)
    states.claim([0])
    states.save({"a": StoredState(state=b"baseline", participants={"p-1"}, wake_at=5)})
    assert not states.rest(idle_s=60)
    assert states.rest(idle_s=0)
    assert not redis.keys("mw:state:*")
    redis.flushall()
    with pytest.raises(FencedError):
        states.load(["a"])
    states = RedisStates(redis, "stage", store)
    states.claim([0])
    assert (states.load(["a"])[0].state, states.due(5)) == (b"baseline", {"a": 0})
