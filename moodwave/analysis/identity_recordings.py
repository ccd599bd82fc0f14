"""Reads the recordings of an identity manifest."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Literal

from moodwave.analysis.eeg_epochs import Epochs
from moodwave.analysis.manifest import ManifestEntry
from moodwave.eeg.identity import Method
from moodwave.errors import MoodwaveError
from moodwave.evaluation.duplicates import identical_pairs
from moodwave.evaluation.identity import RecordingFeatures

_ROLES: dict[str, Literal["enrol", "probe"]] = {
    "enrol": "enrol",
    "enroll": "enrol",
    "probe": "probe",
}
_DAY_S = 86400

Read = tuple[ManifestEntry, Epochs]


def role_of(entry: ManifestEntry) -> Literal["enrol", "probe"]:
    written = entry.fields["role"]
    with entry.blamed():
        if written.lower() not in _ROLES:
            raise MoodwaveError(f"`role` is {written!r:.40}: it must be enrol or probe")
    return _ROLES[written.lower()]


def recording_features(recordings: Sequence[Read], method: Method) -> list[RecordingFeatures]:
    """Each recording as `method` sees it. They must all have the same leads."""
    wanted = method.leads(recordings[0][1].channels).names
    enrolments = {
        entry.participant: (entry, epochs)
        for entry, epochs in recordings[::-1]
        if role_of(entry) == "enrol"
    }
    features = []
    for entry, epochs in recordings:
        leads = method.leads(epochs.channels)
        with entry.blamed():
            if leads.names != wanted:
                raise MoodwaveError(
                    f"this has the leads {', '.join(leads.names)} and the first recording has "
                    f"{', '.join(wanted)}: choose common ones with --channels"
                )
        vectors = method.describe(leads, epochs.signature, epochs.measures.peng, epochs.usable)
        enrolment = enrolments.get(entry.participant)
        since_s = _apart_s(enrolment, (entry, epochs)) if enrolment else None
        features.append(RecordingFeatures(entry.participant, role_of(entry), vectors, since_s))
    return features


def identical_recordings(recordings: Sequence[Read]) -> list[tuple[str, str]]:
    """Rows that share signal, unless both are one person's in one role."""
    found = identical_pairs([epochs.fingerprint for _, epochs in recordings])
    pairs = [(recordings[one][0], recordings[other][0]) for one, other in found]
    return [
        (str(one), str(other))
        for one, other in pairs
        if (one.participant, role_of(one)) != (other.participant, role_of(other))
    ]


def _apart_s(first: Read, second: Read) -> float | None:
    """By the `day` column if there is one, else by the files' clocks.

    Two files with the very same start have had their dates wiped.
    """
    (one, one_epochs), (other, other_epochs) = first, second
    days = [_day(one), _day(other)]
    if days[0] is not None and days[1] is not None:
        files_s = (days[1] - days[0]) * _DAY_S
    elif one.path == other.path:
        files_s = 0.0
    elif one_epochs.start and other_epochs.start and one_epochs.start != other_epochs.start:
        files_s = _seconds(other_epochs.start) - _seconds(one_epochs.start)
    else:
        return None
    return abs(files_s + other.start_s - one.start_s)


def _seconds(start: datetime) -> float:
    """A start without a zone is not in this machine's. On Windows, early 1970 would even fail."""
    return start.replace(tzinfo=start.tzinfo or UTC).timestamp()


def _day(entry: ManifestEntry) -> float | None:
    if not (written := entry.fields.get("day")):
        return None
    with entry.blamed():
        try:
            day = float(written.replace(",", "."))
        except ValueError:
            day = math.nan
        if not math.isfinite(day):
            raise MoodwaveError(f"`day` is {written!r:.40}: it must be a number of days")
    return day
