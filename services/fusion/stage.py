"""The fusion stage: inputs are filed as they come, and days are assessed when they stop coming."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Annotated

from msgspec import Struct, field

from moodwave.assessment.alerts import self_harm_alert
from moodwave.assessment.evidence import INPUTS, day_of, start_of
from moodwave.assessment.timeline import SILENT_DAYS, around, is_news, reassess
from moodwave.events import Event, RefusedError, doc
from moodwave.events.attribution import attribution_of
from moodwave.events.cardiac import WINDOW_S, HrvWindow
from moodwave.events.corrections import Correction, Retraction, ZoneChange
from moodwave.events.fusion import Alert, DailyRecord
from moodwave.events.reports import Phq9
from moodwave.storage import audit
from moodwave.storage.alerts import of_report
from moodwave.streaming import Context, Stage, Work

from .repository import Repository
from .rules_in_use import assessor_in_use

SETTLE = timedelta(seconds=1)
LONGEST_UNSETTLED = timedelta(seconds=30)
LIVE_HEART_EVERY = timedelta(hours=1)
_LIVE_WITHIN = timedelta(minutes=15)
_POSSIBLE_YEARS = range(1980, 2200)


class Options(Struct):
    rules: Annotated[str, doc("The path of a rules file. Without it, Moodwave's own.")] = ""


class State(Struct):
    site: str = ""
    participant: str = ""
    changed: set[date] = field(default_factory=set)
    """Days with evidence that has not been assessed."""
    to_close: set[date] = field(default_factory=set)
    awaited_since: datetime | None = None
    """When the first input came that should not wait for the hourly assessment."""
    assessed_at: datetime | None = None


class Fusion(Stage[State]):
    name = "fusion"
    inputs = (*INPUTS, Retraction, ZoneChange)
    outputs = (DailyRecord, Alert)
    state_type = State
    gather_s = 0.5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._options = context.options_for(self.name, Options)
        self._assessor = assessor_in_use(context, self._options.rules)
        audit.record_setting(context.store, "rules.change", self.name, self._assessor.rules)
        self._unconfirmed: dict[str, dict[str, str]] = {}
        """For each participant, the outbox keys and event ids handed over since the checkpoint."""

    def handle_batch(self, batch: Sequence[Work[State]]) -> list[list[Event]]:
        return [self._file(state, events) for state, events in batch]

    def wake_at(self, state: State, now: datetime) -> datetime | None:
        due = []
        if state.to_close:
            zone = self.context.registry.time_zone(state.site)
            due.append(start_of(min(state.to_close) + timedelta(1), zone))
        if state.awaited_since:
            since = max(state.awaited_since, state.assessed_at or state.awaited_since)
            due.append(min(now + SETTLE, since + LONGEST_UNSETTLED))
        elif state.changed:
            due.append(state.assessed_at + LIVE_HEART_EVERY if state.assessed_at else now + SETTLE)
        return min(due, default=None)

    def wake(self, state: State, now: datetime) -> list[Event]:
        zone = self.context.registry.time_zone(state.site)
        today = now.astimezone(zone).date()
        closing = {day for day in state.to_close if day < today}
        changed, ahead = state.changed | closing, around(state.changed, 0, SILENT_DAYS)
        state.to_close = {day for day in (*state.to_close, *ahead) if day >= today}
        state.changed, state.awaited_since, state.assessed_at = set(), None, now
        if state.participant in self.context.registry.withdrawn():
            state.to_close.clear()
            return []
        repository, assessor = Repository(self.context.store, state.participant), self._assessor
        known = repository.history()
        evidence = repository.evidence(around(changed, 2, 2))
        records = reassess(assessor, changed, evidence, known, zone, today)
        for record in records:
            record.site, record.participant = state.site, state.participant
        repository.revise([record for record in records if is_news(record, known.get(record.day))])
        repository.note_episodes(records, assessor.rules.alert)
        outbox = repository.outbox()
        handed = self._unconfirmed.setdefault(state.participant, {})
        results = [event for key, event in outbox.items() if handed.get(key) != event.id]
        handed.update((key, event.id) for key, event in outbox.items())
        return results

    def flush(self) -> None:
        for participant, keys in self._unconfirmed.items():
            Repository(self.context.store, participant).confirm(keys)
        self._unconfirmed = {}

    def _file(self, state: State, events: Sequence[Event]) -> list[Event]:
        """Add events to their days' evidence, and return the alerts that cannot wait."""
        corrections = [event for event in events if isinstance(event, Correction)]
        if corrections:
            self.context.registry.refresh()
        days: dict[date, list[Event]] = {}
        alerts: list[Event] = []
        for event in events:
            dated = isinstance(event, Correction) or event.time.year in _POSSIBLE_YEARS
            if not event.participant or not dated:
                raise RefusedError("fusion needs a `participant` and a possible `time`")
            state.site, state.participant = event.site, event.participant
            zone = self.context.registry.time_zone(event.site)
            if not isinstance(event, Correction):
                days.setdefault(day_of(event, zone), []).append(event)
            if isinstance(event, Phq9) and event.self_harm and not self._is_alerted(event):
                alert = self_harm_alert(
                    event, day_of(event, zone), self._assessor.rules.levels.high
                )
                alerts += [alert] if alert else []
            if not _is_live_heart(event):
                state.awaited_since = state.awaited_since or event.received_at or event.time
        repository = Repository(self.context.store, state.participant)
        repository.add(days, zone)
        state.changed.update(days)
        for correction in corrections:
            if isinstance(correction, Retraction):
                state.changed.update(repository.retract(correction))
            else:
                state.changed.update(repository.refile(zone))
        return alerts

    def _is_alerted(self, report: Phq9) -> bool:
        """By the intake. A report can also be put straight onto the bus."""
        return bool(of_report(self.context.store, attribution_of(report)))


def _is_live_heart(event: Event) -> bool:
    """Whether this is one more whole window from a sensor that is streaming now."""
    if not isinstance(event, HrvWindow) or event.received_at is None:
        return False
    whole = (event.end - event.start).total_seconds() > WINDOW_S - 3
    return whole and event.received_at - event.end < _LIVE_WITHIN
