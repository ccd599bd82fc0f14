"""What a Parquet file's name says of its rows, so that most files need not be opened.

A name is `{first ms}-{last ms}-{random}.{owners}_{bytes in memory}.parquet`. `owners` is a 256-bit
Bloom filter of the file's participants and devices, in hex. It and the size may be absent.
"""

import secrets
from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b
from typing import Any

import pyarrow.compute as pc

OWNER_COLUMNS = ("participant", "device")


def name_for(table: Any) -> str:
    columns = [table[name] for name in OWNER_COLUMNS]
    if "candidates" in table.column_names:
        columns.append(pc.list_flatten(table["candidates"]))
    owners = 0
    for column in columns:
        for owner in filter(None, pc.unique(column).to_pylist()):
            owners |= _bits_of(owner)
    first, last = span_in(table)
    return f"{first}-{last}-{secrets.token_hex(4)}.{owners:x}_{table.nbytes}.parquet"


def may_hold(name: str, owners: Iterable[str]) -> bool:
    """False only if the file has no row of any of these participants and devices."""
    in_hex = name.removesuffix(".parquet").partition("_")[0].partition(".")[2]
    found = int(in_hex, 16) if in_hex else -1
    return any(bits & found == bits for bits in map(_bits_of, owners))


def bytes_in_memory(name: str) -> int:
    size = name.removesuffix(".parquet").partition("_")[2]
    return int(size) if size.isdecimal() else 0


def span_in(table: Any) -> tuple[int, int]:
    ends = pc.min_max(table["time"])
    return max(0, ends["min"].value // 1000), max(0, ends["max"].value // 1000)


def span_of(name: str) -> tuple[int, int]:
    first, last, _ = name.split("-")
    return int(first), int(last)


@lru_cache(maxsize=8192)
def _bits_of(owner: str) -> int:
    first, second = blake2b(owner.encode(errors="replace"), digest_size=2).digest()
    return 1 << first | 1 << second
