"""Files what was refused and never replayed. Release 1 listed only what was still on the bus."""

from contextlib import closing, suppress
from datetime import date, datetime, timedelta
from functools import cached_property, lru_cache

from msgspec import UNSET
from msgspec.structs import replace

from moodwave.archive import Selection
from moodwave.archive.columns import to_events
from moodwave.events import Chunk, Refusal, RefusedError, decode, decode_as
from moodwave.events.attribution import attribution_of, recording_of
from moodwave.mqtt import topics
from moodwave.ops.admission import SERVICE, refusal_candidates
from moodwave.ops.safety import raise_alert
from moodwave.ops.upgrade.migration import Migration
from moodwave.storage.refusals import file_refusals
from moodwave.streaming.redis_bus import RedisBus
from moodwave.trial.attribution import Attribution
from moodwave.trial.custody import ERASED
from moodwave.trial.safety import positive_answer
from moodwave.trial.uploads import read_upload, stamp

_DAY = timedelta(days=1)


class DeadLetters:
    def __init__(self, migration: Migration) -> None:
        self._migration = migration
        self._archived = lru_cache(maxsize=64)(self._read_archived)

    def move_day(self, site: str, day: date) -> None:
        archive, one_day = self._migration.archive, Selection([site], None, day, day)
        erased = set()
        for table in archive.read(Refusal.type_name(), one_day, set_aside=True):
            letters = list(to_events(Refusal, table))
            sources = [self._find_owners(letter) for letter in letters]
            erased |= {letter.id for letter in letters if ERASED in letter.candidates}
            for letter, source in zip(letters, sources, strict=True):
                if letter.id in erased:
                    continue
                is_held = source is not None and source.status != "active"
                if not is_held and self._waits(letter):
                    file_refusals(self._migration.store, [letter])
                    self._alert_for(letter)
        if erased:
            for _, partition, lease in archive.leased_partitions(Refusal.type_name(), one_day):
                partition.remove(
                    lease, ["id"], lambda t: [i in erased for i in t["id"].to_pylist()]
                )

    def _alert_for(self, letter: Refusal) -> None:
        """Release 1 told nobody of a positive item 9 in a report that it refused."""
        if letter.service == SERVICE and (answer := positive_answer(letter.payload)):
            registry = self._migration.registry
            raise_alert(registry, letter.site, letter.device, answer, letter.time, None, True)

    def _find_owners(self, letter: Refusal) -> Attribution | None:
        """Fill in whose it may be. For a stage's, return the recording that it is part of."""
        migration, source = self._migration, None
        if letter.participant in migration.withdrawn:
            letter.candidates = (ERASED,)
        elif letter.service == SERVICE:
            names = refusal_candidates(
                migration.registry, letter.device or "", letter.payload, letter.time
            )
            letter.candidates, letter.participant = names, names[0] if len(names) == 1 else None
        else:
            with suppress(RefusedError):
                event = decode(letter.payload)
                name, type_name = recording_of(event) or "", event.type_name()
                device = getattr(event, "recorded_by", None) or event.device
                if isinstance(event, Chunk):
                    source = migration.labels.upload(device, name, type_name, event.start)
                source = source or migration.labels.source(device, name, type_name, event.time)
                letter.attribution_id = source.id if source else attribution_of(event) or UNSET
                if source and not letter.participant:
                    letter.candidates = source.possible_owners
                elif migration.is_erased(event.participant, device, name):
                    letter.candidates = (ERASED,)
        return source

    def _waits(self, letter: Refusal) -> bool:
        if letter.service == SERVICE and letter.device is None:
            return False  # it only said that an upload was not kept
        refused_at, replayed_at = self._on_the_bus.get(letter.id), self._replayed.get(letter.id)
        if refused_at is not None:
            return replayed_at is None or refused_at >= replayed_at.timestamp() - 0.001
        return replayed_at is None and not self._came_through(letter)

    def _came_through(self, letter: Refusal) -> bool:
        """Release 1 forgot a replay after two weeks, but the archive then has the upload."""
        if letter.service != SERVICE:
            return False
        site, device, kind = topics.parse_up(letter.source)
        try:
            upload = read_upload(kind, letter.payload)
            upload.validate()
            archived = self._archived(upload.type_name(), site, device, upload.time.date())
        except (RefusedError, OverflowError):
            return False
        holders = {spell.participant for spell in self._migration.custody(device).assignments}
        return any(
            stamp(replace(upload, site=site, device=device, participant=who), letter.time).id
            in archived
            for who in (None, *holders)
        )

    def _read_archived(self, type_name: str, site: str, device: str, day: date) -> set[str]:
        around, only = Selection([site], None, day - _DAY, day + _DAY), {"device": device}
        tables = self._migration.archive.read(type_name, around, ["id"], only, set_aside=True)
        return {event_id for table in tables for event_id in table["id"].to_pylist()}

    @cached_property
    def _replayed(self) -> dict[str, datetime]:
        return self._migration.old.rows("dead-letters-replayed", datetime)

    @cached_property
    def _on_the_bus(self) -> dict[str, float]:
        """When each was last refused."""
        found = {}
        for message in self._migration.bus.history(Refusal.topic):
            with suppress(RefusedError):
                found[decode_as(message.payload, Refusal).id] = message.published_at
        return found


def clear_topic(migration: Migration) -> None:
    """Or the views service, which now files refusals, would bring back the replayed ones."""
    if isinstance(migration.bus, RedisBus):
        migration.bus.delete(Refusal.topic, lambda _: True)
        return
    with closing(migration.bus.subscribe("views", [Refusal.topic])) as subscription:
        while migration.bus.lag("views", [Refusal.topic]):
            subscription.poll(0.5)
            subscription.commit()
