"""The demo's view in the terminal."""

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from moodwave.demo.tally import Tally
from moodwave.events import Event, Refusal
from moodwave.events.eeg import EegQuality
from moodwave.events.fusion import Alert, DailyRecord
from moodwave.events.identity import Identity
from moodwave.events.mood import MoodEstimate
from moodwave.events.music import Playlist

_ROWS: tuple[tuple[str, str, type[Event] | None], ...] = (
    ("EEG chunks in", "eeg.raw", None),
    ("Heart chunks in", "ecg.raw", None),
    ("Activity chunks in", "activity.raw", None),
    ("Reports in", "report", None),
    ("Quality checks", "eeg.quality", EegQuality),
    ("EEG epochs", "eeg.features", None),
    ("Identity verdicts", "identity", Identity),
    ("Mood estimates", "mood", MoodEstimate),
    ("HRV windows", "ecg.hrv", None),
    ("Activity days", "activity.summary", None),
    ("Daily records", "fusion", DailyRecord),
    ("Alerts", "alerts", Alert),
    ("Playlists", "playlist", Playlist),
    ("Refused", "dead-letter", Refusal),
)


def screen(title: str, tally: Tally) -> RenderableType:
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True, min_width=18)
    table.add_column(justify="right", style="cyan", no_wrap=True, min_width=6)
    table.add_column(style="dim")
    for label, topic, shown in _ROWS:
        if count := tally.counts[topic]:
            latest = tally.latest.get(shown) if shown else None
            table.add_row(label, f"{count:,}", Text(describe(latest) if latest else ""))
    parts: list[RenderableType] = [Text(title, "bold"), table]
    if isinstance(playlist := tally.latest.get(Playlist), Playlist):
        parts.append(Text("\nPlaylist", "bold"))
        for number, entry in enumerate(playlist.tracks, 1):
            parts.append(
                Text.assemble(f"{number:>2}. {entry.track.title}  ", (entry.reason, "dim"))
            )
    return Group(*parts)


def describe(event: Event) -> str:
    match event:
        case EegQuality(score=int(score)):
            return f"quality {score} of 100"
        case MoodEstimate(valence=valence, arousal=arousal):
            values = {"valence": valence, "arousal": arousal}
            known = [f"{name} {value:+.2f}" for name, value in values.items() if value is not None]
            return ", ".join(known) or "learning this person's baseline"
        case DailyRecord() | Alert():
            return f"{event.participant}: {event.summary}"
        case Playlist(message=message):
            return message
        case _:
            return getattr(event, "reason", None) or ""
