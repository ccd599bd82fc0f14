"""People's tasks by their study's protocol, set against what they have sent."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import get_args

from moodwave.events.base import NO_TIME
from moodwave.events.chunks import Activity
from moodwave.storage.participation import participations_at
from moodwave.storage.protocols import history_at
from moodwave.storage.registry import Registry
from moodwave.storage.results import submissions
from moodwave.storage.schema import participants
from moodwave.trial.participation import Participation
from moodwave.trial.protocol import History
from moodwave.trial.schedule import DueTask, schedule


def tasks_of(registry: Registry, person: Participation, now: datetime) -> list[DueTask]:
    """All of a person's tasks, past and to come. None if their study has no protocol."""
    return tasks_of_people(registry, [person], now)[person.participant]


def tasks_of_people(
    registry: Registry, people: Sequence[Participation], now: datetime
) -> dict[str, list[DueTask]]:
    """The same for a screenful of people, with as few queries as for one."""
    histories = {site: history_at(registry, site) for site in {who.site for who in people}}
    asked = [who for who in people if histories[who.site]]
    found: dict[str, list[DueTask]] = {who.participant: [] for who in people}
    if asked:
        names = {name for history in histories.values() for name in _names_in(history)}
        chosen = participants.c.id.in_([who.participant for who in asked])
        sent = submissions(registry.store, chosen, names)
        for who in asked:
            history, zone = histories[who.site], registry.time_zone(who.site)
            found[who.participant] = schedule(history, who, zone, sent[who.participant], now)
    return found


def tasks_at(
    registry: Registry,
    site: str,
    now: datetime,
    first: date | None = None,
    last: date | None = None,
) -> dict[str, list[DueTask]]:
    """The same for everyone at a site, from day `first` to day `last`."""
    history, zone = history_at(registry, site), registry.time_zone(site)
    if not history:
        return {}
    since = datetime.combine(first - timedelta(1), time(), zone) if first else NO_TIME
    sent = submissions(registry.store, participants.c.site == site, _names_in(history), since)
    return {
        who.participant: schedule(history, who, zone, sent[who.participant], now, first, last)
        for who in participations_at(registry, site)
    }


def _names_in(history: History) -> set[str]:
    """All that a report or a recording can be called, and count as a task."""
    tasks = [pair for protocol in history.protocols for pair in protocol.tasks.items()]
    return {*get_args(Activity), *(n for name, task in tasks for n in (name, task.submitted_as))}
