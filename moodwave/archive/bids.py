"""Raw EEG as a BIDS dataset: one session per local day, one EDF run per recording."""

import csv
import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC
from importlib.metadata import version
from itertools import chain
from pathlib import Path

import numpy as np

from moodwave.archive.archive import Archive, Selection
from moodwave.archive.recordings import find_recordings, read_recording
from moodwave.archive.tidy import as_text
from moodwave.eeg.montage import parse_label
from moodwave.events import Array, EegChunk, derive_id
from moodwave.formats import write_edf

_TASK = "recording"
_LONGEST_GAP_S = 3600
_EDF_LABEL_CHARS = 16
_README = """\
Raw EEG from a trial run on Moodwave, a research tool that makes no diagnosis.

A session is one local day at the participant's site, and a run is one recording. The samples are
as the sensor sent them, unfiltered, rounded to the 16 bits of EDF. A gap in a recording is
annotated in its EDF file; after a gap of over an hour the rest is left to the archive. Fit checks,
and recordings whose wearer is unknown, are left out. Times in scans.tsv are UTC.
"""


def write_bids(archive: Archive, folder: Path, selection: Selection) -> dict[str, int]:
    registry = archive.context.registry
    recordings = find_recordings(archive, EegChunk, selection)
    labels = _subject_labels({stored.participant for stored in recordings})
    scans: dict[tuple[str, str], list[list[str]]] = defaultdict(list)
    people: dict[str, list[str]] = {}
    for stored in recordings:
        chunks = (c for c in read_recording(archive, EegChunk, stored) if c.samples.size)
        first = next(chunks, None)
        if first is None or first.purpose == "fit":
            continue
        subject = f"sub-{labels[stored.participant]}"
        session = f"ses-{stored.start.astimezone(registry.time_zone(stored.site)):%Y%m%d}"
        name = f"eeg/{subject}_{session}_task-{_TASK}_run-{len(scans[subject, session]) + 1}"
        site = registry.site(stored.site)
        _write_run(
            folder / subject / session / name, first, chunks, site.mains_hz if site else None
        )
        acquired = f"{first.time.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
        scans[subject, session].append(
            [f"{name}_eeg.edf", acquired, stored.device, stored.recording]
        )
        people[subject] = [subject, stored.participant, stored.site]
    for (subject, session), rows in scans.items():
        path = folder / subject / session / f"{subject}_{session}_scans.tsv"
        _write_tsv(path, ["filename", "acq_time", "device", "recording"], rows)
    if people:
        _write_dataset(folder, sorted(people.values()))
    return {"recordings": sum(map(len, scans.values()))} if scans else {}


def _write_run(stem: Path, first: EegChunk, rest: Iterator[EegChunk], mains_hz: int | None) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    names = _edf_labels(first.channels)
    write_edf(
        Path(f"{stem}_eeg.edf"), _unbroken(first, rest), names, first.rate_hz, start=first.time
    )
    references = sorted({parse_label(channel).reference or "n/a" for channel in first.channels})
    sidecar = {
        "TaskName": _TASK,
        "SamplingFrequency": first.rate_hz,
        "PowerLineFrequency": mains_hz or "n/a",
        "SoftwareFilters": "n/a",
        "EEGReference": ", ".join(references),
        "EEGChannelCount": len(names),
        "RecordingType": "continuous",
    }
    _write_json(Path(f"{stem}_eeg.json"), sidecar)
    rows = [[name, "EEG", "uV"] for name in names]
    _write_tsv(Path(f"{stem}_channels.tsv"), ["name", "type", "units"], rows)


def _unbroken(first: EegChunk, rest: Iterator[EegChunk]) -> Iterator[Array]:
    """Each sample once, with NaN in the gaps."""
    reached = first.first_sample
    for chunk in chain([first], rest):
        gap = chunk.first_sample - reached
        if gap > _LONGEST_GAP_S * first.rate_hz:
            return
        if chunk.layout == first.layout and chunk.end_sample > reached:
            if gap > 0:
                yield np.full((len(first.channels), gap), np.nan, np.float32)
            yield chunk.samples[:, max(0, -gap) :]
            reached = chunk.end_sample


def _subject_labels(participants: set[str]) -> dict[str, str]:
    """BIDS allows letters and digits only, which can make two pseudonyms alike."""
    plain = {name: re.sub(r"[^A-Za-z0-9]", "", name) for name in participants}
    uses = Counter(label.lower() for label in plain.values())
    return {p: s if uses[s.lower()] == 1 else s + derive_id(p)[:6] for p, s in plain.items()}


def _edf_labels(channels: Sequence[str]) -> list[str]:
    """The same short ASCII names must serve in the EDF header and in a spreadsheet."""
    names = [
        as_text(re.sub(r"[^ !#-~]", "_", channel).strip())[:_EDF_LABEL_CHARS]
        for channel in channels
    ]
    return (
        names
        if len(set(names)) == len(names)
        else [f"{n[:12]}#{i + 1}" for i, n in enumerate(names)]
    )


def _write_dataset(folder: Path, people: list[list[str]]) -> None:
    (folder / "README").write_text(_README, encoding="utf-8")
    _write_json(
        folder / "dataset_description.json",
        {
            "Name": "Moodwave trial export",
            "BIDSVersion": "1.10.0",
            "DatasetType": "raw",
            "GeneratedBy": [{"Name": "Moodwave", "Version": version("moodwave")}],
        },
    )
    _write_tsv(folder / "participants.tsv", ["participant_id", "pseudonym", "site"], people)
    described = {
        "participants": {
            "pseudonym": "The participant's id in the trial.",
            "site": "The trial site.",
        },
        "scans": {"device": "The device's id.", "recording": "The recording's id in the archive."},
    }
    for name, columns in described.items():
        _write_json(
            folder / f"{name}.json", {k: {"Description": text} for k, text in columns.items()}
        )


def _write_json(path: Path, body: object) -> None:
    path.write_text(json.dumps(body, indent=2) + "\n", encoding="utf-8")


def _write_tsv(path: Path, header: list[str], rows: Iterable[list[str]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows([header, *rows])
