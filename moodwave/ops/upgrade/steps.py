"""The upgrade from start to finish. Each step can be taken again if its transaction was lost."""

import logging
from collections.abc import Iterator
from functools import partial
from typing import Any

from moodwave.archive import open_archive
from moodwave.errors import MoodwaveError
from moodwave.events import Refusal, event_types, topics
from moodwave.events.corrections import Correction
from moodwave.ops.upgrade import archived, dead_letters, evidence, progress, set_up, states, tables
from moodwave.ops.upgrade.migration import Migration
from moodwave.ops.upgrade.progress import Step
from moodwave.ops.upgrade.release_1 import RULES_KEY, STATE_PREFIX, TABLE_PREFIX, Tables
from moodwave.ops.upgrade.uploads import attribute_site
from moodwave.storage import audit, feed, feed_sessions
from moodwave.storage.database import batches
from moodwave.storage.feed_sessions import GATEWAY, FeedSession
from moodwave.storage.redis_files import rewrite_files
from moodwave.streaming.bus import Bus
from moodwave.streaming.redis_bus import RedisBus
from moodwave.streaming.stage import Context

log = logging.getLogger(__name__)


def check_archive(context: Context, redis: Any) -> None:
    """Not every service has the archive mounted, and one without would attribute nothing."""
    old = Tables(redis)
    has_data = old.groups("view-recordings") or old.groups("view-reports")
    if has_data and old.groups("archive-leases") and not open_archive(context).types():
        raise MoodwaveError(
            "the upgrade from release 1 needs the archive, and there is none here: run `moodwave "
            "prepare database` with MOODWAVE_DATA_DIR or MOODWAVE_ARCHIVE_URL as the archive "
            "service has it"
        )


def run(context: Context, redis: Any, bus: Bus) -> None:
    migration = Migration(context, redis, bus)
    log.warning("moving release 1's data into the record; if this is cut off, it goes on later")
    for number, phase in enumerate(_PHASES):
        if progress.reached(migration.database) < str(number + 1):
            progress.take(
                migration.database, ((f"{number} {name}", do) for name, do in phase(migration))
            )
    progress.take(migration.database, [(progress.COPIED, partial(_note_in_audit, migration))])
    progress.take(migration.database, [(progress.FINISHED, partial(_clear_redis, migration))])


def _set_up(migration: Migration) -> Iterator[Step]:
    yield "set-up", partial(set_up.move_set_up, migration)


def _bus(migration: Migration) -> Iterator[Step]:
    for topic in set(topics()) - {Correction.topic}:
        yield topic, partial(archived.archive_topic, migration, topic)


def _attributions(migration: Migration) -> Iterator[Step]:
    for site in migration.registry.sites():
        yield f"at {site.id}", partial(attribute_site, migration, site.id)
    yield "erased", partial(set_up.bar_erased_names, migration)


def _archive(migration: Migration) -> Iterator[Step]:
    kinds = [kind for kind in event_types() if kind.topic not in ("command", Refusal.topic)]
    for run in ("", *migration.archive.runs()):
        archive = migration.archive.of_run(run) if run else migration.archive
        for kind in kinds:
            for site in {site for site, _ in archive.days(kind.type_name())}:
                name = f"{run}/{kind.type_name()}/{site}"
                yield name, partial(archived.label_rows, migration, archive, kind, site)


def _tables(migration: Migration) -> Iterator[Step]:
    for table, group in migration.old.hashes:
        yield f"{table}:{group!a}", partial(tables.move_group, migration, table, group)


def _states(migration: Migration) -> Iterator[Step]:
    for name in states.state_names(migration):
        yield ascii(name), partial(states.move_state, migration, name)


def _expired_evidence(migration: Migration) -> Iterator[Step]:
    for (site, day), participants in evidence.expired_days(migration).items():
        yield f"{site}/{day}", partial(evidence.gather_again, migration, site, day, participants)


def _dead_letters(migration: Migration) -> Iterator[Step]:
    letters = dead_letters.DeadLetters(migration)
    for site, day in migration.archive.days(Refusal.type_name()):
        yield f"{site!a}/{day}", partial(letters.move_day, site, day)


def _feed(migration: Migration) -> Iterator[Step]:
    """Release 1 has published all that is in the feed so far."""
    sent = FeedSession(GATEWAY, position=feed.end(migration.database).position)
    yield "sent", partial(feed_sessions.put, migration.database, sent)


_PHASES = (
    *(_set_up, _bus, _attributions, _archive),
    *(_tables, _states, _expired_evidence, _dead_letters, _feed),
)


def _note_in_audit(migration: Migration) -> None:
    audit.record(migration.store, audit.PLATFORM, "installation.upgrade", "release 1")
    migration.database.changed()


def _clear_redis(migration: Migration) -> None:
    """No service of this release has started yet, so every state in Redis is release 1's."""
    dead_letters.clear_topic(migration)
    for prefix in (TABLE_PREFIX, STATE_PREFIX):
        for names in batches(migration.redis.scan_iter(prefix + "*", count=5000)):
            migration.redis.delete(*names)
    migration.redis.delete(RULES_KEY)
    for server in {
        migration.redis,
        migration.bus.redis if isinstance(migration.bus, RedisBus) else migration.redis,
    }:
        if not rewrite_files(server):
            log.warning("Redis would not rewrite its files, which still hold release 1's data")
