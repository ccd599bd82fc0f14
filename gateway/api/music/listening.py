"""A participant's music: what a player needs to start, and what it sends back."""

from typing import Annotated, Literal

from fastapi import HTTPException, Path
from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.events import Event, doc, music
from moodwave.events.music import Effect, Goal, LibraryItem, Listen, Playlist, ProtocolSession
from moodwave.events.neurofeedback import NeurofeedbackMode
from moodwave.music.effect import effect_of
from moodwave.music.protocol import ChangeTable, change_tables
from moodwave.storage import music as records
from moodwave.storage.audit import Values
from moodwave.storage.offers import not_offered
from moodwave.streaming.bus import publish_events
from moodwave.streaming.worker import utc_now
from moodwave.translatable import translatable
from moodwave.trial.entities import Participant
from moodwave.trial.protocol import Offer
from moodwave.trial.uploads import stamp

from ..access import AnyoneUnblinded, Contributor, Staff
from ..caller import Caller
from .router import router
from .tracks import require_track

_LISTENS_SHOWN = 20
TrackInPath = Annotated[str, Path(max_length=64)]


class Music(Struct):
    """Where a participant's music stands."""

    playlist: Annotated[Playlist | None, doc("The latest, if it is of the last few hours.")]
    library: Annotated[list[LibraryItem], doc("Their library, favourites and bans.")]
    listens: Annotated[list[Listen], doc("The latest tracks heard, oldest first.")]
    effect: Annotated[Effect, doc("Whether the choice of music has made a measurable difference.")]
    session: Annotated[ProtocolSession | None, doc("Their latest session of Peng's experiment.")]


class Protocol(Struct):
    """A participant's part in Peng's experiment."""

    sessions: Annotated[list[ProtocolSession], doc("In order, abandoned ones included.")]
    tables: Annotated[list[ChangeTable], doc("His two Change Scale tables.")]


class Playback(Struct):
    action: Annotated[music.PlayerAction, doc("What the player has just done.")]
    track: music.TrackId
    rating: music.Rating = None


class StandingChoice(Struct):
    standing: Annotated[music.Standing, doc("A like is `favourite`; `banned` is never chosen.")]


class GoalChoice(Struct):
    goal: Annotated[Goal | None, doc("The goal from now on; null keeps the present one.")] = None


class SessionOrder(Struct):
    action: Annotated[Literal["start", "abandon"], doc("To start, EEG must be coming in.")]
    stimulus_s: music.PhaseLength = music.STIMULUS_S
    adjustment_s: music.PhaseLength = music.ADJUSTMENT_S


class Switch(Struct):
    on: Annotated[bool, doc("Whether to send the stress level.")]


@router.get("/participants/{participant}/music")
def get_music(caller: AnyoneUnblinded, participant: str) -> Music:
    """A participant's playlist, library and latest listens. Changes come on their live stream."""
    who, store = caller.participant(participant).id, caller.connections.store
    listens, sessions = records.recent_listens(store, who), records.protocol_sessions(store, who)
    return Music(
        records.latest_playlist(store, who),
        list(store.items(records.LIBRARIES, group=who).values()),
        listens[-_LISTENS_SHOWN:],
        effect_of(listens, listens[-1].goal if listens else "lift"),
        sessions[-1] if sessions else None,
    )


@router.post("/participants/{participant}/music/playlist", status_code=202)
def request_playlist(caller: Contributor, participant: str, body: GoalChoice) -> None:
    """Ask for a new playlist, as on MQTT's `up/playlist`. It comes on the live stream."""
    who, request = listener(caller, participant), music.PlaylistRequest(goal=body.goal)
    if body.goal and caller.offered(who).goal not in (None, body.goal):
        raise HTTPException(403, translatable("the study's protocol fixes the goal"))
    latest = records.latest_playlist(caller.connections.store, who.id)
    audited_as = "music.goal" if body.goal else None
    _send(caller, who, request, audited_as, {"goal": latest.goal} if latest else None, body)


