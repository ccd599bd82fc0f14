"""Backups that hold no server's own files. `make chaos` rehearses them with every service."""

import math
import signal
import tarfile
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from typer.testing import CliRunner

from benchmarks.stacks import enrol
from moodwave import MoodwaveError
from moodwave.archive import open_archive
from moodwave.archive.files import open_files
from moodwave.cli import app
from moodwave.events import encode
from moodwave.ops.admission import admit
from moodwave.ops.connections import Connections
from moodwave.ops.jobs import run_jobs
from moodwave.ops.settings import Settings
from moodwave.stack.backup import back_up
from moodwave.stack.backup_schedule import back_up_into, seconds_until_due
from moodwave.stack.restore import OF_SERVERS, restore, restore_backup
from moodwave.storage.backups import backup_age_s
from moodwave.storage.generation import bus_is_lost, join_generation
from moodwave.storage.unarchived import unarchived
from moodwave.streaming.bus import publish_events
from moodwave.streaming.resting_states import RestingStates
from moodwave.streaming.states import StoredState
from tests.support.chunks import chunk
from tests.support.servers import beside, redis_url
from tests.support.stacks import new_stack


def admitted(connections, first, later=timedelta()):
    now = datetime.now(UTC) + later
    return admit(connections.registry, "site", "dev", "eeg", encode(chunk(first)), now)


def firsts(connections):
    tables = open_archive(connections.context()).read("eeg.chunk")
    return sorted(first for table in tables for first in table["first_sample"].to_pylist())


@pytest.fixture
def live(redis, tmp_path):
    """Servers without a data folder of their own, as under Compose."""
    with Connections(Settings(data_dir=tmp_path / "live", redis_url=redis_url(redis))) as opened:
        enrol(opened.registry, "site", ["dev"])
        join_generation(opened.database, opened.redis)
        yield opened


@pytest.mark.slow
def test_it_holds_what_had_come_when_it_began_and_moves_to_kafka_and_s3(
    live, kafka_stack, object_store, postgres, tmp_path, monkeypatch
):
    monkeypatch.setenv("MOODWAVE_ARCHIVE_URL", object_store.new_bucket()[1])
    archived, on_the_bus = admitted(live, 0), admitted(live, 4)
    open_archive(live.context()).write(archived + admitted(live, 8, later=timedelta(hours=1)))
    publish_events(live.bus, on_the_bus)
    RestingStates(live.store, "denoise").save({"dev/other": StoredState(state=b"x", wake_at=9e9)})
    (tmp_path / "live/music").mkdir()
    (tmp_path / "live/music/track").write_text("sound")
    assert back_up(live, tmp_path / "backup.tar") == []

    monkeypatch.setenv("MOODWAVE_ARCHIVE_URL", object_store.new_bucket()[1])
    monkeypatch.setattr("moodwave.ops.recovery._OLD_SERVICES_STOP_S", 0)
    monkeypatch.setattr("moodwave.ops.recovery.installed_stages", lambda: ["denoise"])
    url = postgres.new_database()
    with beside(kafka_stack, tmp_path / "new", database_url=url, kafka_partitions=4) as new:
        restore_backup(tmp_path / "backup.tar", new.settings)
        assert sorted(path.name for path in (tmp_path / "new").iterdir()) == ["music", "record.id"]
        join_generation(new.database, new.redis)
        run_jobs(new)
        assert not bus_is_lost(new.database)
        assert firsts(new) == [0, 4]
        replayed = list(new.bus.history("eeg.raw"))
        assert [message.key for message in replayed] == ["dev", "dev"]
        partition = replayed[0].partition
        assert partition, "the timer was in partition 0"
        assert RestingStates(new.store, "denoise").timers(partition) == {"dev/other": 9e9}
        again = {"data_dir": tmp_path / "again", "database_url": None, "redis_url": None}
        with pytest.raises(MoodwaveError, match="the bus holds messages"):
            restore_backup(tmp_path / "backup.tar", new.settings.model_copy(update=again))


