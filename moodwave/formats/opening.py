"""Recognises a file by its content and opens it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from moodwave.eeg.montage import find_channels
from moodwave.errors import MoodwaveError
from moodwave.formats.awd import is_awd, read_awd
from moodwave.formats.brainvision import brainvision_header_of, read_brainvision
from moodwave.formats.edf import read_edf
from moodwave.formats.edf_header import is_edf
from moodwave.formats.limits import MAX_DURATION_S, check_rate
from moodwave.formats.physionet import ANNOTATORS, read_wfdb, read_wfdb_beats, wfdb_header_of
from moodwave.formats.polar import is_polar_hrm, read_polar_hrm
from moodwave.formats.runs import counted
from moodwave.formats.scale import warned
from moodwave.formats.source import SourceFile, naming
from moodwave.formats.stream import ReadOptions, Recording, Stream
from moodwave.formats.tabular import read_tabular
from moodwave.formats.text import top_lines
from moodwave.formats.thinkgear_capture import is_thinkgear, read_thinkgear
from moodwave.formats.xdf import XDF_MAGIC, read_xdf

_HEAD_BYTES = 8192


def open_recording(
    path: str | Path, channels: Sequence[str] | None = None, rate_hz: float | None = None
) -> Recording:
    """Open a recording in any format we know, or raise `MoodwaveError` saying why not.

    `channels` keeps only those, in that order, however the file spells them. `rate_hz` is for
    files that do not give their rate.
    """
    path = Path(path)
    with naming(path):
        if rate_hz is not None:
            check_rate(rate_hz := float(rate_hz))
        source = SourceFile(path)
        recording = _read(source, ReadOptions(channels or (), rate_hz))
        streams = [stream for stream in recording.streams if stream.sample_count]
        if not streams:
            others = f", only {', '.join(recording.ignored[:12])}" if recording.ignored else ""
            raise MoodwaveError(f"it holds no EEG, ECG, RR, activity or band-power samples{others}")
        if channels:
            streams = _selected(streams, channels)
        warnings = [*source.warnings, *recording.file_warnings]
        if rate_hz and not any(abs(stream.rate_hz / rate_hz - 1) < 1e-6 for stream in streams):
            warnings.append(f"the file gives its own rate, so {rate_hz:g} Hz was not used")
        return replace(
            recording,
            path=path,
            streams=tuple(map(_checked, streams)),
            file_warnings=tuple(dict.fromkeys(warnings)),
        )


def _read(source: SourceFile, request: ReadOptions) -> Recording:
    head = source.read(0, _HEAD_BYTES)
    if is_edf(head):
        return read_edf(source, request)
    if head.startswith(XDF_MAGIC):
        return read_xdf(source, request)
    if header := brainvision_header_of(source):
        return read_brainvision(header, request)
    if header := wfdb_header_of(source):
        annotations = source.suffix in ANNOTATORS
        return read_wfdb_beats(header, source) if annotations else read_wfdb(header, request)
    top = top_lines(source)
    if is_polar_hrm(top):
        return read_polar_hrm(source)
    if is_awd(top):
        return read_awd(source)
    if is_thinkgear(head):
        return read_thinkgear(source)
    return read_tabular(source, request)


def _selected(streams: list[Stream], wanted: Sequence[str]) -> list[Stream]:
    places = [(stream, row) for stream in streams for row in range(len(stream.channels))]
    labels = [stream.channels[row] for stream, row in places]
    rows: dict[Stream, list[int]] = {}
    for index in dict.fromkeys(find_channels(wanted, labels)):
        stream, row = places[index]
        rows.setdefault(stream, []).append(row)
    return [stream.pick(chosen) for stream, chosen in rows.items()]


def _checked(stream: Stream) -> Stream:
    if stream.duration_s > MAX_DURATION_S:
        raise MoodwaveError(
            f"it would last {stream.duration_s / 86_400:,.0f} days, and the limit is "
            f"{MAX_DURATION_S // 86_400}: check its times and its rate"
        )
    if not (gaps := stream.gaps):
        return stream
    lost = sum(end - first for first, end in gaps)
    return warned(
        stream,
        f"{counted(lost, 'sample')} dropped or missing, in {counted(len(gaps), 'gap')}, "
        f"the first at {gaps[0][0] / stream.rate_hz:,.6g} s",
    )
