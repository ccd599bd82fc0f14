"""Hands each event to the part that deals with it."""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Literal

from msgspec import Struct
from msgspec.structs import asdict, replace

from moodwave.events import Event, RefusedError, derive_id, doc, music
from moodwave.events.fusion import DailyRecord
from moodwave.events.identity import Identity
from moodwave.events.mood import ChangeScale, MoodEstimate, MoodSummary, PhaseMark
from moodwave.events.music import LibraryEdit, PlayerReport, PlaylistRequest, ProtocolRequest
from moodwave.storage.offers import Offered, is_offered, not_offered, offered
from moodwave.streaming.stage import Context, Stage

from .audience import Audience
from .experiment import Experiment
from .loop import LONGEST_LISTEN, LOST_AFTER, FeedbackLoop
from .player import Player
from .queues import Queues, neutral_playlist
from .state import PlaylistState

SHORT_NIGHT_H = 6
_DEVICE_KEPT_S = 86400


class Options(Struct):
    policy: Annotated[
        Literal["learn", "iso"],
        doc("`iso` follows the path and learns nothing, as for a control arm."),
    ] = "learn"


class Playlist(Stage[PlaylistState]):
    name = "playlist"
    inputs = (
        MoodEstimate,
        MoodSummary,
        ChangeScale,
        Identity,
        DailyRecord,
        PlayerReport,
        LibraryEdit,
        PlaylistRequest,
        ProtocolRequest,
    )
    outputs = (
        music.Playlist,
        music.Profile,
        music.LibraryChanged,
        music.Listen,
        music.Notice,
        music.ProtocolSession,
        music.SessionChange,
        PhaseMark,
    )
    state_type = PlaylistState

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        learn = context.options_for(self.name, Options).policy == "learn"
        self._audience = audience = Audience(context)
        self._queues = queues = Queues(context, audience, learn)
        self._loop = FeedbackLoop(audience, queues)
        self._player = Player(context, audience, queues)
        self._experiment = Experiment(context, audience, queues)

    def state_key(self, event: Event) -> str:
        return f"{event.key}/wearer" if isinstance(event, Identity) else event.key

    def handle(self, state: PlaylistState, event: Event) -> Iterator[Event]:
        if isinstance(event, Identity):
            yield from self._identity(state, event)
            return
        if event.participant is None:
            raise RefusedError("`participant` is missing")
        state.site, state.participant = event.site, event.participant
        when = event.received_at or event.time
        offer = offered(self.context.registry, event.site, event.participant, when)
        state.goal = offer.goal or state.goal
        if isinstance(event, MoodEstimate):
            if "music" in offer.offers:
                yield from self._estimate(state, event)
        elif isinstance(event, MoodSummary):
            yield from self._summary(state, event)
        elif isinstance(event, ChangeScale):
            yield from self._experiment.conclude(state, event)
        elif isinstance(event, DailyRecord):
            _note_night(state, event)
        elif event.device and not self._audience.is_theirs(state, event.device, event.time):
            yield from self._from_stranger(event)
        else:
            yield from self._from_listener(state, event, offer)

    def wake_at(self, state: PlaylistState, now: datetime) -> datetime | None:
        """Only somebody who is listening needs to hear that their EEG has stopped."""
        followed, playing = state.followed, state.playing
        watching = (
            followed and followed.open and not followed.lost and playing and not playing.paused
        )
        return now + LOST_AFTER if watching else None

    def wake(self, state: PlaylistState, now: datetime) -> Iterator[Event]:
        if followed := state.followed:
            silence = derive_id(state.participant, followed.recording, followed.reached.isoformat())
            yield from self._loop.lose(state, Event(id=silence, time=followed.reached))

    def keep_s(self, state: PlaylistState) -> int | None:
        return None if state.participant else _DEVICE_KEPT_S

    def _identity(self, state: PlaylistState, identity: Identity) -> Iterator[Event]:
        self._audience.note(identity)
        if identity.held and not identity.final and state.neutral_for != identity.recording:
            state.neutral_for = identity.recording
            yield from self._neutral(identity)

    def _neutral(self, cause: Event) -> Iterator[Event]:
        wearers = self.context.registry.wearers(cause.device or "", cause.received_at or cause.time)
        if is_offered(self.context.registry, "music", wearers, cause):
            yield neutral_playlist(cause)

    def _estimate(self, person: PlaylistState, estimate: MoodEstimate) -> Iterator[Event]:
        followed = person.followed
        if estimate.device is None:  # released by a coordinator, long after anyone listened
            return
        if followed and followed.is_of(estimate):
            if person.run and person.run.active:
                yield from self._experiment.advance(person, person.run, estimate)
            yield from self._loop.follow(person, followed, estimate)
        elif not (followed and followed.open and estimate.recording_start <= followed.start):
            yield from self._experiment.interrupt(person, estimate)
            if person.playing and estimate.time - person.playing.since > LONGEST_LISTEN:
                yield from self._player.close(person, estimate, "stopped")
            yield from self._loop.begin(person, estimate)

    def _summary(self, person: PlaylistState, summary: MoodSummary) -> Iterator[Event]:
        followed = person.followed
        if followed and followed.open and followed.is_of(summary):
            was_silenced = person.silenced
            yield from self._experiment.interrupt(person, summary)
            yield from self._loop.lose(person, summary)
            if was_silenced:
                yield from self._queues.renew(person, summary, "start")
            followed.open = False

    def _from_listener(
        self, person: PlaylistState, event: Event, offer: Offered
    ) -> Iterator[Event]:
        if "music" not in offer.offers:
            if not isinstance(event, PlayerReport):
                raise RefusedError(not_offered("music"))
        elif isinstance(event, PlayerReport):
            yield from self._player.report(person, event)
        elif isinstance(event, LibraryEdit):
            yield from self._player.edit(person, event)
        elif isinstance(event, ProtocolRequest):
            if event.action == "start" and not offer.has_experiment:
                raise RefusedError(not_offered("a study session"))
            fixed = asdict(offer.experiment) if offer.experiment else {}
            yield from self._experiment.request(person, replace(event, **fixed))
        elif isinstance(event, PlaylistRequest):
            person.goal = offer.goal or event.goal or person.goal
            yield from self._queues.renew(person, event, "asked")

    def _from_stranger(self, event: Event) -> Iterator[Event]:
        """From a device whose wearer is unidentified or someone else. Its reports teach nothing."""
        if isinstance(event, PlaylistRequest):
            yield from self._neutral(event)
        elif not isinstance(event, PlayerReport):
            raise RefusedError("the wearer of this device is not identified as that participant")


def _note_night(person: PlaylistState, record: DailyRecord) -> None:
    """Only sleep is read. Participants see their playlists, so the level must not shape them."""
    markers = (record.markers.get(name) for name in ("sleep.asleep_h", "diary.sleep_h"))
    whole = (marker.value for marker in markers if marker and not marker.partial)
    slept_h = next((hours for hours in whole if hours is not None), None)
    if slept_h is not None:
        night = (record.day, record.revision, slept_h < SHORT_NIGHT_H)
        person.night = max(night, person.night or night)
