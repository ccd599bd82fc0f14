import csv
import io
import json
import tarfile
import threading
from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow.parquet as pq
import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

from moodwave import MoodwaveError
from moodwave.archive import export, open_archive
from moodwave.cli.archive import app
from moodwave.events import encode
from moodwave.events.activity import CountsChunk
from moodwave.events.reports import Diary
from moodwave.ops.admission import admit
from moodwave.ops.connections import Connections
from moodwave.ops.settings import Settings
from moodwave.stack.backup import back_up, restore
from moodwave.stack.restore import restore_backup
from moodwave.storage import audit
from moodwave.storage.results import reports_of
from moodwave.streaming.bus import publish_events
from tests.support.stacks import enrol, new_stack, wait_for, wait_idle

START = datetime(2026, 3, 1, tzinfo=UTC)
STAGES = ["activity", "views", "archive"]


def uploads(hour):
    counts = np.full(60, 100 + hour, np.float32)
    return [
        CountsChunk(
            recording="wrist", start=START, first_sample=60 * hour, rate_hz=1 / 60, counts=counts
        ),
        Diary(time=START + timedelta(hours=hour), mood=hour % 10),
    ]


def outcome(stack, participant, into):
    """The exported diary, each day's last summary, the filed reports and the raw rows."""
    wait_idle(stack)
    export(open_archive(stack.connections.context()), into, "csv")
    tables = {}
    for name in ("report.diary", "activity.summary"):
        with (into / f"{name}.csv").open(encoding="utf-8-sig") as file:
            tables[name] = [row | {"received_at": ""} for row in csv.DictReader(file)]
    summaries = sorted(tables["activity.summary"], key=lambda row: int(row["revision"]))
    files = stack.settings.data_dir.glob("archive/v1/*/*/*/*.parquet")
    ids = Counter(i for path in files for i in pq.ParquetFile(path).read(["id"])["id"].to_pylist())
    assert set(ids.values()) == {1}
    filed = [report.id for report in reports_of(stack.connections.store, participant)]
    return tables["report.diary"], {row["day"]: row for row in summaries}, filed


def actions(connections):
    return [entry.action for entry in audit.entries(connections.store)]


def test_a_backup_made_while_devices_send_restores_to_an_equal_export(
    tmp_path, database_url, request
):
    """A device keeps what was not acknowledged, so only that is sent again after the restore."""
    sent, answered, backed_up = [], [], threading.Event()

    def keep_sending(link):
        while not backed_up.wait(0.05) and len(sent) < 1000:
            sent.append(uploads(len(sent)))
            link.upload(sent[-1])
            answered.append(True)
        sent.append([replace(uploads(len(sent))[0], final=True)])
        link.upload(sent[-1])

    with new_stack(
        tmp_path / "live", services=["gateway", *STAGES], database_url=database_url
    ) as stack:
        kit = enrol(stack)
        with kit.link() as link:
            sender = threading.Thread(target=keep_sending, args=[link])
            sender.start()
            try:
                wait_for(lambda: list(tmp_path.glob("live/archive/v1/*/*/*/*.parquet")))
                kept_before = len(answered)
                assert back_up(stack.connections, tmp_path / "backup.tar") == []
            finally:
                backed_up.set()
                sender.join()
        live = outcome(stack, kit.participant, tmp_path / "live-export")
    assert 0 < kept_before < len(live[0]) == len(sent) - 1

    url = database_url and request.getfixturevalue("postgres").new_database()
    restore_backup(tmp_path / "backup.tar", Settings(data_dir=tmp_path / "new", database_url=url))
    with new_stack(tmp_path / "new", services=STAGES, database_url=url) as stack:
        registry, bus = stack.connections.registry, stack.connections.bus
        for upload in (upload for hour in sent[kept_before:] for upload in hour):
            where = kit.site, kit.device, upload.uplink
            publish_events(bus, admit(registry, *where, encode(upload), datetime.now(UTC)))
        assert outcome(stack, kit.participant, tmp_path / "new-export") == live
        assert actions(stack.connections) == ["archive.restore", "archive.backup"]
        enrol(stack)  # PostgreSQL's sequences have moved past the restored rows
    assert not list(tmp_path.glob("*.partial"))


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """The backup of an installation that is not running."""
    folder = tmp_path_factory.mktemp("stopped")
    with new_stack(folder / "data", services=[]) as stack:
        enrol(stack)
    with Connections(Settings(data_dir=folder / "data")) as connections:
        back_up(connections, folder / "backup.tar")
    return folder / "backup.tar"


