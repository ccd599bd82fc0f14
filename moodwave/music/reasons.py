"""Turns chosen tracks into a queue that explains itself."""

import math
from collections.abc import Collection, Sequence

from moodwave.events.music import Entry, Track
from moodwave.music.learner import NEUTRAL_RATING
from moodwave.music.pieces import PIECES
from moodwave.music.planner import Listener
from moodwave.translatable import phrase

_CHARACTERS = (
    (phrase("slow and sombre"), phrase("wistful"), phrase("dark and driving")),
    (phrase("quiet"), phrase("even and unhurried"), phrase("energetic")),
    (phrase("warm and peaceful"), phrase("light and easy"), phrase("bright and lively")),
)
_NOTICEABLE_STEP = 0.12
_NEAR_MOOD = 0.45


def character_of(track: Track) -> str:
    across, up = ((value > -0.3) + (value > 0.3) for value in (track.valence, track.arousal))
    return _CHARACTERS[across][up]


def explain(tracks: Sequence[Track], listener: Listener, meets_mood: bool) -> list[Entry]:
    """Each line says only what is so: where the track lies, and what this person made of it."""
    banned = {track for track, item in listener.library.items() if item.standing == "banned"}
    entries: list[Entry] = []
    for before, track in zip([None, *tracks], tracks, strict=False):
        near = math.dist(listener.mood, (track.valence, track.arousal)) <= _NEAR_MOOD
        opening = phrase("Meets you where you are") if meets_mood and near else phrase("To begin")
        step = _step(before, track) if before else opening
        reason = f"{step}: {character_of(track)}{_history(track, listener)}."
        stand_in = _stand_in(track, banned, used=[entry.stand_in for entry in entries])
        entries.append(Entry(track=track, reason=reason, stand_in=stand_in))
    return entries


def _step(before: Track, track: Track) -> str:
    valence, arousal = track.valence - before.valence, track.arousal - before.arousal
    if max(abs(valence), abs(arousal)) < _NOTICEABLE_STEP:
        return phrase("Holds the mood")
    if abs(valence) >= abs(arousal):
        return phrase("A step brighter") if valence > 0 else phrase("A step deeper")
    return phrase("A step livelier") if arousal > 0 else phrase("A step calmer")


def _history(track: Track, listener: Listener) -> str:
    heard = [listen for listen in listener.listens if listen.track.id == track.id]
    if heard and heard[-1].goal == listener.goal:
        rating, trend = heard[-1].rating, heard[-1].trend
        if rating > NEUTRAL_RATING if rating else trend == "better":
            return phrase("; it went well last time")
    if item := listener.library.get(track.id):
        return (
            phrase(", and a favourite")
            if item.standing == "favourite"
            else phrase(", from your library")
        )
    return ""


def _stand_in(track: Track, banned: Collection[str], used: Sequence[Track | None]) -> Track | None:
    if track.id in PIECES:
        return None
    place = track.valence, track.arousal
    return min(
        (piece for piece in PIECES.values() if piece.id not in banned),
        key=lambda piece: (piece in used, math.dist(place, (piece.valence, piece.arousal))),
        default=None,
    )
