"""Release 1's folder and backup open whole, with no service running."""

import base64
import json
import os
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import msgspec
import pyarrow.parquet as pq
import pytest
import sqlalchemy as sa

from moodwave import MoodwaveError
from moodwave.archive import export, open_archive
from moodwave.assessment import default_rules
from moodwave.assessment.assessor import Assessor
from moodwave.assessment.days import assess_days
from moodwave.assessment.evidence import Evidence
from moodwave.events import decode, decode_as, encode
from moodwave.ops.connections import Connections
from moodwave.ops.settings import Settings
from moodwave.ops.upgrade import evidence
from moodwave.stack import ports, servers
from moodwave.stack.folder import lock_folder, running_settings, server_password
from moodwave.stack.restore import restore_backup
from moodwave.storage import Erasure, Store, Table, audit, feed, feed_sessions, jobs, schema
from moodwave.storage.attributions import Attributions
from moodwave.storage.registry import Registry
from moodwave.trial.entities import Study
from tests.support.corrections import waiting_letters
from tests.support.fusion import day
from tests.support.stacks import new_stack, wait_for
from tests.upgrade.snapshots import FORMATS, digests

NOTES = Table("plug-in-notes", dict, Erasure.BY_FIELD)


def exports(connections, into):
    for name in FORMATS:
        export(open_archive(connections.context()), into / name, name)
    return comparable({name: digests(into / name) for name in FORMATS})


def comparable(exports):
    """BIDS has gained events and true tasks, so only its signals and people can be the same."""
    same = ("_eeg.edf", "_channels.tsv", "participants.tsv")
    bids = {
        path.replace("task-recording", "task-rest"): digest
        for path, digest in exports["bids"].items()
        if path.endswith(same)
    }
    return exports | {"bids": bids}


def row_counts(connections):
    tables = set(schema.metadata.sorted_tables) - {schema.installation, schema.revisions}
    tables -= {schema.feed_writers}  # one for each process that took part
    count = sa.select(sa.func.count())
    return {table.name: connections.database.value(count.select_from(table)) for table in tables}


@contextmanager
def only_redis(folder, **settings):
    """Settings as a service of Compose has them, with Redis as release 1 left it."""
    port, password = ports.free_port(), server_password(folder, "embedded")
    command = servers.valkey_command(folder / "redis", port, password)
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            wait_for(lambda: ports.accepts("127.0.0.1", port))
            url = f"redis://:{password}@127.0.0.1:{port}"
            with Connections(given := Settings(data_dir=folder, redis_url=url, **settings)) as c:
                wait_for(lambda: not c.redis.info("persistence")["loading"])
                yield given, c.redis
        finally:
            server.kill()


@pytest.fixture(scope="module")
def upgraded(release_1, tmp_path_factory):
    folder = tmp_path_factory.mktemp("upgraded") / "data"
    restore_backup(release_1 / "backup.tar", Settings(data_dir=folder))
    with new_stack(folder, services=[]) as stack:
        yield stack.connections


def test_a_backup_opens_with_equal_exports_and_the_old_keys_go(
    release_1, expected, database_url, tmp_path
):
    folder = tmp_path / "restored"
    restore_backup(release_1 / "backup.tar", Settings(data_dir=folder, database_url=database_url))
    with new_stack(folder, services=[], database_url=database_url) as stack:
        assert exports(stack.connections, tmp_path) == comparable(expected["exports"])
        redis = stack.connections.redis
        assert not redis.keys("mw:table:*") + redis.keys("mw:state:*")
    assert json.loads((folder / "installation.json").read_text())["format"] == 2
    assert (folder / "record.sqlite3").exists() == (database_url is None)
    logs = b"".join(path.read_bytes() for path in (folder / "redis").glob("*/*"))
    assert b"mw:bus:" in logs
    assert b"mw:table:" not in logs


