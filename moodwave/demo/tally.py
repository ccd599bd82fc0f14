"""What has appeared on the bus so far."""

import time
from collections import Counter
from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import asdict

from moodwave.events import Event, Refusal, decode_as, topics
from moodwave.events.codec import Reader
from moodwave.events.eeg import EegQuality
from moodwave.events.fusion import Alert, DailyRecord
from moodwave.events.identity import Identity
from moodwave.events.mood import MoodEstimate
from moodwave.events.music import Playlist
from moodwave.streaming.message import Message

_SHOWN = (EegQuality, Identity, MoodEstimate, Playlist, DailyRecord, Alert, Refusal)


class _Id(Struct):
    id: str


class Tally:
    """Counts each event once, and keeps the latest of the kinds worth showing."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter(dict.fromkeys(topics(), 0))
        self.latest: dict[type[Event], Event] = {}
        self.first_result_s: float | None = None
        self._began = time.monotonic()
        self._reader = Reader(_SHOWN)
        self._seen: set[str] = set()

    def add(self, messages: Sequence[Message]) -> None:
        for message in messages:
            event_id = decode_as(message.payload, _Id).id
            if event_id in self._seen:
                continue
            self._seen.add(event_id)
            self.counts[message.topic] += 1
            event = self._reader.read(message.payload)
            if event is not None and (not isinstance(event, MoodEstimate) or event.good):
                self.latest[type(event)] = event
                self.first_result_s = self.first_result_s or time.monotonic() - self._began

    def document(self) -> dict[str, object]:
        """For `--json`."""
        playlist = self.latest.get(Playlist)
        entries = playlist.tracks if isinstance(playlist, Playlist) else []
        return {
            "events": dict(self.counts),
            "playlist": [{**asdict(entry.track), "reason": entry.reason} for entry in entries],
            "first_result_s": self.first_result_s and round(self.first_result_s, 1),
        }
