import sqlite3
from contextlib import closing

import numpy as np
import pytest

from moodwave import MoodwaveError
from moodwave.device import Spool
from moodwave.device.spool import UploadStatus
from moodwave.events import decode
from tests.support.chunks import chunk


@pytest.fixture
def opened(tmp_path):
    return lambda key="key", **options: Spool(tmp_path / "spool", tmp_path / key, **options)


def waiting(spool):
    return [decode(entry.payload) for entry in spool.waiting(limit=10_000)]


def tamper(tmp_path, statement):
    with closing(sqlite3.connect(tmp_path / "spool" / "spool.sqlite")) as db, db:
        db.execute(statement)


def test_chunks_outlast_a_restart_oldest_first_and_are_unreadable_without_the_key(opened, tmp_path):
    with opened() as spool:
        for first in (0, 4, 8):
            spool.add(chunk(first, channels=("SecretChannel",)))
        spool.mark([(1, UploadStatus.KEPT)])
    assert b"SecretChannel" not in spool.path.read_bytes()
    assert (tmp_path / "key").stat().st_mode & 0o077 == 0
    with opened() as spool:
        assert [kept.first_sample for kept in waiting(spool)] == [4, 8]
    with pytest.raises(MoodwaveError, match="key is not at"):
        opened("missing")
    (tmp_path / "other").write_bytes(bytes(32))
    with pytest.raises(MoodwaveError, match="not the key"):
        opened("other")


def test_a_recording_that_was_cut_short_is_ended_once(opened):
    with opened() as spool:
        spool.add(chunk(4, lost_before=4))
        spool.end_open_recordings()
        spool.end_open_recordings()
        ending = waiting(spool)[-1]
        assert (len(waiting(spool)), ending.final, ending.first_sample, ending.lost_before) == (
            2,
            True,
            8,
            0,
        )


def test_a_full_disk_is_a_clear_error_and_only_delivered_data_gives_way(opened):
    def fill(spool):
        for first in range(0, 10**6, 2000):
            spool.add(chunk(first, 2000))

    with opened(max_bytes=128 * 1024) as spool:
        with pytest.raises(MoodwaveError, match="is full"):
            fill(spool)
        stored = waiting(spool)
        np.testing.assert_array_equal(
            np.hstack([kept.samples[0] for kept in stored]), np.arange(2000 * len(stored))
        )
        spool.mark([(1, UploadStatus.KEPT), (2, UploadStatus.KEPT)])
        spool.add(chunk(2000 * len(stored), 2000))
        assert spool.count() == len(stored) - 1


def test_erase_refuses_what_the_platform_has_not_kept_unless_forced(opened):
    with opened() as spool:
        for name in ("kept", "waiting", "refused"):
            spool.add(chunk(recording=name, final=True))
        spool.mark([(1, UploadStatus.KEPT), (3, UploadStatus.REFUSED)])
        for name in ("waiting", "refused", None):
            with pytest.raises(MoodwaveError, match="has not kept"):
                spool.erase(name)
        spool.erase("kept")
        spool.erase("waiting", force=True)
        assert [(file.recording, file.refused) for file in spool.files()] == [("refused", 1)]


def test_a_damaged_chunk_is_set_aside_and_the_rest_go_on(opened, tmp_path):
    with opened() as spool:
        spool.add(chunk(0))
        spool.add(chunk(4))
    tamper(tmp_path, "UPDATE uploads SET sealed = x'00' WHERE number = 1")
    with opened() as spool:
        assert [kept.first_sample for kept in waiting(spool)] == [4]
        assert spool.count(UploadStatus.DAMAGED) == 1


def test_a_second_client_and_a_later_format_are_refused(opened, tmp_path):
    with opened(), pytest.raises(MoodwaveError, match="another client"):
        opened()
    tamper(tmp_path, "PRAGMA user_version = 2")
    with pytest.raises(MoodwaveError, match="later release"):
        opened()
