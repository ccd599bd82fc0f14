"""Events that are committed together with the change that they announce, and published after."""

from collections.abc import Callable, Iterable

from moodwave.events import Event, decode, encode
from moodwave.storage import feed
from moodwave.storage.schema import outbox
from moodwave.storage.store import Store

_AT_ONCE = 200


def post(store: Store, events: Iterable[Event]) -> None:
    """Those that are for consumers go into the feed too."""
    events = list(events)
    feed.append(store, events)
    for event in events:
        sealed = store.vault.seal(encode(event), [event.participant])
        store.database.execute(outbox.insert().values(sealed=sealed))


def relay(store: Store, publish: Callable[[list[Event]], None]) -> None:
    """Publish what waits, in order. After a crash, or beside another relay, some go twice."""
    while rows := store.database.rows(outbox.select().order_by(outbox.c.id).limit(_AT_ONCE)):
        publish([decode(body) for row in rows if (body := store.vault.open(row.sealed))])
        for row in rows:  # SQLite uses an id again once its row has gone
            store.database.execute(outbox.delete().filter_by(id=row.id, sealed=row.sealed))
