"""From devices to the bus. An upload is acknowledged only once the bus has it."""

import logging
import zlib
from typing import Literal

from paho.mqtt.client import Client, MQTTMessage
from prometheus_client import Counter, Gauge

from moodwave.events import Ack, Chunk, Event, Refusal, RefusedError, SampledChunk, encode_json
from moodwave.mqtt import topics
from moodwave.ops.connections import Connections
from moodwave.storage.withdrawal import WithdrawnError
from moodwave.streaming.admission import admit
from moodwave.streaming.bus import publish_events
from moodwave.streaming.message import refusal_of
from moodwave.streaming.monitor import Monitor
from moodwave.streaming.worker import NOT_THE_EVENTS_FAULT, utc_now

from .intake import Intake, Upload

log = logging.getLogger(__name__)


class Uplink:
    def __init__(self, client: Client, connections: Connections, monitor: Monitor) -> None:
        self._client, self._monitor = client, monitor
        self._bus, self._registry = connections.bus, connections.registry
        self.intake = Intake(connections.settings.device_bytes_per_s)
        self._uploads = Counter(
            "moodwave_uploads", "Uploads, by answer.", ["status"], registry=monitor.registry
        )
        self._last_upload = Gauge(
            "moodwave_site_last_upload_timestamp_seconds",
            "When a site's latest upload was kept.",
            ["site"],
            registry=monitor.registry,
        )

    def on_message(self, _client: Client, _userdata: object, message: MQTTMessage) -> None:
        """Runs on the network thread, so it only queues."""
        upload = Upload(message.topic, bytes(message.payload), utc_now())
        if not self.intake.offer(topics.parse_up(upload.topic)[1], upload):
            self._answer(upload, "busy", reason="too much is waiting: send it again later")

    def turn(self) -> None:
        """Put what is waiting on the bus, then answer each device."""
        uploads = self.intake.take()
        if not uploads:
            return
        with self._monitor.processing.time():
            events = [self._admit(upload) for upload in uploads]
            publish_events(self._bus, events)
        self._monitor.published(events)
        for upload, event in zip(uploads, events, strict=True):
            if isinstance(event, Refusal):
                self._answer(upload, "refused", reason=event.reason)
            else:
                self._answer(upload, "kept", event if isinstance(event, Chunk) else None)
        for site in {event.site for event in events if not isinstance(event, Refusal)}:
            self._last_upload.labels(site).set_to_current_time()

    def _admit(self, upload: Upload) -> Event:
        site, device, kind = topics.parse_up(upload.topic)
        try:
            event = admit(self._registry, site, device, kind, upload.payload, upload.received_at)
        except WithdrawnError as error:
            return refusal_of(
                "gateway", upload.topic, b"", str(error), Event(site=site, time=upload.received_at)
            )
        except RefusedError as error:
            reason = str(error)
        except NOT_THE_EVENTS_FAULT:
            raise
        except Exception as error:
            log.exception("an upload failed and went to dead-letter")
            reason = f"the gateway could not read it ({type(error).__name__})"
        else:
            if isinstance(event, SampledChunk):
                signal_s = event.samples.shape[-1] / event.rate_hz
                self.intake.refund(device, len(upload.payload), signal_s)
            return event
        wearers = self._registry.wearers(device, upload.received_at)
        about = Event(
            site=site,
            device=device,
            participant=wearers[0] if len(wearers) == 1 else None,
            received_at=upload.received_at,
        )
        return refusal_of("gateway", upload.topic, upload.payload, reason, about)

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
