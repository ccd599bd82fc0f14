"""From the bus to devices. Nothing is retained, so a shared device learns nothing.

A plug-in's feed goes to consumers from here too. Moodwave's own comes from the record: see `feed`.
"""

import logging
import time

from paho.mqtt.client import Client, MQTTMessageInfo

from moodwave.events import Event, Refusal, RefusedError, encode_json, event_types
from moodwave.events.codec import Reader
from moodwave.events.delivery import RefusalNotice
from moodwave.mqtt import topics
from moodwave.ops.connections import Connections
from moodwave.storage.exclusions import Exclusions
from moodwave.storage.feed import FeedEvent
from moodwave.streaming.monitor import Monitor

log = logging.getLogger(__name__)

GROUP = "gateway"
_COMMIT_EVERY_S = 1.0
_FEED_CONFIRMED_WITHIN_S = 10


class Downlink:
    def __init__(self, client: Client, connections: Connections, monitor: Monitor) -> None:
        types = [kind for kind in event_types() if kind.downlink or kind.feed or kind is Refusal]
        # The bus keeps what a group has yet to read, so no topic that it ever read may be dropped.
        self.topics = sorted({kind.topic for kind in types})
        types = [kind for kind in types if not issubclass(kind, FeedEvent)]
        self._client, self._monitor, self._registry = client, monitor, connections.registry
        self._accounts, self._reader = connections.accounts, Reader(types)
        self._feeds = {kind.topic for kind in types if kind.feed}
        self._subscription = connections.bus.subscribe(GROUP, self.topics)
        self._commit_at: float | None = None

    def forward_batch(self) -> dict[str, float]:
        """Forward a batch, and return how long after its upload each device got a result."""
        messages = self._subscription.poll(0.5)
        self._monitor.consumed(messages)
        if any(message.topic in self._feeds for message in messages):
            self._accounts.refresh()  # it may be the first of a new site
        self._accounts.follow_sites()
        excluded = Exclusions(self._registry)
        confirmations, delays_s, now = [], {}, time.time()
        for message in messages:
            try:
                event = self._reader.read(message.payload)
                if event is not None and event not in excluded:
                    confirmations += self._forward(event)
                    if event.device and event.received_at:
                        delays_s[event.device] = now - event.received_at.timestamp()
            except (RefusedError, ValueError):
                log.warning("passed over an unusable message on %s", message.topic)
        for sent in confirmations:
            await_broker(sent)
        if messages and self._commit_at is None:
            self._commit_at = time.monotonic() + _COMMIT_EVERY_S
        if self._commit_at is not None and time.monotonic() >= self._commit_at:
            self._subscription.commit()
            self._commit_at = None
        return delays_s

    def close(self) -> None:
        self._subscription.commit()
        self._subscription.close()

    def _forward(self, event: Event) -> list[MQTTMessageInfo]:
        """A device gets what comes while it is connected; a feed waits for the broker's word."""
        if isinstance(event, Refusal):
            if event.device and event.service != GROUP:  # the gateway's own went out as an ack
                notice = RefusalNotice(id=event.id, service=event.service, reason=event.reason)
                self._client.publish(
                    topics.down(event.site, event.device, "refused"), encode_json(notice)
                )
            return []
        payload = encode_json(event)
        if event.downlink and event.device:
            self._client.publish(topics.down(event.site, event.device, event.downlink), payload)
        if event.feed and event.participant:
            return [self._client.publish(topics.feed_of(event), payload, qos=1)]
        return []


def await_broker(sent: MQTTMessageInfo) -> None:
    try:
        sent.wait_for_publish(_FEED_CONFIRMED_WITHIN_S)
        if sent.is_published():
            return
    except (RuntimeError, ValueError):
        pass
    raise ConnectionError("the MQTT broker did not confirm a feed message")
