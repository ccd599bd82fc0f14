"""What every step of the upgrade works with."""

from datetime import datetime, timedelta
from functools import cache, cached_property
from typing import Any

from moodwave.archive import open_archive
from moodwave.ops.upgrade import release_1
from moodwave.ops.upgrade.labels import Labels
from moodwave.streaming.bus import Bus
from moodwave.streaming.stage import Context


class Migration:
    def __init__(self, context: Context, redis: Any, bus: Bus) -> None:
        self.store, self.registry = context.store, context.registry
        self.database = self.store.database
        self.redis, self.bus, self.archive = redis, bus, open_archive(context)
        self.old = release_1.Tables(redis)
        self.custody = cache(self.registry.custody)
        """Only for the steps after the set-up."""

    @cached_property
    def labels(self) -> Labels:
        """Only for the steps after the attributions."""
        return Labels(self.database)

    @cached_property
    def reviewed_as(self) -> dict[str, str]:
        """Today's key for each recording that waits for a coordinator."""
        keys = {}
        for review in self.old.all_rows("identity-reviews", release_1.Review):
            key, end = f"{review.device}/{review.recording}", timedelta(seconds=review.duration_s)
            keys[key] = self.labels.key_of(key, "eeg", review.start + end)
        return keys

    @cached_property
    def withdrawn(self) -> dict[str, datetime]:
        return self.old.rows("withdrawn", datetime)

    @cached_property
    def erased_uses(self) -> list[release_1.ErasedUse]:
        return self.old.all_rows("erased-uses", release_1.ErasedUse)

    def is_erased(self, participant: str | None, device: str | None, recording: str | None) -> bool:
        """A name alone never erases what is known to be someone else's."""
        if participant is not None:
            return participant in self.withdrawn
        return (device, recording) in self._erased_names

    @cached_property
    def _erased_names(self) -> set[tuple[str, str]]:
        return {(use.device, use.recording) for use in self.erased_uses if use.recording}
