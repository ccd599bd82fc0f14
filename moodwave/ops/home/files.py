"""Takes in a file that a sensor's own app saved, as if a device had uploaded its signals."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from hashlib import file_digest
from itertools import islice
from pathlib import Path
from typing import Annotated, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from moodwave.errors import MoodwaveError
from moodwave.events import Chunk, EegChunk, Instant, RefusedError, derive_id, doc
from moodwave.events.chunks import MAX_CHANNELS
from moodwave.formats import Kind, Recording, Stream, open_recording, upload_events
from moodwave.ops.connections import Connections
from moodwave.ops.home.sending import device_for, send_up
from moodwave.storage.attributions import Attributions
from moodwave.storage.locks import refuse_if_locked
from moodwave.storage.registry import Registry
from moodwave.storage.store import Erasure, Table
from moodwave.translatable import translatable
from moodwave.trial.custody import SURELY_AHEAD
from moodwave.trial.entities import Participant

MOST_BYTES = 128 * 2**20
MOST_VALUES = 2**26
"""Samples times channels. The bus holds them all until the archive has them."""
_EEG_CHUNK_S = 10
_CHUNKS_AT_ONCE = 16


class FileHints(NamedTuple):
    """What the sender knows that the file may not say."""

    start: datetime | None = None
    modified: datetime | None = None
    task: str | None = None
    channels: tuple[str, ...] = ()
    rate_hz: float | None = None
    kind: str | None = None


class Signal(Struct, kw_only=True):
    """One of a file's streams, as the recording that it became."""

    kind: Kind
    recording: str
    start: Instant
    duration_s: float


class FileReceipt(Struct):
    """The bus has the file's signals. The file itself and its name are not kept."""

    format: str
    device: str
    signals: list[Signal]
    warnings: tuple[str, ...]
    repeat: Annotated[bool, doc("This file had been taken in already, and nothing changed.")] = (
        False
    )


class _Filed(Struct):
    receipt: FileReceipt
    attempt: int
    is_whole: bool = False


FILES = Table("uploaded-files", _Filed, Erasure.BY_GROUP)
"""By participant, and by the digest of the file."""


def take_file(
    connections: Connections, who: Participant, path: Path, hints: FileHints, now: datetime
) -> FileReceipt:
    """A file that was cut off by a fault is completed by sending it again."""
    store, registry = connections.store, connections.registry
    with path.open("rb") as file:
        digest = file_digest(file, "sha256").hexdigest()
    refuse_if_locked(registry, who.site)
    recording = _opened(path, hints, registry.time_zone(who.site).key)
    streams = _usable(recording)
    with store.database.transaction():
        filed = store.get(FILES, digest, group=who.id)
        if filed is None or _may_be_redone(registry, who, filed):
            attempt = filed.attempt + 1 if filed else 0
            name = f"file-{derive_id(who.id, digest, attempt)}"
            signals = _dated(registry, who, streams, name, hints, now)
            ends = (signal.start + timedelta(seconds=signal.duration_s) for signal in signals)
            device = device_for(registry, who, min(s.start for s in signals), min(max(ends), now))
            filed = _Filed(
                FileReceipt(recording.format, device, signals, recording.warnings), attempt
            )
            store.put(FILES, digest, filed, group=who.id)
    if filed.is_whole:
        return replace(filed.receipt, repeat=True)
    for stream, signal in zip(streams, filed.receipt.signals, strict=False):
        chunks = _chunks(stream, signal.recording, signal.start, hints.task)
        while batch := list(islice(chunks, _CHUNKS_AT_ONCE)):
            if refusal := send_up(connections, who, filed.receipt.device, batch, now):
                raise refusal
    store.put(FILES, digest, replace(filed, is_whole=True), group=who.id)
    return filed.receipt


def _opened(path: Path, hints: FileHints, zone: str) -> Recording:
    try:
        return open_recording(path, hints.channels, hints.rate_hz, hints.kind, zone)
    except MoodwaveError as error:
        raise _unreadable(
            str(error).removeprefix(f"{path}: ").replace(str(path.parent), "")
        ) from None


def _unreadable(why: str) -> MoodwaveError:
    for option, key in (("--channels", "channels"), ("--rate", "rate"), ("--as", "kind")):
        why = why.replace(option, f"`{key}`")
    return MoodwaveError(translatable("this file cannot be used as a recording: {why}", why=why))


def _usable(recording: Recording) -> list[Stream]:
    """Every chunk is tried first, so that a file goes in whole or not at all."""
    streams = [stream for stream in recording.streams if stream.kind != "bands"]
    if not streams:
        raise MoodwaveError(
            translatable("this file holds only band powers: set the app to save the raw signal")
        )
    if sum(stream.sample_count * len(stream.channels) for stream in streams) > MOST_VALUES:
        raise MoodwaveError(
            translatable("this recording is too long to upload: export it in parts")
        )
    for stream in streams:
        if len(stream.channels) > MAX_CHANNELS:
            raise _unreadable(f"it has over {MAX_CHANNELS} channels: choose with --channels")
        try:
            for chunk in _chunks(stream, "trial", datetime.now(UTC), None):
                chunk.validate()
        except (MoodwaveError, RefusedError) as error:
            raise _unreadable(str(error)) from None
    return streams


def _dated(
    registry: Registry,
    who: Participant,
    streams: list[Stream],
    name: str,
    hints: FileHints,
    now: datetime,
) -> list[Signal]:
    """By `start`, or else the file's own date, or else so that it ends when it was saved."""
    zone = registry.time_zone(who.site)
    own = [start and start.astimezone(UTC) for start in (s.start_in(zone) for s in streams)]
    earliest = min(filter(None, own), default=None)
    longest = timedelta(seconds=max(stream.duration_s for stream in streams))
    first = hints.start or earliest or min(hints.modified or now, now) - longest
    consented_at = registry.first_consent(who.id)
    if first > now + SURELY_AHEAD - longest:
        raise MoodwaveError(
            translatable(
                "this recording would end in the future: if its clock was wrong, give its `start`"
            )
        )
    if consented_at and first < consented_at:
        raise MoodwaveError(
            translatable(
                "this recording is dated {day}, before the consent to the study: "
                "if its clock was wrong, give its `start`",
                day=first.astimezone(zone).date(),
            )
        )
    return [
        Signal(
            kind=stream.kind,
            recording=f"{name}-{number}",
            start=first.astimezone(UTC) + (start - earliest if start and earliest else timedelta()),
            duration_s=stream.duration_s,
        )
        for number, (stream, start) in enumerate(zip(streams, own, strict=True))
    ]


def _may_be_redone(registry: Registry, who: Participant, filed: _Filed) -> bool:
    """Staff have discarded it all or given it to someone else, as after a wrong `start`."""
    table, receipt = Attributions(registry.database), filed.receipt
    rows = (row for s in receipt.signals for row in table.named(receipt.device, s.recording))
    standing = (row for row in rows if row.status in ("active", "held", "superseded"))
    return filed.is_whole and not any(who.id in row.possible_owners for row in standing)


def _chunks(stream: Stream, recording: str, start: datetime, task: str | None) -> Iterator[Chunk]:
    chunk_s = _EEG_CHUNK_S if stream.kind == "eeg" else None
    for chunk in upload_events(stream, recording, start=start, chunk_s=chunk_s):
        if task and isinstance(chunk, EegChunk):
            chunk.task = task
        yield chunk
