"""Erased means gone, for that person and no other."""

import json
import os
import signal
import subprocess
from contextlib import suppress

import httpx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlalchemy as sa

from moodwave import MoodwaveError
from moodwave.events import encode
from moodwave.events.reports import Diary, Phq9, Questionnaire
from moodwave.simulation.eeg import SimulatedEeg
from moodwave.storage import schema
from moodwave.storage.database import SQLITE_FILE
from tests.support.chunks import cut
from tests.support.sites import TrialSite, new_installation
from tests.support.stacks import wait_for

SAID = "said_by_the_leaver"
RECORDED = np.full((3, 8), 31.415927, np.float32)


def eeg(site, name, days_ago, marked=False, **fields):
    samples = SimulatedEeg(name).read(20 * 256).astype(np.float32)
    if marked:
        samples[:, 500:508] = RECORDED
    start = site.ago(days_ago, 9)
    return cut(samples, [2560], recording=name, channels=("Cz", "F3", "F4"), start=start, **fields)


def said(site, days_ago, **fields):
    return Questionnaire(time=site.ago(days_ago, 10), instrument=SAID, score=1, **fields)


def files_holding(folder, traces, skipped=()):
    found = []
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            if path.is_file() and not set(path.parts) & set(skipped):
                content = content_of(path)
                found += [(path.name, trace) for trace in traces if trace in content]
    return found


def content_of(path):
    if SQLITE_FILE in path.name:  # closing it in this process would drop SQLite's locks
        return subprocess.run(["cat", path], capture_output=True, check=False).stdout
    if path.suffix != ".parquet":
        return path.read_bytes()
    table, unpacked = pq.ParquetFile(path).read(), pa.BufferOutputStream()
    with pa.ipc.new_stream(unpacked, table.schema) as writer:
        writer.write(table)
    return unpacked.getvalue().to_pybytes()


def leave_traces(site, shared, returned):
    """All the ways in which something of `a` comes to be stored."""
    a, b, others = site.a, site.b, site.add_kit("others")
    site.call("PUT", f"participants/{a}/consent", consented_at=site.day(99), consent_version=SAID)
    site.give(a, reason=SAID)
    site.give(a, shared)
    site.give(b, shared)
    site.give(a, returned, end=site.day(20))
    site.give(b, others)
    self_harm = Phq9(time=site.ago(3, 11), answers=(1,) * 9)
    assert not site.upload(*eeg(site, "own", 3, True), said(site, 3), self_harm)
    assert not site.upload(*eeg(site, "b", 3, participant=b), kit=shared)
    assert not site.upload(*eeg(site, "claimed", 4, True, participant=a), kit=shared)
    assert not site.upload(*eeg(site, "unclaimed", 5, True), kit=shared)
    assert not site.upload(
        *eeg(site, "borrowed", 6, True), Diary(time=site.ago(6), mood=5), kit=others
    )
    site.post(f"devices/{others}/recordings/borrowed/assignment", participant=a, reason=SAID)
    assert site.upload(said(site, 7), kit=shared)
    assert site.upload(said(site, 8), *eeg(site, "late", 8, True), kit=returned)
    with site.link() as link:
        link.send("report", json.dumps({"note": SAID}).encode())
        link.send("report", encode(said(site, 9))[:-1])
        link.flush()
    with site.link(others) as link:
        link.send("report", b"unreadable, and of the one who stays")
        link.flush()
    [alert] = wait_for(site.alerts)
    site.post(f"alerts/{alert['alert']['id']}/acknowledgement", note=SAID)
    return others


def test_no_byte_of_them_stays_and_nobody_else_changes(database_url, tmp_path, request):
    traces = [SAID.encode(), RECORDED[0].tobytes()]
    with new_installation(tmp_path, database_url) as installation:
        site, stack = TrialSite(installation), installation.stack
        shared, returned = site.add_kit("shared"), site.add_kit("returned")
        others = leave_traces(site, shared, returned)
        wait_for(lambda: len(site.items(f"participants/{site.a}/recordings")) == 3)
        wait_for(stack.is_idle)
        before = [site.export(kind, site.b) for kind in ("csv", "bids")], site.days(site.b)
        keys = sa.select(schema.person_keys.c.key).filter_by(participant=site.a)
        traces.append(stack.connections.database.value(keys))
        assert all(files_holding(tmp_path, [trace]) for trace in traces[:2])

        stack.connections.redis.bgrewriteaof()
        path, prefer = f"participants/{site.a}/erasure", {"Prefer": "respond-async"}
        accepted = site.http.post(path, json={"confirm": site.a}, headers=prefer)
        assert (accepted.status_code, accepted.json()["url"]) == (202, f"/api/v1/{path}")
        assert site.http.get(f"participants/{site.a}").status_code == 404
        wait_for(lambda: site.call("GET", path)["status"] != "pending")
        os.kill(stack.supervisor.pid("api"), signal.SIGKILL)
        job = wait_for(lambda: finished(site, path))

        assert min(job["result"][name] for name in ("archive_rows", "table_rows", "states")) > 0
        places = {remainder["where"] for remainder in job["result"]["remains"]}
        assert "Backups and exports" in places
        assert ("PostgreSQL" in places) == bool(database_url)
        with pytest.raises(MoodwaveError, match="refused"):
            site.upload(said(site, 1))
        site.issue_credential()
        again = [*eeg(site, "own", 3, True), *eeg(site, "new", 0.5, True), said(site, 1)]
        assert len(site.upload(*again)) == len(again)
        assert len(site.upload(said(site, 2), kit=returned)) == 1
        assert len(site.upload(*eeg(site, "unclaimed", 5, True), kit=shared)) == 2
        assert len(site.upload(*eeg(site, "borrowed", 6, True), kit=others)) == 2
        wait_for(stack.is_idle)
        assert (
            [site.export(kind, site.b) for kind in ("csv", "bids")],
            site.days(site.b),
        ) == before
        assert [letter["device"] for letter in site.dead_letters()] == [others]
        assert SAID not in str(site.items("audit"))
        assert files_holding(tmp_path, traces) == []
        if database_url:
            stack.connections.database.execute(sa.text("CHECKPOINT"))
            folder = request.getfixturevalue("postgres").folder
            assert files_holding(folder, traces[::2], skipped=["pg_wal"]) == []
    assert files_holding(tmp_path, traces) == []


def finished(site, path):
    with suppress(httpx.TransportError):
        job = site.call("GET", path)
        return job["status"] == "done" and job