def test_it_is_not_restored_over_a_redis_or_an_archive_in_use(live, tmp_path, monkeypatch):
    open_archive(live.context()).write(admitted(live, 0))
    open_archive(live.context()).after_lock().write(admitted(live, 4))
    back_up(live, file := tmp_path / "backup.tar")
    settings = live.settings.model_copy(update={"data_dir": tmp_path / "new"})
    with pytest.raises(MoodwaveError, match="Redis is in use"):
        restore_backup(file, settings)
    settings.prefix = "new"
    monkeypatch.setenv("MOODWAVE_ARCHIVE_URL", str(tmp_path / "elsewhere"))
    (files := open_files(str(tmp_path / "elsewhere"))).write("v1/another", b"")
    with pytest.raises(MoodwaveError, match="the archive is in use"):
        restore_backup(file, settings)
    files.delete("v1/another")
    restore_backup(file, settings)
    with Connections(settings) as restored:
        assert firsts(restored) == [0]
        assert open_archive(restored.context()).after_lock().days("eeg.chunk")


def test_a_folder_keeps_the_newest_and_a_failure_costs_none(live, tmp_path):
    (folder := tmp_path / "backups").mkdir()
    old = [f"moodwave-{year}0101T000000Z.tar" for year in (2020, 2021, 2999)]
    for name in (*old, "mine.tar"):
        (folder / name).touch()
    (folder / f"{old[0]}.partial").mkdir()
    assert seconds_until_due(folder, 3600) == 0
    open_archive(live.context()).write(admitted(live, 0))
    [parquet] = (tmp_path / "live").rglob("*.parquet")
    whole = parquet.read_bytes()
    parquet.write_bytes(whole[:-20])
    with pytest.raises(MoodwaveError, match=r"parquet is damaged"):
        back_up_into(live, folder, keep=1)
    assert {path.name for path in folder.iterdir()} == {*old, "mine.tar", "lock"}
    assert backup_age_s(live.database) == math.inf

    parquet.write_bytes(whole)
    env = {"MOODWAVE_DATA_DIR": f"{tmp_path}/live", "MOODWAVE_REDIS_URL": live.settings.redis_url}
    CliRunner().invoke(app, ["archive", "backup", str(folder), "--keep=3"], env=env)
    [made] = {path.name for path in folder.iterdir()} - {*old, "mine.tar", "lock"}
    assert [(folder / name).exists() for name in old] == [False, True, True]
    assert tarfile.is_tarfile(folder / made)
    assert backup_age_s(live.database) < 600 < seconds_until_due(folder, 3600)


def test_the_schedule_outlives_a_failure_and_a_restart_makes_none_early(live, tmp_path):
    (folder := tmp_path / "backups").mkdir()
    open_archive(live.context()).write(admitted(live, 0))
    [parquet] = (tmp_path / "live").rglob("*.parquet")
    whole, pauses_s = parquet.read_bytes(), []
    parquet.write_bytes(whole[:-20])

    def sleep(seconds):
        pauses_s.append(round(seconds, -2))
        if seconds == 600:
            parquet.write_bytes(whole)
        elif seconds:
            signal.raise_signal(signal.SIGTERM)

    env = {"MOODWAVE_DATA_DIR": f"{tmp_path}/live", "MOODWAVE_REDIS_URL": live.settings.redis_url}
    command = ["archive", "backup", str(folder), "--every-hours=24"]
    handler = signal.getsignal(signal.SIGTERM)
    with patch("moodwave.cli.archive.time", SimpleNamespace(sleep=sleep)):
        first, second = [CliRunner().invoke(app, command, env=env) for _ in range(2)]
    signal.signal(signal.SIGTERM, handler)
    assert pauses_s == [0, 600, 0, 86400, 86400]
    assert "will be tried again" in first.stderr
    assert ["Wrote" in done.stdout for done in (first, second)] == [True, False]
    assert len(list(folder.glob("*.tar"))) == 1


def test_a_stopped_machine_is_backed_up_without_its_servers(tmp_path):
    with new_stack(tmp_path / "old", services=[]) as old:
        enrol(old.connections.registry, "site", ["dev"])
        publish_events(old.connections.bus, admitted(old.connections, 0))
    file, env = tmp_path / "backup.tar", {"MOODWAVE_DATA_DIR": str(tmp_path / "old")}
    done = CliRunner().invoke(app, ["archive", "backup", "--portable", str(file)], env=env)
    assert done.exit_code == 0, done.output
    with tarfile.open(file) as tar:
        assert not {name.partition("/")[0] for name in tar.getnames()} & set(OF_SERVERS)
    restore(file, tmp_path / "new")
    with new_stack(tmp_path / "new", services=[]) as new:
        [[kept]] = unarchived(new.connections.store)
        assert (kept.device, kept.first_sample) == ("dev", 0)
