"""Follows the EEG while music plays, and renews the playlist when it is not helping."""

import math
from collections.abc import Iterator
from datetime import timedelta

from moodwave.events import Event
from moodwave.events.mood import MoodEstimate
from moodwave.events.music import Cause, Notice
from moodwave.music.goals import Mood
from moodwave.music.listening import READING_EPOCHS, MoodSpan
from moodwave.translatable import phrase

from .audience import Audience
from .queues import Queues
from .state import FollowedRecording, NowPlaying, PlaylistState

LEAST_TRACK_READINGS = 4
"""A track, and a playlist, get 50 to 64 s of good EEG before a worse mood can cut them short."""
LEAST_QUEUE_READINGS = 12
"""A playlist gets about three minutes before it is renewed for a flat mood."""
CUT_SHORT_BEYOND_NOISE = 3.0
"""Stricter than a trend, because it is tested at every reading and stops the music."""
CLOCK_SLACK = timedelta(minutes=5)
"""How far a device's clock may lag the player's before its EEG is taken for an old upload."""
LOST_AFTER = timedelta(seconds=20)
LONGEST_LISTEN = timedelta(minutes=30)
"""A player that has said nothing for this long when a recording begins is taken to have gone."""
_FAR_FROM_USUAL = 0.35


class FeedbackLoop:
    def __init__(self, audience: Audience, queues: Queues) -> None:
        self._audience, self._queues = audience, queues

    def begin(self, person: PlaylistState, estimate: MoodEstimate) -> Iterator[Event]:
        """A recording's first epoch: the wearer is known, though their mood may not be."""
        mood = Mood(estimate.valence, estimate.arousal)
        start = estimate.recording_start
        person.followed = FollowedRecording(
            estimate.recording, estimate.recorded_by, start, estimate.time, mood
        )
        person.unavailable = []
        _break_off(person)
        yield from self._queues.renew(person, estimate, "start", with_profile=True)

    def follow(
        self, person: PlaylistState, followed: FollowedRecording, estimate: MoodEstimate
    ) -> Iterator[Event]:
        if estimate.time - followed.reached > LOST_AFTER:
            _break_off(person)
        followed.reached, followed.mismatch = estimate.time, estimate.mismatch
        mood = Mood(estimate.valence, estimate.arousal)
        if not (estimate.good and mood.known):
            followed.bad_epochs += 1
            if followed.bad_epochs >= READING_EPOCHS:
                yield from self.lose(person, estimate)
            return
        followed.mood, followed.bad_epochs, followed.lost = mood, 0, False
        is_reading, playing, queue = person.meter.add(mood), person.playing, person.queue
        if queue and queue.guessed:
            queue.guessed = False
            if queue.span is None and math.hypot(*mood.point) > _FAR_FROM_USUAL:
                yield from self._queues.renew(person, estimate, "start")
        if playing and _heard_during(playing, estimate) and not person.silenced:
            playing.epochs += 1
            playing.mismatch, playing.told_of_loss = estimate.mismatch, False
            if is_reading and (cause := _judge(person, playing, mood)):
                yield from self._queues.renew(person, estimate, cause)

    def lose(self, person: PlaylistState, cause: Event) -> Iterator[Event]:
        """The music plays on. The listener is told once."""
        if person.followed:
            person.followed.lost = True
        playing = person.playing
        if playing and not playing.paused and not playing.told_of_loss:
            playing.told_of_loss = True
            yield Notice(
                **self._audience.header(person, cause, "notice"),
                about="eeg_lost",
                message=phrase(
                    "No clear EEG is coming in. The music will carry on, but it cannot "
                    "follow your mood until the headband is back."
                ),
            )
        person.meter.interrupt()


def _break_off(person: PlaylistState) -> None:
    """Start measuring afresh: another recording may be set against another baseline."""
    person.meter.interrupt()
    if person.playing:
        person.playing.span = MoodSpan()
    if person.queue and person.queue.span:
        person.queue.span = MoodSpan()


def _heard_during(playing: NowPlaying, estimate: MoodEstimate) -> bool:
    return playing.live and not playing.paused and estimate.time >= playing.since - CLOCK_SLACK


def _judge(person: PlaylistState, playing: NowPlaying, reading: Mood) -> Cause | None:
    """Take a reading, and say why to renew the playlist, if at all."""
    playing.span.add(reading)
    queue = person.queue
    if queue is None or queue.span is None:
        return None
    queue.span.add(reading)
    track = playing.span.measure(person.goal, person.meter)
    settled = min(playing.span.readings, queue.span.readings) >= LEAST_TRACK_READINGS
    if track and settled and track.trend(CUT_SHORT_BEYOND_NOISE) == "worse":
        return "worse"
    whole = queue.span.measure(person.goal, person.meter)
    if whole is None or queue.span.readings < LEAST_QUEUE_READINGS:
        return None
    if whole.trend() == "better":
        queue.span = MoodSpan.starting(person.meter)
        return None
    return "worse" if whole.trend(CUT_SHORT_BEYOND_NOISE) == "worse" else "flat"
