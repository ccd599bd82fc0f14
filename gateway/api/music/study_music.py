"""A study's own music: its table of tracks, and their audio files."""

from collections.abc import AsyncIterator
from tempfile import SpooledTemporaryFile
from typing import Annotated, BinaryIO, cast

from fastapi import Depends, Query, Request, UploadFile
from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.events import doc
from moodwave.events.music import Track
from moodwave.formats.music.catalogue import read_catalogue
from moodwave.formats.music.ratings import Scale, parse_scale
from moodwave.ops.catalogue import CatalogueEditor, TracksImported, summary_of
from moodwave.storage.catalogue import find_tracks
from moodwave.trial.field_errors import FieldError

from ..access import Coordinator, Staff
from ..paging import Page, Paging
from ..protection import allow_body
from ..routing import FILE_BODY, ReasonQuery
from .router import router
from .tracks import Words, titles

MAX_TABLE_BYTES = 16 * 2**20
MAX_AUDIO_BYTES = 200 * 2**20

_Scale = Annotated[str, Query(max_length=60, description="The ratings' ends, such as `1..9`.")]


class AudioAttached(Struct):
    tracks: Annotated[list[Track], doc("The tracks that now play the file.")]


class TracksRemoved(Struct):
    removed: int
    catalogue: Annotated[int, doc("How many tracks the study has left.")]


def _editor(caller: Coordinator, study: str) -> CatalogueEditor:
    return CatalogueEditor(caller.connections, caller.user.id, caller.managed_study(study).id)


Editor = Annotated[CatalogueEditor, Depends(_editor)]


async def _table(request: Request, _: Editor) -> bytes:
    allow_body(request, MAX_TABLE_BYTES)
    return await request.body()


async def _audio(request: Request, _: Editor) -> AsyncIterator[BinaryIO]:
    """The body as a temporary file, so that an upload costs little memory."""
    allow_body(request, MAX_AUDIO_BYTES)
    with SpooledTemporaryFile(max_size=2**20) as spool:
        upload = UploadFile(cast(BinaryIO, spool))
        async for piece in request.stream():
            await upload.write(piece)
        yield upload.file


@router.get("/studies/{study}/music/tracks")
def list_study_tracks(caller: Staff, study: str, paging: Paging, find: Words = "") -> Page[Track]:
    """The tracks that were imported for this study alone."""
    store, study = caller.connections.store, caller.study(study).id
    ids = paging.page(titles(store).own(find, study), str)
    return Page(list(find_tracks(store, ids.items, study).values()), ids.next)


@router.post("/studies/{study}/music/tracks", openapi_extra=FILE_BODY)
def import_study_tracks(
    editor: Editor,
    table: Annotated[bytes, Depends(_table)],
    scale: _Scale = "",
    valence_scale: _Scale = "",
    arousal_scale: _Scale = "",
    dry_run: Annotated[bool, Query(description="Only check it.")] = False,
    reason: ReasonQuery = "",
) -> TracksImported:
    """Add or update a study's tracks from a CSV, TSV, Excel or JSON file, sent as the body.

    Bad rows are listed and the rest go in. Only this study's participants are offered them.
    """
    both = _scale("scale", scale)
    valence, arousal = (
        _scale("valence_scale", valence_scale) or both,
        _scale("arousal_scale", arousal_scale) or both,
    )
    try:
        found = read_catalogue(table, valence, arousal)
    except MoodwaveError as error:
        field = "scale" if "--scale" in str(error) else "table"
        raise FieldError(field, f"cannot be used: {_as_key(str(error))}", subject="table") from None
    found.warnings = [_as_key(warning) for warning in found.warnings]
    return summary_of(found) if dry_run or not found.tracks else editor.add(found, reason)


@router.post("/studies/{study}/music/audio", openapi_extra=FILE_BODY)
def attach_study_audio(
    editor: Editor,
    file: Annotated[BinaryIO, Depends(_audio)],
    name: Annotated[str, Query(max_length=255, description="The file's name.")],
    track: Annotated[
        str | None, Query(max_length=64, description="By default the file's name finds the track.")
    ] = None,
    reason: ReasonQuery = "",
) -> AudioAttached:
    """Give a track its sound: one file of up to 200 MiB, sent as the body."""
    return AudioAttached(editor.attach(name, file, track, reason))


@router.delete("/studies/{study}/music/tracks/{track}")
def remove_study_track(editor: Editor, track: str, reason: ReasonQuery = "") -> TracksRemoved:
    """Take one of a study's tracks away, with its audio."""
    return TracksRemoved(*editor.remove([track], reason))


@router.delete("/studies/{study}/music/tracks")
def remove_study_tracks(editor: Editor, reason: ReasonQuery = "") -> TracksRemoved:
    """Take all of a study's own tracks away, with their audio."""
    return TracksRemoved(*editor.remove(None, reason))


def _as_key(message: str) -> str:
    """The reader speaks of the command's option."""
    return message.replace(", as in --scale", " in `scale`, such as").replace("--scale", "`scale`")


def _scale(field: str, text: str) -> Scale | None:
    try:
        return parse_scale(text) if text.strip() else None
    except MoodwaveError:
        raise FieldError(field, "must be two different numbers, as in 1..9 or -1..1") from None
