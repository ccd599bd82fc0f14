"""The archive must take files and give them up, and there must be room."""

import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from moodwave.archive.archive import archive_location
from moodwave.archive.files import open_files
from moodwave.ops.connections import Connections
from moodwave.ops.doctor.check import Check, verdict
from moodwave.ops.settings import options_from_environment

_LEAST_FREE_BYTES = 2**30


def checks(connections: Connections) -> Iterator[Check]:
    location = _location(connections)
    files, name = open_files(location), f".doctor-{secrets.token_hex(4)}"
    files.write(name, b"probe")
    try:
        with files.open(name) as file:
            is_whole = file.read() == b"probe" and name in files.sizes("")
    finally:
        files.delete(name)
    stale = "a new file is not listed or read at once: use a store that is strongly consistent"
    yield verdict("access", [not is_whole and stale], "it can be written, read, listed and deleted")
    if location.startswith("s3://"):
        from moodwave.archive.bucket import Bucket

        assert isinstance(files, Bucket)
        try:
            yield _versioning(files.versioning(), files.delete_old_versions(name, bool))
        except PermissionError:
            hidden = "it does not say whether it keeps versions: grant s3:GetBucketVersioning"
            yield Check("versioning", False, hidden)


def disk_checks(connections: Connections) -> Iterator[Check]:
    places = {str(connections.settings.data_dir), _location(connections)}
    free = {place: _free_bytes(Path(place)) for place in sorted(places) if "://" not in place}
    faults = (
        f"{place} has {size / 2**20:,.0f} MiB free: make room"
        for place, size in free.items()
        if size < _LEAST_FREE_BYTES
    )
    yield verdict("free_space", faults, f"{min(free.values()) / 2**30:,.1f} GiB")


def _versioning(status: str | None, staying: int | None) -> Check:
    return verdict(
        "versioning",
        [
            status == "Enabled"
            and "versioning is on, so an erasure depends on deleting versions, which a lock or a "
            "replica defeats: suspend it",
            status
            and staying is None
            and "old versions cannot be erased: grant s3:ListBucketVersions and "
            "s3:DeleteObjectVersion",
        ],
        "the bucket makes no versions",
    )


def _location(connections: Connections) -> str:
    return archive_location(options_from_environment(), connections.settings.data_dir)


def _free_bytes(path: Path) -> int:
    existing = next(place for place in (path.resolve(), *path.resolve().parents) if place.exists())
    return shutil.disk_usage(existing).free
