"""The daily record, alerts, and the marker through which a new modality joins them.

Records and alerts are for staff and consumers. They never go to a participant's device.
"""

from datetime import date
from typing import Annotated, Literal

from msgspec import Struct

from moodwave.events.base import Event, Instant, doc

MARKER_PATTERN = r"^[a-z][a-z0-9_]{0,39}\.[a-z][a-z0-9_]{0,39}$(?!\n)"

Level = Literal["low", "moderate", "high"]
Status = Literal["assessed", "calibrating", "too_little_data"]

_Algorithm = Annotated[str, doc("The method that made this, and its version.")]
_Day = Annotated[date, doc("The site's local day.")]


class Marker(Event, kw_only=True, tag="marker"):
    """One reading of a marker from a plug-in. A day's value is the median of its readings."""

    topic = "marker"
    keyed_by = "participant"

    algorithm: _Algorithm
    name: Annotated[str, doc("`modality.name_unit`, such as `emg.rms_uv`.", pattern=MARKER_PATTERN)]
    value: Annotated[float, doc("In the unit that the name gives.", ge=-1e12, le=1e12)]


class DailyMarker(Struct, kw_only=True, omit_defaults=True):
    """One marker on one day, beside the person's own baseline. Defaults are left out."""

    value: Annotated[float | None, doc("The day's value, in the unit that the name gives.")] = None
    partial: Annotated[bool, doc("`value` covers too little to be compared with anything.")] = False
    basis: Annotated[str | None, doc("An EEG montage. Only days with the same are compared.")] = (
        None
    )
    algorithm: Annotated[
        str | None,
        doc("What made `value`; null for version 1. Only days with the same are compared."),
    ] = None
    reason: Annotated[str | None, doc("Why `value` or `change` is null, or `value` in doubt.")] = (
        None
    )
    baseline: Annotated[float | None, doc("The person's usual value: a median.")] = None
    spread: Annotated[float | None, doc("Their usual day-to-day spread: a robust SD.")] = None
    baseline_days: Annotated[int, doc("How many days the baseline has.")] = 0
    recent: Annotated[float | None, doc("The median of the last few days.")] = None
    recent_days: Annotated[int, doc("How many of those days have a value.")] = 0
    change: Annotated[float | None, doc("`recent` minus `baseline`, in spreads.")] = None
    trend: Annotated[float | None, doc("The slope over two weeks, in spreads a week.")] = None


class Driver(Struct, kw_only=True):
    """A reason for the level: a rule that held, or a model's output."""

    rule: Annotated[str, doc("The rule's id in the rules file.")]
    says: Annotated[str, doc("What the rule means, in the rules file's words.")]
    points: Annotated[float, doc("What it added to the day's points.")]
    markers: Annotated[tuple[str, ...], doc("The markers that made it hold.")]
    evidence: Annotated[str, doc("Their figures, in words.")]
    at_once: Annotated[bool, doc("It describes a lasting state, so an alert need not wait.")] = (
        False
    )


class Decline(Struct, kw_only=True):
    """The strongest sign that the markers have been worse than usual from some day until this."""

    score: Annotated[float, doc("Its size, in standard errors. No probability.")]
    threshold: Annotated[float, doc("The score from which it counts, set by the alert budget.")]
    since: Annotated[date | None, doc("About when it began; null under the threshold.")] = None


class DailyRecording(Struct, kw_only=True):
    """An EEG recording of the day, with the heart rate at the time."""

    recording: Annotated[str, doc("The recording's id.")]
    start: Annotated[Instant, doc("When it began.")]
    duration_s: Annotated[float, doc("Its length.")]
    used: Annotated[bool, doc("Whether it counts towards the day's EEG markers.")]
    hr_bpm: Annotated[float | None, doc("Heart rate in the ECG windows that overlap it.")]
    reason: Annotated[str | None, doc("Why it was not used, or why `hr_bpm` is null.")]


class SleepPeriod(Struct, kw_only=True):
    """The main sleep period that ended on the day."""

    start: Annotated[Instant, doc("When it began.")]
    end: Annotated[Instant, doc("When it ended.")]


class DailyRecord(Event, kw_only=True, tag="fusion.day"):
    """One participant's day, assessed and explained. The highest revision of a day stands.

    `time` is the start of the local day. This is a research output, and no diagnosis.
    """

    topic = "fusion"
    feed = "fusion"
    keyed_by = "participant"

    algorithm: _Algorithm
    day: _Day
    time_zone: Annotated[str, doc("The site's time zone, such as Europe/Zurich.")]
    revision: Annotated[int, doc("From 1. It rises whenever the content changes.")]
    closed: Annotated[bool, doc("The day is over. A late upload can still revise it.")]
    status: Annotated[Status, doc("`assessed`, or why there is no level.")]
    level: Annotated[Level | None, doc("The level of concern; null unless assessed.")]
    confidence: Annotated[
        float | None,
        doc("0 to 1: how much of the evidence that the rules ask for was there. No probability."),
    ]
    summary: Annotated[str, doc("The level and its reasons, or why there is none, in words.")]
    points: Annotated[float, doc("The sum of the drivers' points.")]
    drivers: Annotated[tuple[Driver, ...], doc("What drove the level, weightiest first.")]
    sustained: Annotated[bool, doc("The level has been raised for long enough to alert.")]
    present: Annotated[tuple[str, ...], doc("The modalities that sent something for the day.")]
    missing: Annotated[tuple[str, ...], doc("The modalities expected daily that sent nothing.")]
    markers: Annotated[dict[str, DailyMarker], doc("By name, as `modality.name_unit`.")]
    recordings: Annotated[tuple[DailyRecording, ...], doc("The day's EEG recordings, in order.")]
    sleep: Annotated[SleepPeriod | None, doc("Null if actigraphy found none.")]
    rules: Annotated[str, doc("The rules file's name, version and digest.")]
    clinically_validated: Annotated[bool, doc("What the rules file says of itself.")]
    decline: Annotated[
        Decline | None, doc("Null if the rules have no detector, or it has too little data.")
    ] = None


class Alert(Event, kw_only=True, tag="fusion.alert"):
    """Someone should look at this participant. An alert is raised once, and never withdrawn.

    While it is not known who answered, `participant` is null and there are `candidates`.
    """

    topic = "alerts"
    feed = "alerts"
    keyed_by = "participant"

    algorithm: _Algorithm
    kind: Annotated[
        Literal["self_harm", "worsening"],
        doc(
            "`self_harm`: a positive answer to PHQ-9 item 9, or to a safety item of the study's "
            "own. `worsening`: a sustained level."
        ),
    ]
    day: _Day
    level: Annotated[
        Level,
        doc("That day's, or the level that alerts if it has none; always `high` for `self_harm`."),
    ]
    summary: Annotated[str, doc("What happened, in words.")]
    drivers: Annotated[tuple[Driver, ...], doc("What drove it, weightiest first.")]
    candidates: Annotated[tuple[str, ...], doc("Whose it may be, if it has no participant.")] = ()
    revises: Annotated[
        str | None, doc("The id of the alert that this says anew, now that more is known of whose.")
    ] = None
