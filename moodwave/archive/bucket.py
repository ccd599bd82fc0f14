"""The archive's files in an S3-compatible store, at one request for each operation."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

import boto3
import pyarrow as pa
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from moodwave.archive.files import BAD_LOCATION, Files
from moodwave.errors import MoodwaveError

_OPTIONS = {"region", "scheme", "endpoint_override", "tls_verify_certificates"}
_CA_OPTIONS = ("tls_ca_file_path", "tls_ca_dir_path")
_CA_VARIABLES = ("AWS_CA_BUNDLE", "SSL_CERT_FILE")
_IGNORED = {
    "allow_bucket_creation",
    "allow_bucket_deletion",
    "allow_delayed_open",
    "smart_defaults",
}
"""Arrow reads the same URLs, and has these options too."""
_REFUSALS = (400, 403, 405, 501)
_IN_MEMORY_BYTES = 32 * 2**20
"""A larger file, such as an export, is read in parts."""
_PART_BYTES = 8 * 2**20


class Bucket(Files):
    """A failure is an `OSError`, and a `PermissionError` if asking again would not help."""

    def __init__(self, url: str) -> None:
        self.before_open = lambda: None
        try:
            parts = urlsplit(url)
            options = dict(parse_qsl(parts.query))
            if not parts.hostname or options.keys() - {*_OPTIONS, *_CA_OPTIONS, *_IGNORED}:
                raise ValueError(url)
            keys = [part and unquote(part) for part in (parts.username, parts.password)]
            self._client = _new_client(options, *keys)
        except (ValueError, BotoCoreError):
            raise MoodwaveError(BAD_LOCATION) from None
        self.name = parts.netloc.rpartition("@")[2]
        self._root = unquote(parts.path).strip("/")

    def folders(self, path: str) -> list[str]:
        found = self._entries(path, "CommonPrefixes")
        return sorted(entry["Prefix"].split("/")[-2] for entry in found)

    def sizes(self, path: str) -> dict[str, int]:
        found = self._entries(path, "Contents")
        return {name: entry["Size"] for entry in found if (name := _name_in(entry))}

    def open(self, path: str) -> Any:
        self.before_open()
        with self._asking():
            answer = self._client.get_object(Bucket=self.name, Key=self._key(path))
            with answer["Body"] as body:
                if answer["ContentLength"] <= _IN_MEMORY_BYTES:
                    return pa.BufferReader(body.read())
        parts = _InParts(partial(self._read_part, path), answer["ContentLength"])
        return io.BufferedReader(parts, _PART_BYTES)

    def write(self, path: str, content: Any) -> None:
        with self._asking():
            if isinstance(content, io.BufferedIOBase):
                self._client.upload_fileobj(content, self.name, self._key(path))
            else:
                self._client.put_object(Bucket=self.name, Key=self._key(path), Body=bytes(content))

    def delete(self, path: str) -> None:
        """With its versions if we may, since merging would otherwise pile them up."""
        key = self._key(path)
        with self._asking():
            answer = self._client.delete_object(Bucket=self.name, Key=key)
        if answer.get("DeleteMarker") or answer.get("VersionId"):
            with suppress(PermissionError):
                self._delete_versions(key, lambda entry: entry["Key"] == key)

    def delete_old_versions(self, path: str, unwanted: Callable[[str], bool]) -> int | None:
        try:
            return self._delete_versions(self._folder(path), lambda e: unwanted(_name_in(e)))
        except PermissionError:
            with suppress(PermissionError):
                return None if self.versioning() else 0
            return None

    def versioning(self) -> str | None:
        """`Enabled`, `Suspended`, or None if the bucket has never kept versions."""
        with self._asking():
            status: str | None = self._client.get_bucket_versioning(Bucket=self.name).get("Status")
        return status

    def _read_part(self, path: str, start: int, end: int) -> bytes:
        with self._asking():
            span = f"bytes={start}-{end - 1}"
            answer = self._client.get_object(Bucket=self.name, Key=self._key(path), Range=span)
            return bytes(answer["Body"].read())

    def _delete_versions(self, prefix: str, unwanted: Callable[[Any], bool]) -> int:
        """Count those that stay. Markers go last: one that went first would bring its file back."""
        old, markers = list[Any](), list[Any]()
        for page in self._pages("list_object_versions", prefix):
            old += [e for e in page.get("Versions", ()) if not e["IsLatest"] and unwanted(e)]
            markers += filter(unwanted, page.get("DeleteMarkers", ()))
        staying = [entry["Key"] for entry in old if not self._delete_version(entry)]
        for marker in markers:
            if marker["Key"] not in staying:
                self._delete_version(marker)
        return len(staying)

    def _delete_version(self, entry: Any) -> bool:
        try:
            with suppress(FileNotFoundError), self._asking():
                self._client.delete_object(
                    Bucket=self.name, Key=entry["Key"], VersionId=entry["VersionId"]
                )
        except PermissionError:
            return False
        return True

    def _entries(self, path: str, field: str) -> list[Any]:
        pages = self._pages("list_objects_v2", self._folder(path), Delimiter="/")
        return [entry for page in pages for entry in page.get(field, ())]

    def _pages(self, operation: str, prefix: str, **more: str) -> Iterator[Any]:
        with self._asking():
            paginator = self._client.get_paginator(operation)
            yield from paginator.paginate(Bucket=self.name, Prefix=prefix, **more)

    def _key(self, path: str) -> str:
        return f"{self._root}/{path}".strip("/")

    def _folder(self, path: str) -> str:
        return f"{self._key(path)}/".lstrip("/")

    @contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except ClientError as error:
            kind: type[OSError] = OSError
            code = error.response["Error"].get("Code")
            if code in ("NoSuchKey", "NoSuchVersion"):
                kind = FileNotFoundError
            elif error.response["ResponseMetadata"].get("HTTPStatusCode") in _REFUSALS:
                kind = OSError if code == "RequestTimeout" else PermissionError
            raise kind(f"the bucket {self.name}: {error}") from None
        except BotoCoreError as error:
            raise OSError(f"the bucket {self.name}: {error}") from None


class _InParts(io.RawIOBase):
    def __init__(self, read_part: Callable[[int, int], bytes], size: int) -> None:
        self._read_part, self._size, self._at = read_part, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readall(self) -> bytes:
        return self.read(max(0, self._size - self._at)) or b""

    def readinto(self, buffer: Any) -> int:
        end = min(self._size, self._at + len(buffer))
        part = self._read_part(self._at, end) if self._at < end else b""
        buffer[: len(part)] = part
        self._at += len(part)
        return len(part)


def _name_in(entry: Any) -> str:
    """Empty for the object with which some clients mark a folder."""
    name: str = entry["Key"].rpartition("/")[2]
    return name


def _new_client(options: dict[str, str], key_id: str | None, secret: str | None) -> Any:
    endpoint = options.get("endpoint_override")
    if endpoint and "://" not in endpoint:
        endpoint = f"{options.get('scheme', 'https')}://{endpoint}"
    authorities = [*map(options.get, _CA_OPTIONS), *map(os.environ.get, _CA_VARIABLES)]
    verifies = options.get("tls_verify_certificates", "true").lower() not in ("false", "0")
    config = Config(
        connect_timeout=5,
        read_timeout=20,
        retries={"mode": "standard", "total_max_attempts": 3},
        request_checksum_calculation="when_required",  # many stores refuse AWS's newer checksums
        response_checksum_validation="when_required",
        s3={"addressing_style": "path" if endpoint else "auto"},
    )
    return boto3.Session(key_id, secret).client(
        "s3",
        region_name=options.get("region"),
        endpoint_url=endpoint,
        verify=verifies and next(filter(None, authorities), None),
        config=config,
    )
