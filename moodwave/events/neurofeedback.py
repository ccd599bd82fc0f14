"""Neurofeedback: Majoe's stress level, once a second, for a device that asks for it."""

from typing import Annotated

from moodwave.events.base import Array, Event, doc
from moodwave.events.eeg import Algorithm, Channels, Recording


class NeurofeedbackMode(Event, kw_only=True, tag="neurofeedback.mode"):
    """Turns the mode on or off for a device. It also goes off by itself when the EEG stops."""

    topic = "neurofeedback.input"
    uplink = "neurofeedback"

    on: Annotated[bool, doc("Whether to send the stress level.")]


class CleanSecond(Event, kw_only=True, tag="eeg.second"):
    """One second of cleaned EEG, sent as soon as it is ready and only in neurofeedback mode.

    `time` is its end.
    """

    topic = "neurofeedback.input"

    recording: Recording
    first_sample: Annotated[int, doc("Index in the recording of its first sample.")]
    rate_hz: Annotated[float, doc("Samples per second, per channel.")]
    channels: Channels
    samples_uv: Annotated[Array, doc("Microvolts, one row per channel.")]
    usable: Annotated[
        tuple[bool, ...],
        doc("Per channel: no artefact remains in it, and the latest quality score was readable."),
    ]


class StressLevel(Event, kw_only=True, tag="neurofeedback.level"):
    """The level for the second that ends at `time`. It uses nothing stored about the wearer."""

    topic = "neurofeedback"
    downlink = "neurofeedback"

    algorithm: Algorithm
    recording: Recording
    level: Annotated[
        float | None, doc("0 to 100. 50 is how this practice began; lower is more relaxed.")
    ]
    tone_hz: Annotated[float | None, doc("The pitch to sound; it falls as the level does.")]
    reason: Annotated[str | None, doc("Why there is no level.")] = None
