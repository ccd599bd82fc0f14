"""Reads WFDB records and their beat annotations, through the wfdb package."""

import re
import weakref
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from moodwave.errors import MoodwaveError
from moodwave.formats.channels import Channel, kinds_of, left_out, streams_of
from moodwave.formats.clock.runs import Runs
from moodwave.formats.heart.intervals import rr_stream
from moodwave.formats.libraries import Library
from moodwave.formats.limits import (
    MAX_HEADER_BYTES,
    MAX_LIST_BYTES,
    check_channel_count,
    check_rate,
)
from moodwave.formats.reader import Reader
from moodwave.formats.source import SourceFile
from moodwave.formats.stream import Fetch, ReadOptions, Recording, Samples, Stream
from moodwave.formats.text.lines import short_text, top_lines

ANNOTATORS = (".atr", ".qrs", ".ecg", ".wqrs")
_RECORD_LINE = re.compile(r"[\w-]+(/\d+)?\s+(\d+)(\s+\d\S*)*")
_SIGNAL_LINE = re.compile(r"[\w-]+\.[A-Za-z]\w*\s+\d+\S*(\s.*)?")
_BEATS = set("NLRBAaJSVrFejnE/fQ?")
_BYTES_A_SAMPLE = {"8": 1, "80": 1, "212": 1.5, "310": 4 / 3, "311": 4 / 3, "24": 3, "32": 4}
_COMPRESSED = ("508", "516", "524")
_WFDB = Library("wfdb", "WFDB")


def wfdb_header_of(source: SourceFile) -> SourceFile | None:
    """This file if it is a header, or the header beside it if it holds samples or annotations."""
    if source.suffix in (".dat", ".mat", *ANNOTATORS):
        source = SourceFile(path) if (path := source.beside(f"{source.stem}.hea")) else source
    lines = [line for line in top_lines(source) if not line.startswith("#")]
    if len(lines) < 2 or not (record := _RECORD_LINE.fullmatch(lines[0])):
        return None
    if record[1] and source.suffix == ".hea":
        raise MoodwaveError("this WFDB record has several segments: open each segment's header")
    return source if _SIGNAL_LINE.fullmatch(lines[1]) else None


class _Record:
    """A record under plain names in a folder of our own, since wfdb reads only from such."""

    def __init__(self, header: SourceFile) -> None:
        self._folder = TemporaryDirectory(prefix="moodwave-", ignore_cleanup_errors=True)
        weakref.finalize(self, self._folder.cleanup)
        self.name = str(Path(self._folder.name, "record"))
        lines = [line for line in short_text(header, MAX_HEADER_BYTES) if line[:1] not in "#"]
        check_channel_count(int(lines[0].split()[1][:9]))
        Path(f"{self.name}.hea").write_text("\n".join(lines).replace("µ", "u"), "ascii", "ignore")
        self.size = header.size
        """Of all its files."""
        self.header = _WFDB.call(self.size, _header, self.name)
        if len(self.header.file_name or ()) != self.header.n_sig:
            raise MoodwaveError("its WFDB header does not describe every signal that it counts")
        self.rate_hz = float(self.header.fs)
        check_rate(self.rate_hz)
        day, clock = self.header.base_date, self.header.base_time
        self.start = datetime.combine(day, clock) if day and clock else None

    def add(self, source: SourceFile, name: str) -> None:
        self.size += source.size
        source.as_file(name, Path(self._folder.name))


def _header(wfdb: Any, name: str) -> SimpleNamespace:
    return SimpleNamespace(**vars(wfdb.rdheader(name)))


def _samples(wfdb: Any, name: str, first: int, end: int | None, rows: list[int]) -> Samples:
    part = wfdb.rdrecord(name, first, end, channels=rows, smooth_frames=False)
    return np.array(part.e_p_signal, np.float32)


def _beats_s(wfdb: Any, name: str) -> NDArray[np.float64]:
    found = wfdb.rdann(name, "atr")
    return np.asarray(found.sample[[symbol in _BEATS for symbol in found.symbol]] / found.fs)


def read_wfdb(header: SourceFile, request: ReadOptions) -> Recording:
    record = _Record(header)
    fields = record.header
    count, warnings = _whole_frames(record, header)
    names = zip(fields.sig_name, fields.units, strict=True)
    channels = [Channel(label or "", unit or "mV") for label, unit in names]
    kinds = kinds_of(channels, request, unnamed="ecg")

    per_frame = [size or 1 for size in fields.samps_per_frame]

    def fetcher(rows: list[int]) -> Fetch:
        size = per_frame[rows[0]]

        def fetch(first: int, end: int) -> Samples:
            frames = first // size, -(-end // size) if fields.sig_len else None
            part = _WFDB.call(record.size, _samples, record.name, *frames, rows)
            if part.shape[1] < first % size + end - first:
                raise MoodwaveError("its WFDB signal file holds fewer samples than its header says")
            return part[:, first % size :][:, : end - first]

        return fetch

    streams: list[Stream] = []
    for size in sorted(set(per_frame), reverse=True):
        check_rate(rate_hz := size * record.rate_hz)
        alike = [kind if own == size else None for kind, own in zip(kinds, per_frame, strict=True)]
        runs = Runs.whole(size * count)
        streams += streams_of(channels, alike, rate_hz, record.start, runs, fetcher)
    return Recording(header.path, "WFDB", tuple(streams), left_out(channels, kinds), warnings)


def _whole_frames(record: _Record, header: SourceFile) -> tuple[int, tuple[str, ...]]:
    fields, counts = record.header, []
    for name in dict.fromkeys(fields.file_name):
        if (path := header.beside(name)) is None:
            raise MoodwaveError(f"its signal file {name!r} is not beside it")
        record.add(data := SourceFile(path), name)
        rows = [row for row, file_name in enumerate(fields.file_name) if file_name == name]
        if fields.fmt[rows[0]] not in _COMPRESSED:
            frame_bytes = sum(
                _BYTES_A_SAMPLE.get(fields.fmt[row], 2) * (fields.samps_per_frame[row] or 1)
                for row in rows
            )
            counts.append(
                max(int((data.size - (fields.byte_offset[rows[0]] or 0)) / frame_bytes), 0)
            )
    present = min(counts, default=fields.sig_len or 0)
    if fields.sig_len and present < fields.sig_len:
        return present, (f"truncated: {present:,} of the {fields.sig_len:,} samples are there",)
    return fields.sig_len or present, ()


def read_wfdb_beats(header: SourceFile, annotations: SourceFile) -> Recording:
    """The intervals between the annotated beats, timed from the start of the record."""
    if annotations.size > MAX_LIST_BYTES:
        raise MoodwaveError(f"it is larger than the limit of {MAX_LIST_BYTES:,} bytes")
    record = _Record(header)
    record.add(annotations, "record.atr")
    beats_s = _WFDB._replace(cpu_s_per_mb=30).call(record.size, _beats_s, record.name)
    stream = rr_stream(np.diff(beats_s), "s", record.start)
    assert stream.beats_s is not None
    stream = replace(stream, beats_s=stream.beats_s + beats_s[0])
    return Recording(annotations.path, "WFDB annotations", (stream,))


def _read(source: SourceFile, request: ReadOptions) -> Recording:
    header = wfdb_header_of(source) or source
    annotations = source.suffix in ANNOTATORS
    return read_wfdb_beats(header, source) if annotations else read_wfdb(header, request)


READER = Reader("WFDB", ".hea .dat .atr", ("ecg", "eeg", "rr"), wfdb_header_of, _read)
