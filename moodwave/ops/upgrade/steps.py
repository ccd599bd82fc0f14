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
from moodwave.ops.upgrade.installation import Installation
from moodwave.ops.upgrade.progress import Step
from moodwave.ops.upgrade.release_1 import RULES_KEY, STATE_PREFIX, TABLE_PREFIX, Tables
from moodwave.ops.upgrade.uploads import attribute_site
from moodwave.storage import audit
from moodwave.storage.database import batches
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
    at = Installation(context, redis, bus)
    log.warning("moving release 1's data into the record; if this is cut off, it goes on later")
    for number, phase in enumerate(_PHASES):
        if progress.reached(at.database) < str(number + 1):
            progress.take(at.database, ((f"{number} {name}", do) for name, do in phase(at)))
    progress.take(at.database, [(progress.COPIED, partial(_note_in_audit, at))])
    progress.take(at.database, [(progress.FINISHED, partial(_clear_redis, at))])


def _set_up(at: Installation) -> Iterator[Step]:
    yield "set-up", partial(set_up.move_set_up, at)


def _bus(at: Installation) -> Iterator[Step]:
    for topic in set(topics()) - {Correction.topic}:
        yield topic, partial(archived.archive_topic, at, topic)


def _attributions(at: Installation) -> Iterator[Step]:
    for site in at.registry.sites():
        yield f"at {site.id}", partial(attribute_site, at, site.id)
    yield "erased", partial(set_up.bar_erased_names, at)


def _archive(at: Installation) -> Iterator[Step]:
    kinds = [kind for kind in event_types() if kind.topic not in ("command", Refusal.topic)]
    for run in ("", *at.archive.runs()):
        archive = at.archive.of_run(run) if run else at.archive
        for kind in kinds:
            for site in {site for site, _ in archive.days(kind.type_name())}:
                name = f"{run}/{kind.type_name()}/{site}"
                yield name, partial(archived.label_rows, at, archive, kind, site)


def _tables(at: Installation) -> Iterator[Step]:
    for table, group in at.old.hashes:
        yield f"{table}:{group!a}", partial(tables.move_group, at, table, group)


def _states(at: Installation) -> Iterator[Step]:
    for name in states.state_names(at):
        yield ascii(name), partial(states.move_state, at, name)


def _expired_evidence(at: Installation) -> Iterator[Step]:
    for (site, day), participants in evidence.expired_days(at).items():
        yield f"{site}/{day}", partial(evidence.gather_again, at, site, day, participants)


def _dead_letters(at: Installation) -> Iterator[Step]:
    letters = dead_letters.DeadLetters(at)
    for site, day in at.archive.days(Refusal.type_name()):
        yield f"{site!a}/{day}", partial(letters.move_day, site, day)


_PHASES = (
    *(_set_up, _bus, _attributions, _archive),
    *(_tables, _states, _expired_evidence, _dead_letters),
)


def _note_in_audit(at: Installation) -> None:
    audit.record(at.store, audit.PLATFORM, "installation.upgrade", "release 1")
    at.database.changed()


def _clear_redis(at: Installation) -> None:
    """No service of this release has started yet, so every state in Redis is release 1's."""
    dead_letters.clear_topic(at)
    for prefix in (TABLE_PREFIX, STATE_PREFIX):
        for names in batches(at.redis.scan_iter(prefix + "*", count=5000)):
            at.redis.delete(*names)
    at.redis.delete(RULES_KEY)
    for server in {at.redis, at.bus.redis if isinstance(at.bus, RedisBus) else at.redis}:
        if not rewrite_files(server):
            log.warning("Redis would not rewrite its files, which still hold release 1's data")
