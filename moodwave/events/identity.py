"""Whose a recording is, and its epochs once that is settled."""

from typing import Annotated, ClassVar, Literal

from moodwave.events.base import Event, Instant, doc
from moodwave.events.eeg import Algorithm, Ending, Epoch, Recording

Verdict = Literal["accepted", "rejected", "not_sure"]
Basis = Literal["eeg", "assignment", "coordinator", "none"]

_BasisField = Annotated[
    Basis,
    doc(
        "What `participant` rests on: `eeg` matched their template; `assignment` is the device's "
        "word alone; `coordinator` is a person's decision; `none` goes with a null participant."
    ),
]


class Identity(Event, kw_only=True, tag="identity"):
    """Who wears the sensor: sent with the first epoch, when that changes, and at the end.

    The latest one for a recording stands. A held recording's names nobody.
    """

    topic = "identity"
    downlink: ClassVar[str | None] = "identity"

    algorithm: Algorithm
    recording: Recording
    recording_start: Annotated[Instant, doc("Time of the recording's sample 0.")]
    verdict: Annotated[Verdict, doc("What the EEG says. `not_sure` without a template.")]
    basis: _BasisField
    held: Annotated[
        bool, doc("The wearer is unidentified: no personal result is made or sent for now.")
    ]
    mismatch: Annotated[bool, doc("Results go to `participant`, but the EEG is not like theirs.")]
    final: Annotated[bool, doc("The recording has ended; only a coordinator can change this.")]
    reason: Annotated[str, doc("The verdict in plain words. It names nobody.")]
    epochs: Annotated[int, doc("How many usable epochs the verdict rests on.")]
    score: Annotated[
        float | None, doc("Likeness to the template; null if not compared, or if held.")
    ] = None
    threshold: Annotated[float | None, doc("The score needed to accept; null with `score`.")] = None


class IdentityReviewed(Identity, kw_only=True, tag="identity.reviewed"):
    """A coordinator's decision, carried out. The device is not told: another may be wearing it."""

    downlink = None


class RecordingAssigned(Event, kw_only=True, tag="identity.assignment"):
    """A coordinator says whose a held or flagged recording is; a null `participant` is nobody's."""

    topic = "identity.assignment"

    recording: Recording


class WearerConfirmed(Event, kw_only=True, tag="identity.confirmed"):
    """A coordinator found a flagged recording to be its participant's. `time` is its start."""

    topic = "identity.confirmed"
    keyed_by = "participant"

    recording: Recording
    recorded_by: Annotated[str, doc("The device that made the recording.")]


class Attributed(Event, kw_only=True):
    """Part of a recording whose `participant` is known.

    `device` is null when a coordinator released the recording, so that its results are not sent to
    whoever wears the sensor by then.
    """

    topic = "eeg.attributed"
    keyed_by = "participant"

    recorded_by: Annotated[str, doc("The device that made the recording.")]
    basis: _BasisField
    mismatch: Annotated[
        bool,
        doc(
            "The EEG so far is not like the participant's. The value at the recording's end "
            "stands: if true, keep the whole recording out of baselines."
        ),
    ] = False


class AttributedEpoch(Attributed, kw_only=True, tag="eeg.attributed.epoch"):
    """One epoch, usable or not. `time` is its end."""

    epoch: Annotated[Epoch, doc("The epoch's features.")]


class AttributedEnd(Attributed, kw_only=True, tag="eeg.attributed.end"):
    """Follows a recording's last epoch. `time` is the recording's end."""

    ending: Annotated[Ending, doc("The recording's totals.")]
