"""Moves stage state into the record, where a service finds it when it is next needed."""

import time

import msgspec

from moodwave.events import encode
from moodwave.ops.upgrade.labels import label_of
from moodwave.ops.upgrade.migration import Migration
from moodwave.ops.upgrade.release_1 import STATE_PREFIX
from moodwave.streaming.redis_states import TIMERS_PREFIX
from moodwave.streaming.resting_states import RestingStates
from moodwave.streaming.states import StoredState, read_state


def state_names(migration: Migration) -> set[str]:
    names = migration.redis.scan_iter(STATE_PREFIX + "*", count=5000)
    return {name.decode().removeprefix(STATE_PREFIX) for name in names}


def move_state(migration: Migration, name: str) -> None:
    body, left_s = (
        migration.redis.pipeline().get(STATE_PREFIX + name).ttl(STATE_PREFIX + name).execute()
    )
    if body is None:
        return
    (stage, _, key), stored = name.partition(":"), read_state(body)
    unowned = (migration.is_erased(None, *recording) for recording in stored.unowned)
    is_erased = not migration.withdrawn.keys().isdisjoint(stored.participants) or (
        not stored.participants and any(unowned)
    )
    stored.attribution_id = _label(migration, stage, key, stored) or ""
    if is_erased or stored.attribution_id:
        migration.redis.zrem(f"{TIMERS_PREFIX}{stage}:{stored.partition}", key)
    if is_erased:
        return
    if stored.attribution_id:
        key = f"{key}#{stored.attribution_id}"
        if stage == "identify":
            plain = msgspec.msgpack.decode(stored.state)
            stored.state = encode(plain | {"attribution_id": stored.attribution_id})
    stored.saved_at, stored.keep_s = time.time(), None if left_s < 0 else max(left_s, 1)
    RestingStates(migration.store, stage).save({key: stored})


def _label(migration: Migration, stage: str, key: str, stored: StoredState) -> str | None:
    """The state of a recording has its device and name last in the key, and its layout inside."""
    if stage == "identify":
        return migration.reviewed_as.get(key, "").partition("#")[2] or None
    device, _, name = "/".join(key.split("/")[-2:]).partition("/")
    for row in migration.labels.recordings(device, name):
        if f"{row.type} from {row.start.timestamp():.3f}".encode() in stored.state:
            return label_of(row, name)
    return None
