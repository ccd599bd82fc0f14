"""The catalogue, and the sound of its tracks."""

from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Annotated

from fastapi import Query
from fastapi.responses import FileResponse, Response

from moodwave.events.music import Track
from moodwave.formats.music.audio import MEDIA_TYPES
from moodwave.music.pieces import PIECES
from moodwave.music.synthesis import synthesise, wav_of
from moodwave.storage.catalogue import AUDIO_FILES, EVERY_STUDY, Titles, audio_folder, find_tracks
from moodwave.trial.entities import Participant

from ..access import AnyoneUnblinded
from ..caller import Caller, not_found
from .router import router

_KEEP = {"Cache-Control": "private, max-age=3600"}
titles = lru_cache(maxsize=1)(Titles)
Words = Annotated[str, Query(max_length=200, description="Words of the title or artist.")]


@router.get("/music/tracks")
def search_tracks(
    caller: AnyoneUnblinded,
    find: Words = "",
    limit: Annotated[int, Query(ge=1, le=100, description="The most tracks to return.")] = 20,
    participant: Annotated[
        str | None, Query(description="With the tracks of their study; by default of your own.")
    ] = None,
) -> list[Track]:
    """The first tracks of the catalogue, by title, that have all the words."""
    store = caller.connections.store
    site = caller.participant(participant).site if participant else caller.user.site
    study = caller.connections.registry.study_at(site).id if site else caller.user.study
    ids = islice(titles(store).matching(find, study or EVERY_STUDY), limit)
    return list(find_tracks(store, ids, study or EVERY_STUDY).values())


@router.get("/music/audio/{track}", response_class=Response)
def get_audio(
    caller: AnyoneUnblinded,
    track: str,
    study: Annotated[str, Query(description="For a study's own track, as its `audio` says.")] = "",
) -> Response:
    """A built-in piece as WAV, or the file that was imported with a track."""
    if track in PIECES:
        return Response(_wav(track), media_type="audio/wav", headers=_KEEP)
    study = caller.study(study).id if study else EVERY_STUDY
    name = caller.connections.store.get(AUDIO_FILES, track, group=study)
    folder = audio_folder(caller.connections.settings.data_dir, study)
    if name is None or not (folder / name).is_file():
        raise not_found("audio file")
    return FileResponse(folder / name, media_type=MEDIA_TYPES[Path(name).suffix], headers=_KEEP)


def require_track(caller: Caller, who: Participant, track: str) -> None:
    """404 unless the participant's study is offered the track."""
    study = caller.connections.registry.study_at(who.site).id
    if not find_tracks(caller.connections.store, [track], study):
        raise not_found("track")


@lru_cache(maxsize=6)
def _wav(piece: str) -> bytes:
    return wav_of(synthesise(PIECES[piece]))
