"""Reminds participants of their tasks by e-mail and Web Push. Any number of processes may."""

import logging
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial

from msgspec.structs import replace

from moodwave.errors import MoodwaveError
from moodwave.ops.adherence import tasks_of
from moodwave.ops.connections import Connections
from moodwave.ops.home.push import check_subscription, push
from moodwave.ops.notifying.addresses import is_email
from moodwave.ops.notifying.notifier import surviving
from moodwave.ops.notifying.sending import send
from moodwave.storage.participation import participation_of
from moodwave.storage.preferences import LANGUAGES, REMINDING, PushSubscription, Reminding
from moodwave.storage.store import Store
from moodwave.translatable import translatable
from moodwave.trial.messages import Message
from moodwave.trial.protocol import Language
from moodwave.trial.reminders import times_to_remind

log = logging.getLogger(__name__)

STALE_AFTER = timedelta(hours=3)
"""A reminder that could not be sent by then is dropped: it might come in the night."""
TRY_AGAIN_AFTER = timedelta(minutes=5)
_LOOK_WITHIN = timedelta(hours=1)
"""An amendment or a change of status may bring a reminder forward."""
_MOST_BROWSERS = 5


def set_email(
    connections: Connections, who: str, email: str | None, language: Language, now: datetime
) -> None:
    if email and not connections.settings.smtp_host:
        raise MoodwaveError(translatable("your study does not send this kind of reminder"))
    if email and not is_email(email):
        raise MoodwaveError(translatable("`email` must be one e-mail address"))
    _change(connections.store, who, now, lambda row: replace(row, email=email, language=language))


def add_browser(
    connections: Connections, who: str, new: PushSubscription, language: Language, now: datetime
) -> None:
    if not connections.settings.push_contact:
        raise MoodwaveError(translatable("your study does not send this kind of reminder"))
    check_subscription(new, connections.settings)

    def added(row: Reminding) -> Reminding:
        browsers = (*_without(row, new.endpoint).browsers, new)[-_MOST_BROWSERS:]
        return replace(row, browsers=browsers, language=language)

    _change(connections.store, who, now, added)


def remove_browsers(store: Store, who: str, now: datetime) -> None:
    _change(store, who, now, lambda row: replace(row, browsers=()))


def send_due(
    connections: Connections, wording: Callable[[Language], Message], now: datetime
) -> None:
    """One message for all that a person has open. `wording` gives it in a language."""
    for who, row in connections.store.items(REMINDING).items():
        if _is_due(row, now):
            with surviving("a reminder"):
                _remind(connections, who, wording, now)


def _is_due(row: Reminding, now: datetime) -> bool:
    """A look that lies too far ahead was planned by a wrong clock."""
    return not now < row.look_at <= now + 2 * _LOOK_WITHIN


def _remind(
    connections: Connections, who: str, wording: Callable[[Language], Message], now: datetime
) -> None:
    store, registry, settings = connections.store, connections.registry, connections.settings
    with store.database.transaction():
        row, person = store.get(REMINDING, who), participation_of(registry, who)
        if row is None or person is None or not _is_due(row, now):
            return
        store.put(REMINDING, who, replace(row, look_at=now + TRY_AGAIN_AFTER))
    tasks = [task for task in tasks_of(registry, person, now) if now < task.closes]
    times, since = times_to_remind(tasks), max(row.done_until, now - STALE_AFTER)
    if any(since < time <= now for time in times):
        message = wording(store.get(LANGUAGES, who) or row.language)
        is_told = bool(row.email) and send(row.email or "", message, settings) is None
        for browser in row.browsers if settings.push_contact else ():
            outcome = push(store, settings, browser, message)
            is_told |= outcome == "sent"
            if outcome == "gone":
                _change(store, who, now, partial(_without, endpoint=browser.endpoint))
        if not is_told:
            log.warning("a reminder at site %s could not be sent", person.site)
            return
    look_at = min([now + _LOOK_WITHIN, *(time for time in times if time > now)])
    _change(store, who, now, lambda row: replace(row, done_until=now, look_at=look_at))


def _without(row: Reminding, endpoint: str) -> Reminding:
    return replace(row, browsers=tuple(b for b in row.browsers if b.endpoint != endpoint))


def _change(
    store: Store, who: str, now: datetime, change: Callable[[Reminding], Reminding]
) -> None:
    """Reminders begin now, and a row with no way to remind is deleted."""
    with store.database.transaction():
        row = change(store.get(REMINDING, who) or Reminding(done_until=now))
        if row.email or row.browsers:
            store.put(REMINDING, who, row)
        else:
            store.delete(REMINDING, who)
