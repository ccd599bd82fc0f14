"""One folder of Parquet files: one event type, one site, one day. Writers hold its lease.

A repeat has the time of its original, so only the files that overlap new rows are searched for
their ids.
"""

import json
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from moodwave.archive.file_names import (
    OWNER_COLUMNS,
    bytes_in_memory,
    may_hold,
    name_for,
    span_in,
    span_of,
)
from moodwave.archive.files import Files
from moodwave.archive.lease import Lease

_TINY_BYTES = 128 * 1024
_SMALL_BYTES = 1 * 2**20
_MOST_SMALL_FILES = 8
_MOST_MERGED_BYTES = 2 * _SMALL_BYTES
"""Room for any two small files. A merge is held in memory."""
_JOURNAL = "_replacing.json"


class Partition:
    def __init__(self, files: Files, path: str) -> None:
        self._files, self.path = files, path

    def add(self, table: Any) -> None:
        """Store the rows that are not here yet, merging small files on the way."""
        sizes = self._settled_sizes()
        first, last = span_in(table)
        merged = _worth_merging({name: _weight(name, size) for name, size in sizes.items()})
        whole = cache(self._read)  # on S3 each reading is a request
        known = [
            (whole(name) if name in merged else self._read(name, ["id"]))["id"]
            for name in sizes
            if span_of(name)[0] <= last and first <= span_of(name)[1]
        ]
        if known:
            ids = pa.chunked_array(
                [chunk for column in known for chunk in column.chunks], pa.string()
            )
            repeats = pc.is_in(table["id"], ids)
            if pc.any(repeats).as_py():
                table = table.filter(pc.invert(repeats))
        if table.num_rows:
            parts = [*map(whole, merged), table]
            self._replace(merged, _distinct(pa.concat_tables(parts, promote_options="permissive")))

    def tables(self, columns: Sequence[str] | None, only: Mapping[str, str]) -> Iterator[Any]:
        """The rows, a file at a time in order of time, each once even while a writer merges."""
        done: set[str] = set()
        seen: set[str] = set()
        while names := sorted(set(self._sizes()) - done, key=lambda name: (span_of(name), name)):
            for name in names:
                done.add(name)
                if not all(may_hold(name, [only[key]]) for key in OWNER_COLUMNS if key in only):
                    continue
                try:
                    wanted = _matching(self._read(name, list(only)), only) if only else None
                    if wanted is not None and not pc.any(wanted).as_py():
                        continue
                    table = self._read(name, columns and list(dict.fromkeys(["id", *columns])))
                except FileNotFoundError:
                    continue
                table = table if wanted is None else table.filter(wanted)
                ids = table["id"].to_pylist()
                yield table.filter(pa.array([row_id not in seen for row_id in ids], pa.bool_()))
                seen.update(ids)

    def remove(
        self,
        lease: Lease,
        columns: Sequence[str] | None,
        unwanted: Callable[[Any], list[bool]],
        owners: Collection[str] | None = None,
    ) -> int:
        """Delete the rows that `unwanted` marks in a table of those columns, and count them.

        Given `owners`, it is asked only about files that may hold one of them.
        """
        removed, done = 0, set[str | None]()
        while names := [
            name
            for name in self._settled_sizes()
            if name not in done and (owners is None or may_hold(name, owners))
        ]:
            for name in names:
                done.add(name)
                if any(marks := unwanted(self._read(name, columns))):
                    rest = self._read(name).filter(pc.invert(pa.array(marks)))
                    done.add(self._replace([name], rest))
                    removed += sum(marks)
                if lease.give_way():
                    break
            else:
                break
        return removed

    def paths(self) -> tuple[list[str], list[str]]:
        """The files that a writer may yet merge, and the others."""
        sizes = {f"{self.path}/{name}": size for name, size in self._settled_sizes().items()}
        small = [path for path, size in sizes.items() if size < _SMALL_BYTES]
        return small, sorted(sizes.keys() - small)

    def _read(self, name: str, columns: Sequence[str] | None = None) -> Any:
        with self._files.open(f"{self.path}/{name}") as file:
            return pq.ParquetFile(file).read(columns, use_threads=False)

    def _replace(self, old: list[str], table: Any) -> str | None:
        """Swap files for one. The journal lets the next writer finish the swap after a crash."""
        name = name_for(table) if table.num_rows else None
        if name:
            if old:
                self._files.write(f"{self.path}/{_JOURNAL}", json.dumps([name, *old]).encode())
            self._files.write(f"{self.path}/{name}", as_parquet(table))
        for spent in [*old, _JOURNAL] if old and name else old:
            self._files.delete(f"{self.path}/{spent}")
        return name

    def _sizes(self) -> dict[str, int]:
        return {
            n: size for n, size in self._files.sizes(self.path).items() if n.endswith(".parquet")
        }

    def _settled_sizes(self) -> dict[str, int]:
        """The files, after clearing up what a crashed writer left."""
        sizes = self._files.sizes(self.path)
        leftovers = [name for name in sizes if name.endswith(".partial")]
        if _JOURNAL in sizes:
            with self._files.open(f"{self.path}/{_JOURNAL}") as file:
                new, *old = json.loads(file.read())
            leftovers += [name for name in old if new in sizes and name in sizes] + [_JOURNAL]
        for name in leftovers:
            self._files.delete(f"{self.path}/{name}")
        return {
            n: size for n, size in sizes.items() if n.endswith(".parquet") and n not in leftovers
        }


def as_parquet(table: Any) -> Any:
    content = pa.BufferOutputStream()
    pq.write_table(
        table,
        content,
        compression="zstd",
        compression_level=-1,  # samples barely shrink, so trying harder only costs time
        use_dictionary=False,
        write_statistics=["time", "participant", "device"],
    )
    return content.getvalue()


def _weight(name: str, stored_bytes: int) -> int:
    """A file's size, crediting compression with at most half: a flat lead shrinks to nothing."""
    return max(stored_bytes, bytes_in_memory(name) // 2)


def _worth_merging(sizes: dict[str, int]) -> list[str]:
    small = sorted((name for name in sizes if sizes[name] < _SMALL_BYTES), key=sizes.__getitem__)
    if len(small) < _MOST_SMALL_FILES:
        return [name for name in small if sizes[name] < _TINY_BYTES]
    totals = np.cumsum([sizes[name] for name in small])
    return small[: int(np.searchsorted(totals, _MOST_MERGED_BYTES, "right"))]


def _matching(table: Any, values: Mapping[str, str]) -> Any:
    return reduce(pc.and_, [pc.equal(table[name], value) for name, value in values.items()])


def _distinct(table: Any) -> Any:
    ids = table["id"].combine_chunks()
    unique = pc.unique(ids)
    return table if len(unique) == len(ids) else table.take(pc.index_in(unique, ids))
