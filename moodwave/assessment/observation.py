"""A day's evidence, joined into its markers."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from statistics import median

from msgspec import Struct, field
from msgspec.structs import replace

from moodwave.assessment.catalogue import MODEL_MARKER, modality_of
from moodwave.assessment.evidence import EEG_MARKERS, EegRecording, Evidence
from moodwave.assessment.heart import heart_markers, heart_rate_bpm
from moodwave.events.fusion import DailyMarker, DailyRecord, DailyRecording, SleepPeriod

LEAST_GOOD_EPOCHS = 5
LEAST_GOOD_SHARE = 0.25
NOTHING_SENT = "no value on this day"


class Observation(Struct, kw_only=True):
    """What was seen on a day, before it is set against any other day."""

    present: tuple[str, ...] = ()
    markers: dict[str, DailyMarker] = field(default_factory=dict)
    recordings: tuple[DailyRecording, ...] = ()
    sleep: SleepPeriod | None = None


def observe(before: Evidence, day: Evidence, after: Evidence) -> Observation:
    """A day's markers. Nights and recordings cross midnight, so its neighbours are needed too."""
    markers = heart_markers(before, day, after)
    for name, readings in day.readings.items():
        values = [value for _, value in readings]
        worst_counts = modality_of(name) == "phq9"
        markers[name] = DailyMarker(value=max(values) if worst_counts else median(values))
    if day.activity:
        markers |= day.activity.markers
    recordings = [day.recordings[key] for key in sorted(day.recordings)]
    recordings.sort(key=lambda each: each.start_s)
    listed, eeg = _eeg(recordings, (day, after))
    senders = {"eeg": day.recordings, "heart": day.windows, "activity": day.activity}
    present = {name for name, sent in senders.items() if sent} | set(map(modality_of, day.readings))
    return Observation(
        present=tuple(sorted(present)),
        markers={name: _tidy(marker) for name, marker in (markers | eeg).items()},
        recordings=listed,
        sleep=day.activity.sleep if day.activity else None,
    )


def observation_in(record: DailyRecord) -> Observation:
    """The observation that a record was made from."""
    markers = {
        name: DailyMarker(value=each.value, partial=each.partial, basis=each.basis)
        if each.value is not None
        else DailyMarker(reason=each.reason)
        for name, each in record.markers.items()
        if name != MODEL_MARKER and (each.value is not None or each.reason != NOTHING_SENT)
    }
    return Observation(
        present=record.present, markers=markers, recordings=record.recordings, sleep=record.sleep
    )


def rounded(value: float) -> float:
    """To five significant figures, which is more than any marker has."""
    return float(f"{value:.5g}") + 0.0


def _tidy(marker: DailyMarker) -> DailyMarker:
    return marker if marker.value is None else replace(marker, value=rounded(marker.value))


def _eeg(
    recordings: Sequence[EegRecording], heart: Sequence[Evidence]
) -> tuple[tuple[DailyRecording, ...], dict[str, DailyMarker]]:
    if not recordings:
        return (), {}
    good_epochs: Counter[str] = Counter()
    for each in recordings:
        good_epochs[each.montage] += 0 if _fault(each) else each.good_epochs
    [(montage, _)] = good_epochs.most_common(1)
    listed, values = [], dict[str, list[float]]()
    reasons = {"eeg.hr_bpm": "no heart rate at the time"}
    for each in recordings:
        fault = _fault(each) or (None if each.montage == montage else "made with another montage")
        hr_bpm = heart_rate_bpm(each.start_s, each.end_s, heart)
        listed.append(
            DailyRecording(
                recording=each.recording,
                start=datetime.fromtimestamp(each.start_s, UTC),
                duration_s=round(each.end_s - each.start_s, 3),
                used=fault is None,
                hr_bpm=hr_bpm,
                reason=fault or (reasons["eeg.hr_bpm"] if hr_bpm is None else None),
            )
        )
        if fault is None:
            reasons |= each.reasons
            for name, value in (each.values | ({"eeg.hr_bpm": hr_bpm} if hr_bpm else {})).items():
                values.setdefault(name, []).append(value)
    markers = {
        name: DailyMarker(reason=reasons.get(name, "not measured") if values else listed[0].reason)
        for name in (f"eeg.{each}" for each in (*EEG_MARKERS, "hr_bpm"))
    }
    for name, given in values.items():
        basis = None if name == "eeg.hr_bpm" else montage
        markers[name] = DailyMarker(value=median(given), basis=basis)
    return tuple(listed), markers


def _fault(recording: EegRecording) -> str | None:
    if recording.mismatch:
        return "the EEG is not like this participant's"
    if recording.good_epochs < max(LEAST_GOOD_EPOCHS, LEAST_GOOD_SHARE * recording.epochs):
        return f"too little good signal: {recording.good_epochs} of {recording.epochs} epochs"
    return None