@router.post("/participants/{participant}/music/player", status_code=202)
def report_playback(caller: Contributor, participant: str, body: Playback) -> None:
    """Say what is playing, as on MQTT's `up/player`."""
    who = caller.participant(participant)
    if body.action == "playing":
        require_track(caller, who, body.track)
    _send(caller, who, music.PlayerReport(action=body.action, track=body.track, rating=body.rating))


@router.put("/participants/{participant}/music/library/{track}", status_code=202)
def place_track(
    caller: Contributor, participant: str, track: TrackInPath, body: StandingChoice
) -> None:
    """List, like or ban a track, as on MQTT's `up/library`."""
    who = listener(caller, participant)
    listed = caller.connections.store.keys(records.LIBRARIES, group=who.id)
    if track not in listed:
        require_track(caller, who, track)
        records.check_room(len(listed))
    _edit_library(caller, who, track, body.standing)


@router.delete("/participants/{participant}/music/library/{track}", status_code=202)
def take_out_track(caller: Contributor, participant: str, track: TrackInPath) -> None:
    """Take a track out of the library, or lift its ban."""
    who = listener(caller, participant)
    if not caller.connections.store.get(records.LIBRARIES, track, group=who.id):
        require_track(caller, who, track)
    _edit_library(caller, who, track, None)


@router.get("/participants/{participant}/music/protocol")
def get_protocol(caller: Staff, participant: str) -> Protocol:
    """A participant's sessions of Peng's experiment, and their Change Scale tables."""
    who = caller.participant(participant)
    sessions = records.protocol_sessions(caller.connections.store, who.id)
    return Protocol(sessions, change_tables(sessions))


@router.post("/participants/{participant}/music/protocol", status_code=202)
def order_session(caller: Contributor, participant: str, body: SessionOrder) -> None:
    """Start or abandon a session of Peng's experiment, as on MQTT's `up/protocol`.

    In a study with a protocol, the lengths are the protocol's.
    """
    if (
        body.action == "start"
        and not caller.offered(caller.participant(participant)).has_experiment
    ):
        raise HTTPException(403, not_offered("a study session"))
    request = music.ProtocolRequest(
        action=body.action, stimulus_s=body.stimulus_s, adjustment_s=body.adjustment_s
    )
    _send(
        caller, caller.participant(participant), request, f"music.protocol.{body.action}", new=body
    )


@router.post("/participants/{participant}/music/neurofeedback", status_code=202)
def switch_neurofeedback(caller: Contributor, participant: str, body: Switch) -> None:
    """Turn neurofeedback on or off for the participant's devices, as on `up/neurofeedback`."""
    who, now = caller.participant(participant), utc_now()
    if body.on:
        listener(caller, participant, "neurofeedback")
    assignments = caller.connections.registry.assignments_of(who.id)
    devices = sorted({assignment.device for assignment in assignments if assignment.covers(now)})
    if not devices:
        raise MoodwaveError(translatable("neurofeedback needs a headband, and none is assigned"))
    for device in devices:
        _send(
            caller,
            who,
            NeurofeedbackMode(device=device, on=body.on),
            "music.neurofeedback",
            new=body,
        )


def listener(caller: Caller, participant: str, offer: Offer = "music") -> Participant:
    if offer not in caller.offered(who := caller.participant(participant)).offers:
        raise HTTPException(403, not_offered(offer))
    return who


def _edit_library(
    caller: Caller, who: Participant, track: str, standing: music.Standing | None
) -> None:
    item = caller.connections.store.get(records.LIBRARIES, track, group=who.id)
    old, new = ({"track": track, "standing": s} for s in (item and item.standing, standing))
    _send(caller, who, music.LibraryEdit(track=track, standing=standing), "music.library", old, new)


def _send(
    caller: Caller,
    who: Participant,
    event: Event,
    audited_as: str | None = None,
    old: Values = None,
    new: Values = None,
) -> None:
    event.site, event.participant, event.time = who.site, who.id, utc_now()
    if audited_as and caller.is_staff:
        caller.publish_audited(stamp(event, event.time), audited_as, old=old, new=new)
    else:
        publish_events(caller.connections.bus, [stamp(event, event.time)])
