"""The archive's layout: `v1/{event type}/site={site}/day={local day}/*.parquet`."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any
from urllib.parse import quote, unquote

import pyarrow as pa
from msgspec import Struct

from moodwave.archive.columns import to_table
from moodwave.archive.files import Files
from moodwave.archive.lease import leased
from moodwave.archive.partition import Partition
from moodwave.errors import MoodwaveError
from moodwave.events import Event
from moodwave.storage.withdrawal import Withdrawals
from moodwave.streaming import Context
from moodwave.trial.entities import check_name

FORMAT = 1
REPROCESSED = "reprocessed"


class _Options(Struct):
    url: str | None = None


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
        self._base = f"{REPROCESSED}/{run}/" if run else ""
        self._root = f"{self._base}v{FORMAT}"
        versions = [name[1:] for name in files.folders(self._base) if name.startswith("v")]
        if any(each.isdigit() and int(each) > FORMAT for each in versions):
            raise MoodwaveError("the archive was written by a later release: run that one")

    def runs(self) -> list[str]:
        return self.files.folders(REPROCESSED)

    def of_run(self, run: str) -> "Archive":
        check_name("run", run)
        return Archive(self.files, self.context, run)

    def types(self) -> list[str]:
        return self.files.folders(self._root)

    def write(self, events: Iterable[Event]) -> None:
        """Store events durably. Storing one again changes nothing."""
        registry = self.context.registry
        grouped: dict[tuple[type[Event], str], list[Event]] = defaultdict(list)
        for event in events:
            grouped[type(event), event.site].append(event)
        for (kind, site), of_series in grouped.items():
            zone, days = registry.time_zone(site), defaultdict(list)
            for event in of_series:
                days[event.time.astimezone(zone).date()].append(event)
            series = f"{self._root}/{kind.type_name()}/site={quote(site[:64], safe='')}"
            with leased(self.context.store, series) as lease:
                for day, rows in days.items():
                    lease.hold()
                    withdrawn = Withdrawals(registry)
                    if wanted := [row for row in rows if row not in withdrawn]:
                        Partition(self.files, f"{series}/day={day}").add(to_table(wanted))

    def read(
        self,
        type_name: str,
        selection: Selection = EVERYTHING,
        columns: Sequence[str] | None = None,
        only: Mapping[str, str] | None = None,
    ) -> Iterator[Any]:
        """Arrow tables for the selected sites and days, each with `site` and `day` columns.

        `only` keeps the rows whose columns have these values.
        """
        for site, day, partition in self._partitions(type_name, selection):
            for table in partition.tables(columns, only or {}):
                for name, value in (("site", site), ("day", day)):
                    if name not in table.column_names:
                        table = table.append_column(name, pa.repeat(value, table.num_rows))
                yield table

    def days(self, type_name: str, selection: Selection = EVERYTHING) -> set[tuple[str, date]]:
        """The sites and days that hold events of a type."""
        return {(site, day) for site, day, _ in self._partitions(type_name, selection)}

    def remove(self, selection: Selection, unwanted: Callable[[dict[str, Any]], bool]) -> int:
        """Delete the rows that `unwanted` picks by participant, device, recording and time."""
        removed = 0
        for type_name in self.types():
            for _, _, partition in self._partitions(type_name, selection):
                with leased(self.context.store, partition.path.rpartition("/")[0]) as lease:
                    lease.hold()
                    removed += partition.remove(
                        ["participant", "device", "recording", "time"], unwanted
                    )
        return removed

    def _partitions(
        self, type_name: str, selection: Selection
    ) -> Iterator[tuple[str, date, Partition]]:
        base = f"{self._root}/{type_name}"
        for site_folder in self.files.folders(base):
            site = unquote(site_folder.removeprefix("site="))
            for day_folder in self.files.folders(f"{base}/{site_folder}"):
                day = date.fromisoformat(day_folder.removeprefix("day="))
                if selection.covers(site, day):
                    yield site, day, Partition(self.files, f"{base}/{site_folder}/{day_folder}")


def open_archive(context: Context) -> Archive:
    """The archive at `MOODWAVE_ARCHIVE_URL`, or else in the data folder."""
    url = context.options_for("archive", _Options).url
    return Archive(Files(url or str(context.data_dir / "archive")), context)
