"""The archive's layout: `v1/{event type}/site={site}/day={local day}/*.parquet`."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import pyarrow as pa

from moodwave.archive.columns import ATTRIBUTION_COLUMNS, has_id_in, marks_of, to_table
from moodwave.archive.files import Files, open_files
from moodwave.archive.lease import Lease, leased
from moodwave.archive.partition import Partition
from moodwave.errors import MoodwaveError
from moodwave.events import Event, event_types
from moodwave.events.attribution import attribution_of
from moodwave.storage import jobs
from moodwave.storage.exclusions import Exclusions
from moodwave.storage.locks import lock_at
from moodwave.streaming import Context
from moodwave.trial.attribution import RETIRED
from moodwave.trial.entities import check_name

FORMAT = 1
REPROCESSED = "reprocessed"
AFTER_LOCK = "_after-lock"
"""A folder beside `v1`. No run can have this name."""


@dataclass(frozen=True)
class Selection:
    """Part of a trial. Days are the sites' local days, and both ends are included."""

    sites: Sequence[str] | None = None
    participant: str | None = None
    first_day: date | None = None
    last_day: date | None = None

    def covers(self, site: str, day: date) -> bool:
        in_time = (self.first_day or day) <= day <= (self.last_day or day)
        return in_time and (self.sites is None or site in self.sites)


EVERYTHING = Selection()


