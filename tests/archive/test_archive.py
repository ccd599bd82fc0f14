import re
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from moodwave import MoodwaveError
from moodwave.archive import Selection, open_archive
from moodwave.archive.columns import to_events, to_table
from moodwave.archive.files import Files
from moodwave.archive.rewriting import erase_rows, refile
from moodwave.events import decode, encode
from moodwave.events.cardiac import RrChunk
from moodwave.streaming import Context, InProcess
from moodwave.trial.entities import Site, Study
from moodwave.trial.uploads import stamp
from tests.support.chunks import START, chunk

EXAMPLES = sorted(Path(__file__).parents[2].glob("schemas/examples/*.json"))


def stamped(first=0, length=4, **fields):
    upload = chunk(first, length, **fields)
    upload.validate()
    return stamp(upload, START)


def firsts(archive):
    return sorted(
        n for table in archive.read("eeg.chunk") for n in table["first_sample"].to_pylist()
    )


@pytest.fixture
def archive(tmp_path):
    return open_archive(Context(data_dir=tmp_path))


def test_pandas_and_duckdb_read_it_by_site_and_local_day(archive, tmp_path):
    archive.context.registry.put_study(Study(id="study"))
    archive.context.registry.put_site(Site(id="site", study="study", time_zone="Asia/Shanghai"))
    archive.write([stamped(), stamped(4, start=datetime(2026, 3, 1, 17, tzinfo=UTC))])
    folder = tmp_path / "archive/v1/eeg.chunk"
    query = f"SELECT site, day::TEXT, samples_uv.values FROM '{folder}/**/*.parquet' ORDER BY day"
    assert duckdb.sql(query).fetchall() == [
        ("site", "2026-03-01", [0, 1, 2, 3]),
        ("site", "2026-03-02", [4, 5, 6, 7]),
    ]
    assert pd.read_parquet(folder)["first_sample"].tolist() == [0, 4]


@given(
    batches=st.lists(st.lists(st.integers(0, 30), min_size=1, max_size=8), min_size=1, max_size=4)
)
def test_any_batching_with_repeats_stores_each_event_once(tmp_path_factory, batches):
    folder = tmp_path_factory.mktemp("archive")
    archive = open_archive(Context(data_dir=folder))
    for batch in batches:
        archive.write(stamped(4 * n) for n in batch)
    [file] = folder.rglob("*.parquet")
    assert sorted(pd.read_parquet(file)["first_sample"]) == sorted(
        {4 * n for b in batches for n in b}
    )


def test_many_writes_leave_few_files(archive, tmp_path):
    noise = np.random.default_rng(0).normal(size=(1, 50_000))
    for n in range(30):
        archive.write([stamped(50_000 * n, samples_uv=noise + n)] * 2)
    assert len(list(tmp_path.rglob("*.parquet"))) <= 8
    assert firsts(archive) == list(range(0, 1_500_000, 50_000))


def test_a_flat_signal_is_not_merged_into_more_than_memory_holds(archive, tmp_path):
    flat = np.zeros((1, 100_000))
    for n in range(40):
        archive.write([stamped(100_000 * n, samples_uv=flat)])
    sizes = [table.nbytes for table in archive.read("eeg.chunk")]
    assert len(sizes) <= 10
    assert max(sizes) < 5 * 2**20 < sum(sizes) / 3
    assert firsts(archive) == list(range(0, 4_000_000, 100_000))


def test_a_file_whose_name_gives_no_size_is_still_read_and_merged(archive, tmp_path):
    archive.write([stamped(0)])
    [file] = tmp_path.rglob("*.parquet")
    first, last, _ = file.name.split("-")
    file.rename(file.with_name(f"{first}-{last}-12345678.parquet"))
    archive.write([stamped(0), stamped(4)])
    [file] = tmp_path.rglob("*.parquet")
    assert pd.read_parquet(file)["first_sample"].tolist() == [0, 4]


