"""Telling a device what to do, after Majoe et al., and what it says back."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from moodwave.events.base import Event, Instant, Name, doc

Action = Literal["check_quality", "record", "stream", "stop", "list", "download", "erase"]


class Command(Event, kw_only=True, tag="command"):
    """An order for one device. It reaches the device only if that is connected."""

    topic = "command"
    downlink = "command"

    action: Annotated[Action, doc("What to do. `stream` records until `stop`.")]
    seconds: Annotated[
        Annotated[int, Meta(ge=1, le=86400)] | None,
        doc("For `record`, how long; for `stream`, the longest."),
    ] = None
    recording: Annotated[
        Name | None, doc("For `download` and `erase`: which file. Null means every file.")
    ] = None
    force: Annotated[bool, doc("For `erase`: also erase what the platform does not have.")] = False
    expires_at: Annotated[Instant, doc("The sender stops waiting then; do not start it later.")]


class StoredFile(Struct, kw_only=True):
    """One recording in a device's spool."""

    recording: Annotated[str, doc("The recording's id.")]
    kind: Annotated[str, doc("The `up` topic it is sent on.")]
    stored_at: Annotated[Instant, doc("When its first chunk was stored, by the device's clock.")]
    chunks: Annotated[int, doc("How many chunks are stored.")]
    size_bytes: Annotated[int, doc("The room they take.")]
    unacknowledged: Annotated[int, doc("Chunks that the platform has not kept, refused or not.")]
    refused: Annotated[int, doc("Chunks that the platform refused.")]


class Reply(Event, kw_only=True, tag="command.reply"):
    """A device's answer. A long command is answered `started` first, and again when it ends."""

    topic = "command"
    uplink = "reply"

    command: Annotated[str, doc("The id of the command.", max_length=64)]
    status: Annotated[Literal["started", "done", "failed"], doc("How far it has got.")]
    reason: Annotated[
        Annotated[str, Meta(max_length=1000)] | None,
        doc("Why it failed, or what is wrong with the fit."),
    ] = None
    quality: Annotated[
        Annotated[int, Meta(ge=0, le=100)] | None, doc("For `check_quality`: 0 to 100.")
    ] = None
    recording: Annotated[Name | None, doc("For `record` and `stream`: the new recording.")] = None
    files: Annotated[list[StoredFile], doc("The files listed, sent again or erased.")] = field(
        default_factory=list
    )


class ClockWarning(Event, kw_only=True, tag="device.clock"):
    """A device found its clock wrong. `time` is by the gateway's clock."""

    topic = "command"
    uplink = "clock"

    ahead_s: Annotated[
        float, doc("How far the device's clock is ahead; negative if behind.", ge=-1e11, le=1e11)
    ]
