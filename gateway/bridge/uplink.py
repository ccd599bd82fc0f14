"""From devices to the bus. An upload is acknowledged only once the bus has it."""

import logging
import zlib
from typing import Literal

from paho.mqtt.client import Client, MQTTMessage
from prometheus_client import Counter

from moodwave.events import Ack, Chunk, Event, Refusal, RefusedError, SampledChunk, encode_json
from moodwave.mqtt import topics
from moodwave.ops.admission import BusyError, admit, refuse
from moodwave.ops.connections import Connections
from moodwave.ops.jobs import relay_outbox
from moodwave.streaming.bus import TooLargeError, publish_events, too_large
from moodwave.streaming.message import Message, shortened
from moodwave.streaming.monitor import Monitor
from moodwave.streaming.worker import NOT_THE_EVENTS_FAULT, utc_now
from moodwave.trial.uploads import read_upload

from ..site_uploads import last_upload_gauge
from .intake import Intake, Upload

log = logging.getLogger(__name__)


class Uplink:
    def __init__(self, client: Client, connections: Connections, monitor: Monitor) -> None:
        self._client, self._monitor = client, monitor
        self._connections = connections
        self._bus, self._registry = connections.bus, connections.registry
        self.intake = Intake(connections.settings.device_bytes_per_s)
        self._uploads = Counter(
            "moodwave_uploads", "Uploads, by answer.", ["status"], registry=monitor.registry
        )
        self._last_upload = last_upload_gauge(monitor.registry)

    def on_message(self, _client: Client, _userdata: object, message: MQTTMessage) -> None:
        """Runs on the network thread, so it only queues."""
        upload = Upload(message.topic, bytes(message.payload), utc_now())
        if not self.intake.offer(topics.parse_up(upload.topic)[1], upload):
            self._answer(upload, "busy", reason="too much is waiting: send it again later")

    def publish_waiting(self) -> None:
        """Put what is waiting on the bus, then answer each device."""
        uploads = self.intake.take()
        if not uploads:
            return
        with self._monitor.processing.time():
            self._registry.refresh()
            outcomes = [self._admit(upload) for upload in uploads]
            events = self._publish(uploads, outcomes)
            if any(topics.parse_up(upload.topic)[2] == "report" for upload in uploads):
                relay_outbox(self._connections)  # its alert, without waiting for the API's turn
        self._monitor.published(events)
        for upload, outcome in zip(uploads, outcomes, strict=True):
            if not outcome:
                self._answer(upload, "busy", reason="its recording is being moved: send it again")
            elif isinstance(outcome[0], Refusal):
                self._answer(upload, "refused", reason=outcome[0].reason)
            else:
                self._answer(upload, "kept", _as_sent(upload, outcome[0]))
        for site in {event.site for event in events if not isinstance(event, Refusal)}:
            self._last_upload.labels(site).set_to_current_time()

    def _publish(self, uploads: list[Upload], outcomes: list[list[Event]]) -> list[Event]:
        """An upload that is too large for the bus gets a dead letter as its outcome instead."""
        events = [event for outcome in outcomes for event in outcome]
        try:
            publish_events(self._bus, events)
        except TooLargeError as error:
            log.error("an upload was over a topic's limit: run `moodwave doctor`")
            sources = [n for n, outcome in enumerate(outcomes) for _ in outcome]
            refused = {sources[place]: message for place, message in error.by_place.items()}
            letters = []
            for n, message in refused.items():
                letters.append(self._as_too_large(uploads[n], outcomes[n][0], message))
                outcomes[n] = [letters[-1]]
            publish_events(self._bus, map(shortened, letters))  # the record has them whole
            return [event for outcome in outcomes for event in outcome]
        return events

    def _as_too_large(self, upload: Upload, first: Event, message: Message) -> Refusal:
        if isinstance(first, Refusal):
            return first
        error = RefusedError(too_large(message))
        return refuse(self._registry, upload.topic, upload.payload, error, upload.received_at)

    def _admit(self, upload: Upload) -> list[Event]:
        """Its events, or its dead letter, or nothing if it must come again."""
        site, device, kind = topics.parse_up(upload.topic)
        try:
            events = admit(self._registry, site, device, kind, upload.payload, upload.received_at)
        except BusyError:
            return []
        except RefusedError as error:
            refusal = error
        except NOT_THE_EVENTS_FAULT:
            raise
        except Exception as error:
            log.exception("an upload failed and went to dead-letter")
            refusal = RefusedError(f"the gateway could not read it ({type(error).__name__})")
        else:
            sampled = (event for event in events if isinstance(event, SampledChunk))
            if signal_s := sum(chunk.samples.shape[-1] / chunk.rate_hz for chunk in sampled):
                self.intake.refund(device, len(upload.payload), signal_s)
            return events
        return [refuse(self._registry, upload.topic, upload.payload, refusal, upload.received_at)]

    def _answer(
        self,
        upload: Upload,
        status: Literal["kept", "refused", "busy"],
        chunk: Chunk | None = None,
        reason: str | None = None,
    ) -> None:
        site, device, kind = topics.parse_up(upload.topic)
        ack = Ack(
            status=status,
            crc32=zlib.crc32(upload.payload),
            kind=kind,
            server_time=utc_now(),
            recording=chunk.recording if chunk else None,
            first_sample=chunk.first_sample if chunk else None,
            reason=reason,
        )
        self._uploads.labels(status).inc()
        self._client.publish(topics.down(site, device, "ack"), encode_json(ack))


def _as_sent(upload: Upload, first: Event) -> Chunk | None:
    """A chunk with its device's sample numbers, which a later span of a recording does not keep."""
    sent = read_upload(first.uplink or "", upload.payload) if first.attribution_id else first
    return sent if isinstance(sent, Chunk) else None
