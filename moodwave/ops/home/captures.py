"""Takes in a capture: a sensor's bytes, as a browser forwards them in batches.

The server keeps nothing between batches. How far it has come goes back to the browser as a sealed
cursor, so any replica can take the next batch, and one that is sent again gives the same chunks.
"""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Struct

from moodwave.device.captures.heart_rate import HeartRate
from moodwave.device.captures.packets import Packet
from moodwave.device.captures.progress import Progress, Sensor
from moodwave.events import EegChunk, Instant, Name, decode_as, doc, encode
from moodwave.ops.connections import Connections
from moodwave.ops.home.sending import device_for, send_up
from moodwave.storage.vault import Vault
from moodwave.trial.entities import Participant
from moodwave.trial.field_errors import FieldError
from moodwave.trial.requests import Request
from moodwave.trial.uploads import EARLIEST, MOST_AHEAD

_PULSES_WITHOUT_INTERVALS = 10


class Capture(Request, kw_only=True):
    """One batch. Keep it until it is answered, and send it again unchanged if it is not."""

    sensor: Sensor
    recording: Annotated[Name, doc("A new name for each recording.")]
    start: Annotated[Instant, doc("When it began; the same in every batch.")]
    purpose: Annotated[Literal["record", "fit"], doc("As on an EEG chunk.")] = "record"
    task: Annotated[Name | None, doc("As on an EEG chunk.")] = None
    packets: Annotated[list[Packet], doc("In the order of their arrival.", max_length=4000)]
    cursor: Annotated[bytes | None, doc("From the answer to the batch before.")] = None
    final: Annotated[bool, doc("The recording ends with this batch.")] = False


class CaptureReceipt(Struct, kw_only=True):
    """The bus has the batch's samples, but for the last few, which the cursor may hold."""

    cursor: Annotated[bytes, doc("Send it with the next batch.")]
    samples: Annotated[int, doc("How far the recording reaches, gaps included.")]
    refused: Annotated[str | None, doc("Why it went to the dead letters, if it did.")] = None
    pulse_bpm: Annotated[int | None, doc("A heart-rate strap's latest.")] = None
    trouble: Annotated[
        Literal["off-the-skin", "no-intervals"] | None, doc("Why a strap gives no beats.")
    ] = None


class _Cursor(Struct):
    device: str
    progress: Progress
    version: Literal[1] = 1


def take_capture(
    connections: Connections, who: Participant, capture: Capture, now: datetime
) -> CaptureReceipt:
    vault, start = connections.store.vault, capture.start
    if not EARLIEST <= start <= now + MOST_AHEAD:
        raise FieldError("start", "cannot be right: set the clock")
    if capture.cursor:
        cursor = _opened(vault, who, capture)
    else:
        device = device_for(connections.registry, who, start, start)
        cursor = _Cursor(device, Progress.of(capture.sensor, capture.recording, start))
    chunks = cursor.progress.feed(capture.packets, capture.final)
    for chunk in (chunk for chunk in chunks if isinstance(chunk, EegChunk)):
        chunk.purpose = capture.purpose
        if capture.task:
            chunk.task = capture.task
    refusal = send_up(connections, who, cursor.device, chunks, now)
    receipt = CaptureReceipt(
        cursor=vault.seal(encode(cursor), [who.id]),
        samples=cursor.progress.next_sample,
        refused=str(refusal) if refusal else None,
    )
    if isinstance(strap := cursor.progress.decoder, HeartRate):
        receipt.pulse_bpm = strap.pulse_bpm
        if strap.off_the_skin or strap.without_intervals >= _PULSES_WITHOUT_INTERVALS:
            receipt.trouble = "off-the-skin" if strap.off_the_skin else "no-intervals"
    return receipt


def _opened(vault: Vault, who: Participant, capture: Capture) -> _Cursor:
    body = vault.open_own(capture.cursor or b"", who.id)
    cursor = decode_as(body, _Cursor) if body else None
    wanted = capture.recording, capture.start
    if cursor is None or (cursor.progress.recording, cursor.progress.start) != wanted:
        raise FieldError("cursor", "is not from an answer to this recording")
    return cursor
