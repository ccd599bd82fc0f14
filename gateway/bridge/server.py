"""The gateway's process: one MQTT connection, and a loop each for uplink, downlink and feed."""

import logging
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from moodwave.events import topics as bus_topics
from moodwave.mqtt.batching import BatchingClient
from moodwave.ops.connections import Connections
from moodwave.streaming.bus import BusError
from moodwave.streaming.monitor import Monitor

from .downlink import GROUP, Downlink
from .feed import publish_feed
from .sharing import Share
from .uplink import Uplink

log = logging.getLogger(__name__)

_GATHER_S = 0.04
_EXCHANGE_EVERY_S = 0.02
_RECONNECT_AFTER_S = 0.5
_SHARE_EVERY_S = 1.0
_LAG_EVERY_S = 5.0
_FEED_EVERY_S = 0.2
_DRAIN_WITHIN_S = 5.0


class _Subscriptions:
    """Keeps the broker's subscriptions equal to this replica's share, across reconnections."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._held: frozenset[str] = frozenset()
        self.confirmed = False
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe

    def hold(self, wanted: frozenset[str]) -> None:
        held, self._held = self._held, wanted
        if added := wanted - held:
            self._client.subscribe([(topic, 1) for topic in added])
        if dropped := held - wanted:
            self._client.unsubscribe(list(dropped))
        self.confirmed |= not wanted

    def _on_connect(
        self, _c: Client, _u: object, _f: object, reason: ReasonCode, _p: object
    ) -> None:
        if reason.is_failure:
            log.error("the MQTT broker refused the gateway: %s", reason)
        elif self._held:
            self._client.subscribe([(topic, 1) for topic in self._held])

    def _on_subscribe(
        self, _c: Client, _u: object, _m: int, codes: list[ReasonCode], _p: object
    ) -> None:
        self.confirmed = not any(code.is_failure for code in codes)
        if not self.confirmed:
            log.error("the MQTT broker does not let the gateway's account read uploads")


def serve(connections: Connections, monitor: Monitor, stop: threading.Event) -> None:
    connections.bus.prepare(bus_topics())
    client = connections.mqtt.new_batching_client(connections.settings.tls_ca_file)
    uplink, downlink = Uplink(client, connections, monitor), Downlink(client, connections, monitor)
    share, subscriptions = Share(connections), _Subscriptions(client)
    client.on_message = uplink.on_message
    subscriptions.hold(share.filters())
    hang_up = threading.Event()

    def send_down() -> None:
        while not stop.is_set():
            if client.is_connected():
                uplink.intake.results_took(downlink.forward_batch())
            else:
                stop.wait(_GATHER_S)
        downlink.close()

    def send_feed() -> None:
        while not stop.is_set():
            if not (share.has_feed and client.is_connected() and publish_feed(client, connections)):
                stop.wait(_FEED_EVERY_S)

    def watch_lag() -> None:
        while not stop.wait(_LAG_EVERY_S):
            with suppress(BusError):  # other replicas hold part of it, so it proves no stall here
                monitor.lagging(connections.bus.lag(GROUP, downlink.topics), uncommitted=True)

    def keep_share() -> None:
        while not stop.wait(_SHARE_EVERY_S):
            if client.is_connected():  # or the other replicas must take over its devices
                subscriptions.hold(share.filters())

    pool = ThreadPoolExecutor()
    network = pool.submit(_keep_connected, client, hang_up)
    loops: list[Future[None]] = [
        pool.submit(loop) for loop in (send_down, send_feed, watch_lag, keep_share)
    ]
    try:
        while not (stop.is_set() or any(loop.done() for loop in [network, *loops])):
            started = time.monotonic()
            if client.is_connected() and subscriptions.confirmed:
                monitor.beat()
            uplink.publish_waiting()
            stop.wait(_GATHER_S - (time.monotonic() - started))
    finally:
        stop.set()
    for loop in loops:
        loop.result()
    share.leave()
    subscriptions.hold(frozenset())
    deadline = time.monotonic() + _DRAIN_WITHIN_S
    while uplink.intake.size and time.monotonic() < deadline:
        uplink.publish_waiting()
        time.sleep(_GATHER_S)
    hang_up.set()
    network.result()


def _keep_connected(client: BatchingClient, hang_up: threading.Event) -> None:
    while not hang_up.is_set():
        try:
            client.reconnect()
        except OSError as error:
            log.warning("cannot reach the MQTT broker: %s", error)
        else:
            while client.exchange() and not hang_up.wait(_EXCHANGE_EVERY_S):
                pass
        hang_up.wait(_RECONNECT_AFTER_S)
    client.send_queued()