def test_an_archive_that_is_added_to_exports_the_fields_that_release_1_lacked(folder, tmp_path):
    days = {day(400 + n): {"diary.mood": [8 if n < 14 else 3]} for n in range(28)}
    record = assess_days(Assessor(default_rules()), "p-new", days).records[27]
    record.markers["diary.mood"].algorithm = "diary/2"
    with new_stack(folder, services=[]) as stack:
        archive = open_archive(stack.connections.context())
        [*_, (site, _)] = sorted(archive.days("fusion.day"))
        archive.write([msgspec.structs.replace(record, id="new", site=site)])
        export(archive, tmp_path / "export", "parquet")
    first, *rest = pq.read_table(next(tmp_path.rglob("fusion.day.parquet"))).to_pylist()
    [last] = [row for row in rest if row["id"] == "new"]
    assert dict(last["markers"])["diary.mood"]["algorithm"] == "diary/2"
    assert (last["drivers"][0]["at_once"], last["decline.since"]) == (True, day(414))
    assert (first["decline.score"], first["markers"][0][1]["algorithm"]) == (None, None)


def test_an_upgrade_killed_again_and_again_finishes_on_the_next_start(
    folder, expected, upgraded, database_url, tmp_path
):
    with only_redis(folder) as (settings, _):
        env = {
            "MOODWAVE_DATA_DIR": str(folder),
            "MOODWAVE_REDIS_URL": settings.redis_url,
            "MOODWAVE_DATABASE_URL": database_url or "",
        }
        script = Path(__file__).with_name("killed_upgrade.py")
        subprocess.run([sys.executable, script], env=os.environ | env, check=True)
    with new_stack(folder, services=[], database_url=database_url) as stack:
        assert exports(stack.connections, tmp_path) == comparable(expected["exports"])
        whole = row_counts(upgraded)
        assert row_counts(stack.connections) == whole | {"audit": whole["audit"] - 1}  # no restore


def test_processes_that_start_together_upgrade_once(folder, upgraded, database_url):
    def start(settings):
        with Connections(settings) as connections:
            Connections.database.func(connections).close()  # without the property's own lock
            return row_counts(connections)

    with (
        only_redis(folder, database_url=database_url) as (settings, _),
        ThreadPoolExecutor() as pool,
    ):
        whole = row_counts(upgraded)
        assert list(pool.map(start, [settings] * 3)) == [whole | {"audit": whole["audit"] - 1}] * 3


def test_a_plug_ins_table_keeps_its_owners_and_expiry_and_minutes_lose_theirs(upgraded):
    assert upgraded.store.get(NOTES, "a", group="g:1")["text"] == "anna's note"
    rows = upgraded.database.rows(schema.table_rows.select())
    notes = {row.key: (row.owner, row.expires_at) for row in rows if row.table == NOTES.name}
    assert notes["a"] == ("p-anna", None)
    assert notes["b"][0] == "p-ben"
    assert datetime(2076, 1, 1, tzinfo=UTC) < notes["b"][1] < datetime(2176, 1, 1, tzinfo=UTC)
    assert {row.expires_at for row in rows if row.table == "activity-minutes"} == {None}
    assert {"identity-held", "identity-templates", "music-libraries"} < {row.table for row in rows}


def test_the_feed_has_release_1s_days_alerts_and_withdrawals_and_none_is_published_again(upgraded):
    database, batch = upgraded.database, feed.read(upgraded.store, 0, 1000)
    fed, counts = Counter(entry.event.type_name() for entry in batch.entries), row_counts(upgraded)
    assert fed == {
        "fusion.day": counts["assessments"],
        "fusion.alert": counts["alerts"],
        "correction.withdrawal": counts["withdrawals"],
    }
    assert feed_sessions.find(database, feed_sessions.GATEWAY).position == batch.end.position


def test_each_recording_has_the_owner_that_release_1_gave_it(upgraded):
    rows = Attributions(upgraded.database).where(schema.attributions.c.type == "eeg.chunk")
    rows.sort(key=lambda row: (row.start, row.recording))
    found = [(r.recording, r.participant, r.basis, r.status) for r in rows if r.status != "erased"]
    assert found == [
        ("day-2", "p-anna", "assignment", "active"),
        ("flagged", "p-anna", "assignment", "active"),
        ("walk", "p-ben", "assignment", "active"),
        ("walk.2", "p-ben", "assignment", "active"),
        ("twice", "p-ben", "assignment", "active"),
        ("twice", None, "none", "held"),
        ("held", None, "none", "active"),
        ("named", "p-cara", "coordinator", "active"),
        ("latest", "p-ben", "assignment", "active"),
    ]
    [walk] = Attributions(upgraded.database).named("kit-ben", "walk")
    assert (walk.end - walk.start, walk.ended) == (timedelta(seconds=16), True)