class Archive:
    """The live results, or those of one reprocessing `run`."""

    def __init__(self, files: Files, context: Context, run: str | None = None) -> None:
        self.files, self.context = files, context
        self._base = f"{run}/" if run == AFTER_LOCK else f"{REPROCESSED}/{run}/" if run else ""
        self._root = f"{self._base}v{FORMAT}"
        versions = [name[1:] for name in files.folders(self._base) if name.startswith("v")]
        if any(version.isdigit() and int(version) > FORMAT for version in versions):
            raise MoodwaveError("the archive was written by a later release: run that one")

    def runs(self) -> list[str]:
        return self.files.folders(REPROCESSED)

    def of_run(self, run: str) -> "Archive":
        check_name("run", run)
        return Archive(self.files, self.context, run)

    def live(self) -> "Archive":
        """The live archive, which alone has what was uploaded."""
        return Archive(self.files, self.context) if self._base else self

    def after_lock(self) -> "Archive":
        """Where the events of a locked study wait, until it is unlocked."""
        return Archive(self.files, self.context, AFTER_LOCK)

    def types(self) -> list[str]:
        return self.files.folders(self._root)

    def write(self, events: Iterable[Event]) -> None:
        """Store events durably. Storing one again changes nothing."""
        registry = self.context.registry
        grouped: dict[tuple[type[Event], str], list[Event]] = defaultdict(list)
        for event in events:
            grouped[type(event), event.site].append(event)
        for (kind, site), of_series in grouped.items():
            if not self._write_series(self._series(kind.type_name(), site), site, of_series):
                self.after_lock().write(of_series)
                registry.refresh()
                if not self._is_closed(site):  # unlocked meanwhile, and its job may have run
                    jobs.request(registry.database, jobs.UNLOCKING, site)

    def wait_for_writers(self, site: str) -> None:
        """Whoever writes after this has seen the record as it is now."""
        for kind in event_types():
            with leased(self.context.store, self._series(kind.type_name(), site)) as lease:
                lease.hold()

    def take_in_late_rows(self, site: str) -> None:
        """Move here what came while the site's study was locked."""
        late = self.after_lock()
        for type_name in late.types():
            series = self._series(type_name, site)
            for day, part, late_lease in late.leased_partitions(type_name, Selection([site])):
                copied: set[str] = set()
                for table in part.tables(None, {}):
                    with leased(self.context.store, series) as lease:
                        lease.hold()
                        self.context.registry.refresh()
                        if self._is_closed(site):
                            return
                        if table.num_rows:
                            Partition(self.files, f"{series}/day={day}").add(table)
                    copied.update(table["id"].to_pylist())
                late_lease.hold()
                part.remove(late_lease, ["id"], partial(has_id_in, copied))

    def read(
        self,
        type_name: str,
        selection: Selection = EVERYTHING,
        columns: Sequence[str] | None = None,
        only: Mapping[str, str] | None = None,
        set_aside: bool = False,
    ) -> Iterator[Any]:
        """Arrow tables for the selected sites and days, each with `site` and `day` columns.

        `only` keeps the rows whose columns have these values. Data that is held, discarded,
        being moved or being erased is left out, unless `set_aside` asks for it.
        """
        excluded = Exclusions(self.context.registry)
        hides = not set_aside and bool(excluded.set_aside or excluded.withdrawn)
        if hides and columns:
            columns = list(dict.fromkeys([*columns, *ATTRIBUTION_COLUMNS, "participant"]))
        for site, day, partition in self._partitions(type_name, selection):
            for table in partition.tables(columns, only or {}):
                if hides:
                    hidden = marks_of(table, excluded.withdrawn, excluded.set_aside)
                    table = table.filter(pa.array([not mark for mark in hidden], pa.bool_()))
                for name, value in (("site", site), ("day", day)):
                    if name not in table.column_names:
                        table = table.append_column(name, pa.repeat(value, table.num_rows))
                yield table

    def days(self, type_name: str, selection: Selection = EVERYTHING) -> set[tuple[str, date]]:
        """The sites and days that hold events of a type."""
        return {(site, day) for site, day, _ in self._partitions(type_name, selection)}

    def remove(self, selection: Selection, unwanted: Callable[[dict[str, Any]], bool]) -> int:
        """Delete the rows that `unwanted` picks by participant, device, recording and time."""
        columns = ["participant", "device", "recording", "time"]
        return sum(
            partition.remove(lease, columns, lambda table: list(map(unwanted, table.to_pylist())))
            for type_name in self.types()
            for _, partition, lease in self.leased_partitions(type_name, selection)
        )

    def leased_partitions(
        self, type_name: str, selection: Selection
    ) -> Iterator[tuple[date, Partition, Lease]]:
        """Each selected day of each site, for rewriting, after any write that is under way."""
        for site in self._sites(type_name) if selection.sites is None else selection.sites:
            with leased(self.context.store, self._series(type_name, site)) as lease:
                lease.hold()
                for _, day, partition in self._partitions(
                    type_name, replace(selection, sites=[site])
                ):
                    lease.give_way()
                    yield day, partition, lease

    def _write_series(self, series: str, site: str, events: list[Event]) -> bool:
        """False if the site's study is locked."""
        registry = self.context.registry
        with leased(self.context.store, series) as lease:
            lease.hold()
            registry.refresh()  # a job that changes the archive holds this lease too
            if self._is_closed(site):
                return False
            zone, days = registry.time_zone(site), defaultdict(list)
            for event in events:
                days[event.time.astimezone(zone).date()].append(event)
            for day, rows in days.items():
                lease.hold()
                self._add(Partition(self.files, f"{series}/day={day}"), rows)
                self.context.note_progress()
        return True

    def _is_closed(self, site: str) -> bool:
        lock = None if self._base else lock_at(self.context.registry, site)
        return lock is not None and lock.archive_closed

    def _add(self, partition: Partition, events: list[Event]) -> None:
        excluded = Exclusions(self.context.registry)
        if wanted := [event for event in events if excluded.belongs_in_archive(event)]:
            partition.add(to_table(wanted))
        self.context.registry.refresh()  # a move that began meanwhile may have missed these
        excluded = Exclusions(self.context.registry)
        for late in {attribution_of(e) for e in wanted if excluded.status_of(e) in RETIRED}:
            jobs.request(self.context.store.database, jobs.REATTRIBUTION, late or "")

    def _series(self, type_name: str, site: str) -> str:
        return f"{self._root}/{type_name}/site={quote(site[:64], safe='')}"

    def _sites(self, type_name: str) -> list[str]:
        folders = self.files.folders(f"{self._root}/{type_name}")
        return [unquote(folder.removeprefix("site=")) for folder in folders]

    def _partitions(
        self, type_name: str, selection: Selection
    ) -> Iterator[tuple[str, date, Partition]]:
        for site in self._sites(type_name):
            series, wanted = self._series(type_name, site), selection.sites
            for folder in self.files.folders(series) if wanted is None or site in wanted else ():
                day = date.fromisoformat(folder.removeprefix("day="))
                if selection.covers(site, day):
                    yield site, day, Partition(self.files, f"{series}/{folder}")


def open_archive(context: Context) -> Archive:
    """The archive at `MOODWAVE_ARCHIVE_URL`, or else in the data folder."""
    return Archive(open_files(archive_location(context.options, context.data_dir)), context)


def archive_location(options: Mapping[str, str], data_dir: Path) -> str:
    """A folder, or `s3://bucket/prefix?region=...&endpoint_override=host:port` with the usual
    `AWS_*` credentials. Without it, `archive/` in the data folder.
    """
    return options.get("archive_url") or str(data_dir / "archive")