def test_a_crash_in_mid_merge_is_repaired_by_the_retry(archive, tmp_path, monkeypatch):
    def crash(*_):
        raise OSError("killed")

    archive.write([stamped(0)])
    with monkeypatch.context() as patch:
        patch.setattr(Files, "delete", crash)
        with pytest.raises(OSError, match="killed"):
            archive.write([stamped(4)])
    assert firsts(archive) == [0, 4]
    archive.write([stamped(4)])
    assert [path.suffix for path in tmp_path.rglob("*") if path.is_file()] == [".parquet"]
    assert firsts(archive) == [0, 4]


def test_a_site_cannot_name_a_path(archive, tmp_path):
    archive.write([stamped(site="../../up")])
    assert [path.parts[-3] for path in tmp_path.rglob("*.parquet")] == ["site=..%2F..%2Fup"]
    assert next(archive.read("eeg.chunk", Selection(["../../up"])))["site"].to_pylist() == [
        "../../up"
    ]


def test_an_event_that_fits_no_column_is_kept_as_a_refusal(archive):
    huge = stamped(4, rate_hz=256.0)
    huge.lost_before = 2**64 - 1
    InProcess(["archive"], archive.context).send([stamped(0), huge])
    assert firsts(archive) == [0]
    assert next(archive.read("refusal"))["payload"].to_pylist() == [encode(huge)]


@pytest.mark.parametrize(
    "path", [p for p in EXAMPLES if '"type"' in p.read_text()], ids=lambda p: p.stem
)
def test_every_event_type_has_columns_and_uploads_come_back_whole(archive, path):
    event = decode(path.read_bytes())
    if event.uplink:
        event.validate()
    archive.write([event])
    [table] = archive.read(event.type_name())
    assert (
        table.drop_columns(["site"]).select(to_table([event]).column_names).to_pylist()[0]["id"]
        == event.id
    )
    if event.uplink:
        assert encode(next(to_events(type(event), table))) == encode(event)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "archive" / "v2").mkdir(parents=True)
    with pytest.raises(MoodwaveError, match="later release"):
        open_archive(Context(data_dir=tmp_path))


def test_an_erasure_opens_only_the_files_that_may_hold_that_person(archive, monkeypatch):
    for day in range(20):
        about = {"participant": f"p-{day}", "device": f"d-{day}", "start": START + timedelta(day)}
        archive.write([stamped(day, **about)])
    [unlabelled] = (archive.context.data_dir / "archive").glob("**/day=2026-03-06/*.parquet")
    unlabelled.rename(unlabelled.with_name(re.sub(r"\.[0-9a-f]+_", "_", unlabelled.name)))
    opened, open_file = set(), archive.files.open
    monkeypatch.setattr(archive.files, "open", lambda path: opened.add(path) or open_file(path))

    assert erase_rows(archive, "site", "p-3", (), ["d-3"], bool) == 1
    assert sorted(path.split("/")[3] for path in opened) == ["day=2026-03-04", "day=2026-03-06"]
    assert erase_rows(archive, "site", "p-5", (), [], bool) == 1
    assert firsts(archive) == [day for day in range(20) if day not in (3, 5)]


def test_rows_follow_a_new_time_zone_to_their_days(archive):
    registry = archive.context.registry
    registry.put_study(Study(id="study"))
    archive.write([stamped(), stamped(4, start=datetime(2026, 3, 1, 17, tzinfo=UTC))])
    registry.put_site(Site(id="site", study="study", time_zone="Asia/Shanghai"))
    for _ in range(2):
        refile(archive, "site")
        days = [table["day"].to_pylist() for table in archive.read("eeg.chunk")]
        assert days == [[date(2026, 3, 1)], [date(2026, 3, 2)]]


def test_an_upload_with_a_second_block_of_numbers_comes_back_whole(archive):
    about = {"site": "site", "device": "dev", "recording": "r", "start": START, "first_sample": 0}
    rr_ms = np.array([800, 810], np.float32)
    uploads = [
        RrChunk(id="timed", rr_ms=rr_ms, beats_s=np.array([0.8, 2.4]), **about),
        RrChunk(id="untimed", rr_ms=rr_ms, **about),
    ]
    for upload in uploads:
        upload.validate()
    archive.write(uploads)
    [table] = archive.read(RrChunk.type_name())
    assert list(map(encode, to_events(RrChunk, table))) == list(map(encode, uploads))