def test_a_record_moves_to_postgresql_but_never_into_a_database_in_use(stopped, postgres, tmp_path):
    url = postgres.new_database()
    restore_backup(stopped, Settings(data_dir=tmp_path / "first", database_url=url))
    with pytest.raises(MoodwaveError, match="the database is in use"):
        restore_backup(stopped, Settings(data_dir=tmp_path / "second", database_url=url))
    assert not (tmp_path / "second").exists()
    with new_stack(tmp_path / "first", services=[], database_url=url) as stack:
        assert len(stack.connections.registry.participants()) == 1


def test_reprocessing_is_audited_even_when_it_finds_nothing(stopped, tmp_path):
    restore(stopped, tmp_path / "data")
    with new_stack(tmp_path / "data", services=[]) as stack:
        CliRunner().invoke(app, ["reprocess", "again"], env=stack.env)
        entry = next(audit.entries(stack.connections.store))
    assert (entry.action, entry.new["run"]) == ("archive.reprocess", "again")


def repacked(whole, without=(), **more):
    """`more` are further members: content, or the fields of a header."""
    packed = io.BytesIO()
    with (
        tarfile.open(fileobj=io.BytesIO(whole)) as old,
        tarfile.open(fileobj=packed, mode="w") as new,
    ):
        for member in old:
            if member.name not in (*without, *more):
                new.addfile(member, old.extractfile(member))
        for name, content in more.items():
            member = tarfile.TarInfo(name)
            if isinstance(content, dict):
                member.type, member.linkname = content["type"], "../outside"
                content = b""
            member.size = len(content)
            new.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def unchecked(name, content):
    return lambda whole: repacked(whole, ["backup.json"], **{name: content})


def installation(**fields):
    content = json.dumps({"format": 2, "bus": "embedded", "password": "a"} | fields).encode()
    return unchecked("installation.json", content)


def last_header(whole):
    with tarfile.open(fileobj=io.BytesIO(whole)) as tar:
        return tar.getmembers()[-1].offset


DAMAGES = {
    "empty": (lambda whole: b"", "not a tar file"),
    "text": (lambda whole: b"site,device\n" * 99, "not a tar file"),
    "cut in a file": (lambda whole: whole[: len(whole) // 2], "not a whole"),
    "cut between files": (lambda whole: whole[: last_header(whole)], "cut short"),
    "changed byte": (
        lambda whole: whole.replace(b"SQLite format", b"SQLite formal"),
        "not as it was",
    ),
    "missing file": (lambda whole: repacked(whole, ["record.sqlite3"]), "not as it was"),
    "no installation": (lambda whole: repacked(whole, ["installation.json"]), "no installation"),
    "parent": (unchecked("../outside", b"x"), "not a plain file"),
    "absolute": (unchecked("/nowhere/outside", b"x"), "not a plain file"),
    "link": (unchecked("archive", {"type": tarfile.SYMTYPE}), "not a plain file"),
    "pipe": (unchecked("pipe", {"type": tarfile.FIFOTYPE}), "not a plain file"),
    "file as folder": (unchecked("installation.json/x", b"x"), "twice"),
    "no database": (unchecked("record.sqlite3", b"x" * 4096), "record.sqlite3 is damaged"),
    "later release": (installation(format=3), "later release"),
    "config in password": (installation(password="a\nport 1"), "installation.json is damaged"),
}


@pytest.mark.parametrize(("damage", "cause"), DAMAGES.values(), ids=DAMAGES)
def test_a_damaged_or_hostile_backup_is_refused_and_leaves_nothing(
    stopped, tmp_path, damage, cause
):
    (tmp_path / "bad.tar").write_bytes(damage(stopped.read_bytes()))
    with pytest.raises(MoodwaveError, match=cause):
        restore(tmp_path / "bad.tar", tmp_path / "data")
    assert [path.name for path in tmp_path.iterdir()] == ["bad.tar"]
