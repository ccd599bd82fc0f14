from datetime import UTC, datetime, timedelta

import pyarrow.parquet as pq
import pytest

from moodwave import MoodwaveError
from moodwave.events import Refusal
from moodwave.events.fusion import DailyRecord
from moodwave.events.identity import Identity
from moodwave.events.mood import MoodSummary
from moodwave.events.reports import Phq9
from moodwave.ops.withdrawal import erase_participant
from moodwave.simulation.eeg import SimulatedEeg
from moodwave.storage import Erasure, audit
from moodwave.storage.identity import held_recordings
from moodwave.storage.store import RULES_KEY, TABLE_PREFIX
from moodwave.streaming.bus import publish_events
from moodwave.streaming.redis_bus import POSITIONS_PREFIX, STREAM_PREFIX
from moodwave.streaming.redis_states import FENCES_PREFIX, STATE_PREFIX, TIMERS_PREFIX
from moodwave_gateway.bridge.sharing import REPLICAS_KEY
from tests.support.chunks import cut
from tests.support.commands import environment, run_json
from tests.support.stacks import enrol, wait_for, watch

ERASED_BY_CODE = (STATE_PREFIX, TIMERS_PREFIX, STREAM_PREFIX)
NOTHING_PERSONAL = (FENCES_PREFIX, POSITIONS_PREFIX, RULES_KEY, REPLICAS_KEY)


def recording(person, name, **fields):
    samples = SimulatedEeg(person).read(40 * 256)
    start = datetime.now(UTC) - timedelta(minutes=5)
    return cut(samples, [1024], recording=name, channels=("Cz", "F3", "F4"), start=start, **fields)


def keys_naming(redis, text):
    """Every Redis key whose name or content holds `text`, apart from tables that are kept."""
    kept = [
        TABLE_PREFIX + t.decode() + ":"
        for t, rule in redis.hgetall(RULES_KEY).items()
        if rule == b"kept"
    ]
    readers = {
        b"string": redis.get,
        b"hash": redis.hgetall,
        b"stream": redis.xrange,
        b"zset": lambda key: redis.zrange(key, 0, -1),
        b"none": str,
    }
    keys = [key.decode() for key in redis.scan_iter(count=1000)]
    return [
        k
        for k in keys
        if not k.startswith(tuple(kept)) and text in repr((k, readers[redis.type(k)](k)))
    ]


def archived(stack, site):
    files = stack.settings.data_dir.glob(f"archive/**/site={site}/*/*.parquet")
    columns = ["participant", "recording"]
    return {
        tuple(row.values())
        for path in files
        for row in pq.ParquetFile(path).read(columns).to_pylist()
    }


def test_withdrawal_erases_everything_and_a_replay_brings_nothing_back(stack, tmp_path):
    who, connections = enrol(stack, participants=2), stack.connections
    leaver, stayer = who.participants
    theirs = recording("stranger", "unclaimed") + recording(leaver, "theirs", participant=leaver)
    theirs.append(Phq9(participant=leaver, time=datetime.now(UTC), answers=(1,) * 9))
    with watch(stack, who.site) as seen, who.link() as link:
        link.upload(theirs + recording(stayer, "others", participant=stayer))
        seen.wait(MoodSummary, count=2)
        seen.wait(DailyRecord, lambda record: record.participant == leaver)
        seen.wait(Identity, lambda identity: identity.held and identity.final)
        wait_for(stack.is_idle)
        assert keys_naming(connections.redis, leaver)
        assert {(leaver, "theirs"), (None, "unclaimed")} <= archived(stack, who.site)

        erased = run_json("archive", "erase", leaver, "--yes", env=environment(tmp_path, stack))

        assert min(erased["archive_rows"], erased["table_rows"], erased["states"]) > 0
        assert keys_naming(connections.redis, leaver) == []
        assert not list(connections.redis.scan_iter(f"{STATE_PREFIX}*{who.device}/unclaimed"))
        assert held_recordings(connections.store, who.site) == []
        before = list(seen.all)
        link.upload(theirs)
        assert len(link.refusals) == len(theirs)
        assert {each.payload for each in seen.wait(Refusal)} == {b""}
        publish_events(connections.bus, before)
        wait_for(stack.is_idle)
    assert {who for who, _ in archived(stack, who.site)} == {stayer, None}
    assert {name for _, name in archived(stack, who.site)} == {"others", None}
    assert [
        key for key in keys_naming(connections.redis, leaver) if not key.startswith(STREAM_PREFIX)
    ] == []
    assert leaver in repr(
        [
            connections.store.items(audit.ENTRIES, group=day)
            for day in connections.store.groups(audit.ENTRIES)
        ]
    )


def test_every_kind_of_stored_key_has_an_erasure_rule(embedded_stack):
    redis = embedded_stack.connections.redis
    rules = {
        table.decode(): Erasure(rule.decode()) for table, rule in redis.hgetall(RULES_KEY).items()
    }
    known = (*ERASED_BY_CODE, *NOTHING_PERSONAL, *(f"{TABLE_PREFIX}{table}:" for table in rules))
    assert [key for key in redis.scan_iter(count=1000) if not key.decode().startswith(known)] == []


def test_erasure_is_not_confirmed_over_a_table_without_a_rule(embedded_stack):
    connections, who = embedded_stack.connections, enrol(embedded_stack)
    connections.redis.hset(f"{TABLE_PREFIX}ruleless:", "key", "value")
    try:
        with pytest.raises(MoodwaveError, match="ruleless has no erasure rule"):
            erase_participant(connections, who.participant)
    finally:
        connections.redis.delete(f"{TABLE_PREFIX}ruleless:")
    erase_participant(connections, who.participant)
    assert connections.registry.participant(who.participant) is None
