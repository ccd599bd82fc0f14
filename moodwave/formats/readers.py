"""Every format that is read, in the order in which they are tried."""

from moodwave.formats.activity import (
    actigraph,
    actiware,
    agd,
    awd,
    axivity,
    empatica,
    geneactiv,
    gt3x,
)
from moodwave.formats.headsets import emotiv, muse, openbci, thinkgear_capture
from moodwave.formats.heart import apple_watch, fit, opensignals, physionet, polar
from moodwave.formats.lab import brainvision, edf, eeglab, matlab, through_mne, xdf
from moodwave.formats.reader import Reader
from moodwave.formats.source import SourceFile
from moodwave.formats.stream import ReadOptions, Recording
from moodwave.formats.tables.dialect import Export
from moodwave.formats.tables.samples import read_samples
from moodwave.formats.text.grid import Grid

READERS = (
    edf.READER,
    xdf.READER,
    gt3x.READER,
    agd.READER,
    axivity.READER,
    geneactiv.BIN,
    fit.READER,
    brainvision.READER,
    physionet.READER,
    eeglab.READER,
    matlab.READER,
    through_mne.FIF,
    through_mne.GDF,
    through_mne.CNT,
    polar.HRM,
    apple_watch.READER,
    awd.READER,
    thinkgear_capture.READER,
)
DIALECTS = (
    geneactiv.EXPORT,
    empatica.EXPORT,
    opensignals.EXPORT,
    actiware.EXPORT,
    openbci.CARD,
    openbci.GUI,
    emotiv.EXPORT,
    muse.EXPORT,
    polar.SENSOR_LOGGER,
    actigraph.EXPORT,
)
"""Those that find their own rows come before those that ask for `Export.layout`."""


def reader_of(source: SourceFile) -> Reader | None:
    return next((reader for reader in READERS if reader.recognises(source)), None)


def read(source: SourceFile, request: ReadOptions) -> Recording:
    """By the first reader that recognises the file, or else as a table of samples."""
    if reader := reader_of(source):
        return reader.read(source, request)
    export = Export(Grid(source))
    layouts = (dialect.layout(export) for dialect in DIALECTS)
    return read_samples(export.grid, next(filter(None, layouts), None) or export.layout, request)


def formats_table() -> str:
    """For docs/researcher/files.md."""
    rows = [
        *((reader.name, reader.suffixes, reader.holds, reader.extra) for reader in READERS),
        *((dialect.name, "text", dialect.holds, "") for dialect in DIALECTS),
    ]
    lines = (
        f"| {name} | {files} | {', '.join(holds)} | {extra} |"
        for name, files, holds, extra in sorted(rows, key=lambda row: (row[2][0], row[0].lower()))
    )
    return "\n".join(["| Format | Files | Streams | Extra |", "|---|---|---|---|", *lines])
