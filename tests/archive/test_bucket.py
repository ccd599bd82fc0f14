"""On SeaweedFS where it is installed, and otherwise on moto."""

import io
from datetime import UTC, datetime, timedelta

import pytest
from pyarrow import fs

from moodwave import MoodwaveError
from moodwave.archive import Selection, open_archive
from moodwave.archive.columns import to_events
from moodwave.archive.files import open_files
from moodwave.events import EegChunk
from moodwave.ops.withdrawal import wait_for_erasure, withdraw
from moodwave.streaming import Context
from moodwave.trial.uploads import stamp
from tests.support.chunks import START, chunk
from tests.support.stacks import enrol, new_stack


def stamped(first=0, **fields):
    upload = chunk(first, 4, **fields)
    upload.validate()
    return stamp(upload, START)


def versions(object_store, bucket):
    listed = object_store.client.list_object_versions(Bucket=bucket)
    return listed.get("Versions", []), listed.get("DeleteMarkers", [])


@pytest.mark.parametrize("versioned", [False, True])
def test_a_bucket_serves_as_a_folder_does_and_keeps_no_deleted_file(object_store, versioned):
    bucket, url = object_store.new_bucket(versioned)
    archive = open_archive(Context(options={"archive_url": url}))
    archive.write([stamped(0), stamped(4, participant="p-1")])
    archive.write([stamped(0), stamped(8)])
    assert archive.remove(Selection(), lambda row: row["participant"] == "p-1") == 1
    [table] = archive.read("eeg.chunk")
    assert [upload.samples[0, 0] for upload in to_events(EegChunk, table)] == [0, 8]
    files, markers = versions(object_store, bucket)
    assert (len(files), markers) == (1, [])


def test_a_write_takes_two_requests_and_a_merge_six(object_store):
    archive = open_archive(Context(options={"archive_url": object_store.new_bucket()[1]}))
    requests = []
    archive.files._client.meta.events.register("before-send", lambda **_: requests.append(1))
    archive.write([stamped(0)])
    assert len(requests) == 2
    archive.write([stamped(0), stamped(4)])
    assert len(requests) == 2 + 6


def test_what_arrow_wrote_for_release_1_is_read(object_store):
    url = object_store.new_bucket()[1]
    arrow, root = fs.FileSystem.from_uri(url)
    arrow.create_dir(f"{root}/v1/site=a%2Fb")
    with arrow.open_output_stream(f"{root}/v1/site=a%2Fb/file") as stream:
        stream.write(b"rows")
    files = open_files(url)
    assert (files.folders(""), files.folders("v1")) == (["v1"], ["site=a%2Fb"])
    assert files.sizes("v1/site=a%2Fb") == {"file": 4}
    assert files.open("v1/site=a%2Fb/file").read() == b"rows"


def test_a_large_file_is_written_from_disk_and_read_in_parts(object_store, monkeypatch):
    monkeypatch.setattr("moodwave.archive.bucket._IN_MEMORY_BYTES", 100)
    monkeypatch.setattr("moodwave.archive.bucket._PART_BYTES", 400)
    url, content = object_store.new_bucket()[1], bytes(range(250)) * 4
    archive = open_archive(Context(options={"archive_url": url}))
    archive.files.write("exports/a.zip", io.BytesIO(content))
    with archive.files.open("exports/a.zip") as file:
        assert b"".join(iter(lambda: file.read(300), b"")) == content
        file.seek(990)
        assert file.read() == content[990:]
    archive.write([stamped(0)])
    assert [table.num_rows for table in archive.read("eeg.chunk")] == [1]


def test_failures_are_of_the_kind_that_stops_a_worker(object_store):
    bucket, url = object_store.new_bucket()
    with pytest.raises(FileNotFoundError):
        open_files(url).open("missing")
    with pytest.raises(OSError, match="the bucket absent") as refusal:
        open_files(url.replace(bucket, "absent")).sizes("v1")
    assert not isinstance(refusal.value, FileNotFoundError)
    with pytest.raises(MoodwaveError, match="MOODWAVE_ARCHIVE_URL"):
        open_files(url + "&regoin=x")


@pytest.mark.slow
@pytest.mark.parametrize("locked", [False, True])
def test_an_erasure_deletes_their_old_versions_or_says_that_they_stay(
    object_store, tmp_path, monkeypatch, locked
):
    client = object_store.client
    bucket, url = object_store.new_bucket(not locked, ObjectLockEnabledForBucket=locked)
    monkeypatch.setenv("MOODWAVE_ARCHIVE_URL", url)
    with new_stack(tmp_path, services=[]) as stack:
        leaver, other, connections = enrol(stack), enrol(stack), stack.connections
        for who in (leaver, other):
            about = {"site": who.site, "device": who.device, "participant": who.participant}
            open_archive(connections.context()).write([stamped(**about)])
        for file in versions(object_store, bucket)[0]:
            if locked:
                until = datetime.now(UTC) + timedelta(hours=1)
                client.put_object_retention(
                    Bucket=bucket,
                    Key=file["Key"],
                    VersionId=file["VersionId"],
                    Retention={"Mode": "COMPLIANCE", "RetainUntilDate": until},
                )
            client.delete_object(Bucket=bucket, Key=file["Key"])  # as release 1's merges did
        withdraw(connections, leaver.participant, "test")
        erased = wait_for_erasure(connections, leaver.participant)
    files, markers = versions(object_store, bucket)
    staying = [file["Key"].split("/")[3].removeprefix("site=") for file in files]
    assert sorted(staying) == sorted([other.site, leaver.site] if locked else [other.site])
    assert len(markers) == len(files)
    assert any("it kept 1." in remainder.what for remainder in erased.remains) == locked
