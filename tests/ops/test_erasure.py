from datetime import UTC, datetime, timedelta

import pyarrow.parquet as pq

from moodwave.events import Refusal
from moodwave.events.fusion import DailyRecord
from moodwave.events.identity import Identity
from moodwave.events.mood import MoodSummary
from moodwave.events.reports import Phq9
from moodwave.simulation.eeg import SimulatedEeg
from moodwave.storage import audit
from moodwave.storage.identity import reviews_at
from moodwave.streaming.bus import publish_events
from moodwave.streaming.redis_bus import STREAM_PREFIX
from moodwave.streaming.redis_states import STATE_PREFIX
from tests.support.chunks import cut
from tests.support.commands import environment, run_json
from tests.support.stacks import enrol, wait_for, watch


def recording(person, name, **fields):
    samples = SimulatedEeg(person).read(40 * 256)
    start = datetime.now(UTC) - timedelta(minutes=5)
    return cut(samples, [1024], recording=name, channels=("Cz", "F3", "F4"), start=start, **fields)


def keys_naming(redis, text):
    """Every Redis key whose name or content holds `text`."""
    readers = {
        b"string": redis.get,
        b"hash": redis.hgetall,
        b"stream": redis.xrange,
        b"zset": lambda key: redis.zrange(key, 0, -1),
        b"none": str,
    }
    keys = [key.decode() for key in redis.scan_iter(count=1000)]
    return [key for key in keys if text in repr((key, readers[redis.type(key)](key)))]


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
        on_kafka = "Kafka" in [remainder["where"] for remainder in erased["remains"]]
        assert on_kafka == connections.on_kafka == (erased["bus_keeps_copy_for_s"] > 0)
        assert keys_naming(connections.redis, leaver) == []
        assert not list(connections.redis.scan_iter(f"{STATE_PREFIX}*{who.device}/unclaimed"))
        assert reviews_at(connections.store, who.site) == {}
        before = list(seen.all)
        link.upload(theirs)
        assert len(link.refusals) == len(theirs)
        assert {letter.payload for letter in seen.wait(Refusal)} == {b""}
        publish_events(connections.bus, before)
        wait_for(stack.is_idle)
    assert {who for who, _ in archived(stack, who.site)} == {stayer, None}
    assert {name for _, name in archived(stack, who.site)} == {"others", None}
    assert [
        key for key in keys_naming(connections.redis, leaver) if not key.startswith(STREAM_PREFIX)
    ] == []
    actions = [entry.action for entry in audit.entries(connections.store, [who.site])]
    assert actions == ["participant.erase", "alert.erase", "participant.withdraw", "alert.raise"]
