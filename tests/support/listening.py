"""A participant, a headband and a player around the playlist stage, in process."""

from datetime import UTC, datetime, timedelta
from itertools import count
from random import Random

from moodwave.events import Refusal, derive_id
from moodwave.events.eeg import Markers
from moodwave.events.mood import MoodEstimate, MoodSummary
from moodwave.events.music import PlayerReport, Playlist, Track
from moodwave.streaming.in_process import InProcess

START = datetime(2026, 3, 1, 9, tzinfo=UTC)


def track(name, valence=0.0, arousal=0.0, **fields):
    defaults = {"title": name, "audio": f"https://example.org/{name}.mp3"}
    return Track(id=name, valence=valence, arousal=arousal, **defaults | fields)


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


class Room:
    """`inputs` and `results` keep everything that went in and came out."""

    def __init__(self, context=None, participant="p-001", device="band"):
        self.run = InProcess(["playlist"], context, now=START)
        self.store, self.now = self.run.context.store, START
        self.origin = {"site": "site", "participant": participant, "device": device}
        self.inputs, self.results = [], []
        self._ids, self._random = count(), Random(0)
        self.new_recording()

    def new_recording(self):
        self._recording, self._start, self._index = f"r{next(self._ids)}", self.now, count()

    def send(self, kind, may_refuse=False, **fields):
        return self._send([self._event(kind, **fields)], may_refuse)

    def wear(self, seconds, valence=0.0, arousal=0.0, noise=0.03, **fields):
        """Estimates for this long, around a steady mood."""
        estimates = []
        for _ in range(seconds // 2):
            self.now += timedelta(seconds=2)
            mood = {
                axis: None if value is None else self._random.gauss(value, noise)
                for axis, value in (("valence", valence), ("arousal", arousal))
            }
            index = next(self._index)
            own = {"recording_start": self._start, "index": index, "offset_s": 2 * index}
            estimates.append(self._mood(MoodEstimate, **{"good": True} | own | mood | fields))
        return self._send(estimates)

    def take_off(self):
        totals = dict.fromkeys(("duration_s", "epochs", "good_epochs", "baseline_recordings"), 0)
        rest = {"usable_share": None, "quality": None, "entered_baseline": False, "montage": ""}
        return self._send(
            [self._mood(MoodSummary, start=self._start, channels=(), **totals, **rest)]
        )

    def report(self, action, track_id):
        return self.send(PlayerReport, action=action, track=track_id)

    def play_first(self):
        first = self.queue[0]
        self.report("playing", first)
        return first

    @property
    def playlist(self):
        return of(Playlist, self.results)[-1]

    @property
    def queue(self):
        return [entry.track.id for entry in self.playlist.tracks]

    def _mood(self, kind, **fields):
        device = self.origin["device"]
        about = {"algorithm": "test", "recording": self._recording, "recorded_by": device}
        return self._event(kind, markers=Markers(), **about | fields)

    def _event(self, kind, **fields):
        own = {"id": derive_id(self.origin["participant"], next(self._ids)), "time": self.now}
        return kind(**self.origin | own | fields)

    def _send(self, events, may_refuse=False):
        results = self.run.send(events)
        assert may_refuse or not of(Refusal, results), of(Refusal, results)[0].reason
        self.inputs += events
        self.results += results
        return results
