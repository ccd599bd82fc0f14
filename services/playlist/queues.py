"""Makes playlists: personal ones, neutral ones and silence."""

from collections.abc import Iterator
from datetime import timedelta

from moodwave.events import Event, derive_id
from moodwave.events.music import Cause, Entry, Playlist, Profile
from moodwave.music.catalogue import Catalogue
from moodwave.music.effect import effect_of
from moodwave.music.learner import REMEMBERED_LISTENS, eeg_weight
from moodwave.music.pieces import PIECES, neutral_pieces
from moodwave.music.planner import Listener, choose
from moodwave.music.reasons import character_of, explain
from moodwave.storage.catalogue import CachedCatalogue, find_tracks
from moodwave.storage.music import DECISIONS, LATEST, LIBRARIES, LISTENS, Decision, listen_key
from moodwave.streaming.stage import Context
from moodwave.translatable import phrase

from . import cohort
from .audience import ALGORITHM, Audience, EventHeader
from .state import PlaylistState, Queue

DECISIONS_KEPT_S = 6 * 3600

_MESSAGES: dict[Cause, str] = {
    "start": phrase("Here is your music."),
    "asked": phrase("Here is a new queue."),
    "worse": phrase("That music did not seem to suit the moment, so here is something different."),
    "flat": phrase("Not much has changed, so something different is up next."),
    "ran_low": phrase("More music is lined up."),
    "banned": phrase("That track will not come up again."),
    "protocol": phrase("Sit back and listen."),
}
_NEUTRAL = phrase("Neutral music")
_UNASKED = ("worse", "flat", "ran_low")
"""These do not repeat what the listener has been told about the catalogue."""
_GOES_ON = ("flat", "ran_low", "banned")
"""These lead on from the track that is playing. The others go back to meet the mood."""


class Queues:
    def __init__(self, context: Context, audience: Audience, learn: bool) -> None:
        self._context, self._store, self._audience = context, context.store, audience
        self._catalogue = CachedCatalogue(context.store)
        self._learn = learn

    def renew(
        self, person: PlaylistState, event: Event, cause: Cause, with_profile: bool = False
    ) -> Iterator[Event]:
        """A personal playlist. The first one made for an event stands, whatever changes later."""
        if person.silenced:
            return
        header = self._audience.header(person, event, "playlist")
        person.playlists += 1
        decision = self._store.get(DECISIONS, header["id"], group=person.participant)
        if decision is None:
            listener = self._listener(person, event)
            decision = Decision(self._playlist(person, listener, header, cause))
            if with_profile:
                decision.profile = self._profile(person, listener, event)
        self._keep(person, decision)
        yield from filter(None, (decision.profile, decision.playlist))

    def silence(self, person: PlaylistState, event: Event, message: str) -> Playlist:
        person.playlists += 1
        header = self._audience.header(person, event, "silence")
        playlist = _impersonal(header, person.playlists, "protocol", message, [])
        self._keep(person, Decision(playlist))
        return playlist

    def _keep(self, person: PlaylistState, decision: Decision) -> None:
        playlist = decision.playlist
        rows = {playlist.id: decision, LATEST: Decision(playlist)}
        self._store.put_many(DECISIONS, rows, group=person.participant, keep_s=DECISIONS_KEPT_S)
        person.queue = Queue([entry.track.id for entry in playlist.tracks], not person.mood.known)

    def _listener(self, person: PlaylistState, event: Event) -> Listener:
        numbers = range(max(person.listens - REMEMBERED_LISTENS, 0) + 1, person.listens + 1)
        listens = self._store.get_many(LISTENS, map(listen_key, numbers), group=person.participant)
        return Listener(
            goal=person.goal,
            mood=person.mood.point,
            library=self._store.items(LIBRARIES, group=person.participant),
            listens=list(listens.values()),
            cohort=cohort.others(self._context, person, person.goal),
            short_night=slept_little(self._context, person, event),
        )

    def _playlist(
        self, person: PlaylistState, listener: Listener, header: EventHeader, cause: Cause
    ) -> Playlist:
        study = self._context.registry.study_at(person.site).id
        catalogue = self._catalogue.get(study)
        after = person.music_at if cause in _GOES_ON else None
        avoid = [*person.unavailable, *([person.playing.track.id] if person.playing else [])]
        if cause in ("worse", "flat", "asked") and person.queue:
            avoid += person.queue.waiting[:2]
        seed = int(header["id"], 16)
        plan = choose(catalogue, listener, seed, after=after, avoid=avoid, learn=self._learn)
        cohort.contribute(self._context, person, person.goal, plan)
        tracks = list(find_tracks(self._store, plan.tracks, study).values())
        entries = explain(tracks, listener, meets_mood=person.mood.known and after is None)
        caveats = [] if entries and cause in _UNASKED else _caveats(catalogue, listener, entries)
        if entries and after is None and not person.mood.known:
            caveats.append(
                phrase("There is no reading of your mood just now, so it starts in the middle.")
            )
        return Playlist(
            **header,
            number=person.playlists,
            cause=cause,
            goal=person.goal,
            message=" ".join([_MESSAGES[cause]] * bool(entries) + caveats),
            interrupt=cause in ("worse", "asked", "protocol") or not entries,
            valence=person.mood.valence,
            arousal=person.mood.arousal,
            tracks=entries,
        )

    def _profile(self, person: PlaylistState, listener: Listener, event: Event) -> Profile:
        return Profile(
            **self._audience.header(person, event, "profile"),
            goal=person.goal,
            listens=person.listens,
            effect=effect_of(listener.listens, person.goal),
            library=list(listener.library.values()),
            eeg_weight=round(eeg_weight(listener.listens), 2),
        )


def neutral_playlist(event: Event) -> Playlist:
    """Built-in pieces, which owe nothing to any participant."""
    header: EventHeader = {
        "id": derive_id("playlist.neutral", event.id),
        "site": event.site,
        "device": event.device,
        "participant": None,
        "time": event.time,
        "algorithm": ALGORITHM,
    }
    entries = [
        Entry(track=piece, reason=f"{_NEUTRAL}: {character_of(piece)}.")
        for piece in neutral_pieces(int(header["id"], 16))
    ]
    message = phrase("It is not yet clear who is listening, so here is some neutral music.")
    return _impersonal(header, 0, "unidentified", message, entries)


def slept_little(context: Context, person: PlaylistState, event: Event) -> bool:
    if person.night is None:
        return False
    day, _, short = person.night
    today = event.time.astimezone(context.registry.time_zone(person.site)).date()
    return short and timedelta(0) <= today - day <= timedelta(days=1)


def _impersonal(
    header: EventHeader, number: int, cause: Cause, message: str, entries: list[Entry]
) -> Playlist:
    return Playlist(
        **header,
        number=number,
        cause=cause,
        goal=None,
        message=message,
        interrupt=True,
        valence=None,
        arousal=None,
        tracks=entries,
    )


def _caveats(catalogue: Catalogue, listener: Listener, entries: list[Entry]) -> list[str]:
    if not entries:
        return [
            phrase("Every track is banned, so there is only quiet. Lift a ban to hear music again.")
        ]
    if not catalogue.imported:
        return [phrase("No music has been imported, so these are the built-in pieces.")]
    banned = [track for track, item in listener.library.items() if item.standing == "banned"]
    if sum(row >= len(PIECES) for row in catalogue.rows_of(banned)) == catalogue.imported:
        return [phrase("You have banned all the imported music, so these are the built-in pieces.")]
    if banned and len(banned) == len(listener.library):
        return [phrase("Your library holds only banned tracks, so these come from the catalogue.")]
    return []
