"""Reads a logger's blocks of acceleration through actfast, a piece of the file at a time.

Given a whole file, actfast holds all of it: over 1 GB for a week at 100 Hz.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from moodwave.errors import MoodwaveError
from moodwave.formats.clock.runs import Runs, counted
from moodwave.formats.clock.timeline import timeline_of
from moodwave.formats.libraries import Library
from moodwave.formats.limits import check_rate
from moodwave.formats.scale import rescaled, warned
from moodwave.formats.source import ScratchRows, SourceFile
from moodwave.formats.stream import Fetch, Samples, Stream

EXTRA = "wearables"
AXES = ("X", "Y", "Z")
PIECE_BYTES = 2**21
_MOST_STEP_ERROR = 0.25
"""Blocks follow on if they are this close to the spacing that the logger was set to."""


class LoggerFile(NamedTuple):
    format: str
    source: SourceFile
    piece: Callable[[int], tuple[bytes, int]]
    """A small file of the sound blocks that start in `PIECE_BYTES` from an offset, or nothing
    if there are none; and how many blocks start there, sound or not."""
    block_samples: int
    nominal_hz: float
    zone: tzinfo | None = None


def logged_stream(file: LoggerFile) -> Stream:
    """One pass finds the blocks' times. Their samples are decoded again when they are wanted."""
    check_rate(file.nominal_hz)
    size, offsets = file.block_samples, range(0, file.source.size, PIECE_BYTES)
    decoded = lru_cache(maxsize=2)(lambda offset: _decoded(file, offset))
    seconds, edges, first_ns, blocks = ScratchRows(1, float), [0], None, 0
    for offset in offsets:
        times_ns, _, present = decoded(offset)
        if times_ns.size:
            first_ns = int(times_ns[0]) if first_ns is None else first_ns
            seconds.append(times_ns / 1e9 - first_ns / 1e9)
        edges.append(seconds.count * size)
        blocks += present
    if first_ns is None:
        raise MoodwaveError(f"this {file.format} file has no whole block of samples")

    def fetch(first: int, end: int) -> Samples:
        pieces = range(bisect_right(edges, first) - 1, bisect_left(edges, end))
        parts = (
            decoded(offsets[at])[1][max(first - edges[at], 0) : end - edges[at]] for at in pieces
        )
        return np.concatenate(list(parts)).T

    stream = _placed(file, seconds, first_ns / 1e9, fetch)
    if damaged := blocks - seconds.count:
        stream = warned(stream, f"{counted(damaged, 'damaged or incomplete block')} left out")
    return rescaled(stream, [1.0] * 3)


def _placed(file: LoggerFile, seconds: ScratchRows, first_s: float, fetch: Fetch) -> Stream:
    """The rate is the mean over the file, since it drifts. The clock model places the blocks."""
    size, nominal_hz = file.block_samples, file.nominal_hz
    steps = np.diff(seconds.read(0, seconds.count)[:, 0]) * nominal_hz / size
    unbroken = steps[np.abs(steps - 1) < _MOST_STEP_ERROR]
    rate_hz = round(nominal_hz / float(unbroken.mean()), 4) if unbroken.size else nominal_hz
    check_rate(rate_hz)
    timeline = timeline_of(seconds.count, seconds, None, rate_hz / size, None)
    rows = timeline.runs
    start = datetime(1970, 1, 1, tzinfo=file.zone) + timedelta(seconds=first_s + timeline.first_s)
    note = f"the rate of {rate_hz:.6g} Hz, from the blocks' times; it was set to {nominal_hz:g} Hz"
    return Stream(
        "acceleration",
        AXES,
        rate_hz,
        start,
        Runs(rows.position * size, rows.stored * size, rows.length * size),
        fetch,
        tuple(warning.replace("sample", "block") for warning in timeline.warnings),
        inferred=(note,) if rate_hz != nominal_hz else (),
    )


def _decoded(file: LoggerFile, offset: int) -> tuple[NDArray[np.int64], Samples, int]:
    """When each block starts, the samples shaped `(samples, 3)`, and the blocks that were there."""
    content, present = file.piece(offset)
    if not content:
        return np.empty(0, np.int64), np.empty((0, 3), np.float32), present
    with TemporaryDirectory(dir=file.source.folder, ignore_cleanup_errors=True) as folder:
        piece = Path(folder, "piece")
        piece.write_bytes(content)  # and closed, or on Windows no other process could open it
        actfast = Library("actfast", file.format, EXTRA)
        return *actfast.call(len(content), _blocks_in, str(piece), file.block_samples), present


def _blocks_in(actfast: Any, path: str, block_samples: int) -> tuple[NDArray[np.int64], Samples]:
    table = actfast.read(path, lenient=True)["timeseries"]["high_frequency"]
    return table["datetime"][::block_samples].copy(), table["acceleration"].reshape(-1, 3)