def test_a_day_that_had_expired_has_its_evidence_again(upgraded, expected):
    def values(day):
        return (
            {marker: [r.value for r in readings] for marker, readings in day.readings.items()},
            sorted(msgspec.structs.astuple(window)[:-2] for window in day.windows.values()),
            list(day.recordings.values()),
            day.activity,
            day.expired,
        )

    before = decode_as(base64.b64decode(expected["expired_evidence"]), Evidence)
    assert all(values(before)[:-1])
    assert values(upgraded.store.get(evidence.TABLE, "2026-03-02", group="p-anna")) == values(
        before
    )


def test_what_an_erasure_left_behind_is_not_carried_over(release_1, upgraded):
    def refused_payloads(folder):
        files = folder.glob("archive/v1/refusal/*/*/*.parquet")
        return b"".join(b"".join(pq.ParquetFile(f).read()["payload"].to_pylist()) for f in files)

    assert b"gone-words" in refused_payloads(release_1 / "folder")
    assert b"gone-words" not in refused_payloads(upgraded.settings.data_dir)
    files = upgraded.settings.data_dir.glob("redis/*/*")
    assert not any(b"gone-words" in path.read_bytes() for path in files)
    assert upgraded.registry.withdrawal("p-gone").site == "zurich"
    assert next(audit.entries(upgraded.store)).action == "installation.upgrade"


def test_dead_letters_that_the_bus_has_dropped_wait_unless_they_were_replayed(folder):
    with only_redis(folder) as (settings, redis), Connections(settings) as connections:
        redis.delete("mw:bus:dead-letter", "mw:table:dead-letters-replayed:")
        letters = waiting_letters(connections)
    found = sorted(
        (letter.device, decode(letter.payload).mood)
        for letter in letters
        if b"phq9" not in letter.payload
    )
    assert found == [("kit-shared", 5), ("kit-spare", 2)]


def test_an_erasure_that_was_cut_short_is_finished(folder):
    with only_redis(folder) as (settings, redis), Connections(settings) as connections:
        redis.hset("mw:table:withdrawn:", "p-anna", b"\1" + encode(datetime.now(UTC)))
        database = connections.database
        for table in schema.metadata.sorted_tables:
            if table.name not in ("withdrawals", "jobs", "audit", "feed"):
                assert "p-anna" not in str(database.rows(table.select())), table.name
        [notice] = [row for row in database.rows(schema.feed.select()) if "p-anna" in str(row)]
        assert b"correction.withdrawal" in notice.sealed
        assert {job.subject for job in jobs.unfinished(database)} == {"p-anna", "p-gone"}
    files = [pq.ParquetFile(path) for path in folder.glob("archive/v1/*/*/*/*.parquet")]
    people = {who for file in files for who in file.read()["participant"].to_pylist()}
    assert people == {None, "p-ben", "p-cara"}


def test_a_process_that_cannot_see_the_archive_leaves_the_upgrade_to_another(folder, tmp_path):
    with only_redis(folder) as (settings, redis):
        elsewhere = settings.model_copy(update={"data_dir": tmp_path / "elsewhere"})
        with (
            Connections(elsewhere) as blind,
            pytest.raises(MoodwaveError, match="needs the archive"),
        ):
            blind.prepare_record()
        assert redis.exists("mw:table:participants:")
        assert not redis.exists("mw:record")


def test_a_database_that_holds_another_trial_is_not_merged_with(folder):
    with Connections(Settings(data_dir=folder)) as other:
        Registry(Store(other.database)).put_study(Study(id="another"))
    with (
        pytest.raises(MoodwaveError, match="already holds a trial"),
        new_stack(folder, services=[]),
    ):
        pass


def test_nothing_is_moved_from_under_a_release_1_that_is_running(folder, monkeypatch):
    (folder / "running.json").write_text("{}")
    with lock_folder(folder), pytest.raises(MoodwaveError, match="still running"):
        running_settings(folder)
    with only_redis(folder) as (settings, redis), Connections(settings) as connections:
        redis.zadd("mw:gateways", {"old": redis.time()[0]})
        monkeypatch.setattr("time.sleep", lambda s: redis.zincrby("mw:gateways", s, "old"))
        with pytest.raises(MoodwaveError, match="still running"):
            connections.prepare_record()
