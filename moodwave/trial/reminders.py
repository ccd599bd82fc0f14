"""When a participant is reminded, and those times as a calendar file with alarms."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from moodwave.events import derive_id
from moodwave.translatable import translatable
from moodwave.trial.schedule import DueTask

TITLE = translatable("Study task")
"""Others may see a calendar or a lock screen, so it does not say what the study is about."""
_LASTS = timedelta(minutes=15)


def times_to_remind(tasks: Iterable[DueTask]) -> list[datetime]:
    waiting = (t for t in tasks if t.by == "participant" and t.state in ("open", "upcoming"))
    return sorted({task.remind_at.astimezone(UTC) for task in waiting})


def calendar_of(
    participant: str, tasks: Iterable[DueTask], url: str, now: datetime, title: str = TITLE
) -> bytes:
    """One entry for each time of reminder. A later file updates the entries that it repeats."""
    import icalendar

    calendar = icalendar.Calendar(prodid="-//Moodwave//Tasks//EN", version="2.0")
    for when in times_to_remind(tasks):
        entry = icalendar.Event(summary=title, description=url, transp="TRANSPARENT")
        entry.add("uid", derive_id("reminder", participant, when.isoformat()))
        for name, value in (("dtstamp", now), ("dtstart", when), ("duration", _LASTS)):
            entry.add(name, value)
        alarm = icalendar.Alarm(action="DISPLAY", description=title)
        alarm.add("trigger", timedelta(0))
        entry.add_component(alarm)
        calendar.add_component(entry)
    ics: bytes = calendar.to_ical()
    return ics
