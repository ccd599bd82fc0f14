"""Whose each raw EEG recording is, as the identify service and the coordinators last said."""

from moodwave.archive.archive import Archive, Selection
from moodwave.events.identity import Identity, IdentityReviewed
from moodwave.storage.withdrawal import recording_names

Wearers = dict[tuple[str, str], str | None]
"""By device and recording. None is nobody: the recording is held, or was discarded."""


def wearers_of_recordings(archive: Archive, selection: Selection) -> Wearers:
    columns = ["time", "device", "recording", "participant", "final"]
    wearers: Wearers = {}
    for kind in (Identity, IdentityReviewed):
        tables = archive.read(kind.type_name(), Selection(selection.sites), columns)
        rows = [row for table in tables for row in table.to_pylist()]
        for row in sorted(rows, key=lambda row: (row["time"], row["final"])):
            for name in recording_names(row["recording"]):
                if name == row["recording"] or not wearers.get((row["device"], name)):
                    wearers[row["device"], name] = row["participant"]
    return wearers
