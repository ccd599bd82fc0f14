"""Divides the devices among gateway replicas.

MQTT's shared subscriptions deal out single messages, which would shuffle each device's chunks.
Here a device belongs to one replica, by rendezvous hashing over those alive in Redis. What a
handover drops was never acknowledged, so the device sends it again.
"""

import secrets
from hashlib import blake2b

from moodwave.mqtt import topics
from moodwave.ops.connections import Connections
from moodwave.storage.redis_keys import own_key

REPLICAS_KEY = "mw:gateways"
GONE_AFTER_S = 4

_HEARTBEAT = """
local now = tonumber(redis.call('TIME')[1])
redis.call('ZADD', KEYS[1], now, ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now - tonumber(ARGV[2]))
return redis.call('ZRANGE', KEYS[1], 0, -1)
"""


class Share:
    def __init__(self, connections: Connections) -> None:
        self._connections = connections
        self._key = own_key(connections.redis, REPLICAS_KEY)
        self._name = secrets.token_hex(8).encode()
        self.has_feed = False
        """Whether this is the one replica that publishes the consumers' feed."""
        self._heartbeat = connections.redis.register_script(_HEARTBEAT)

    def filters(self) -> frozenset[str]:
        """Announce this replica, and return the MQTT filters that are now its share."""
        replicas = sorted(self._heartbeat(keys=[self._key], args=[self._name, GONE_AFTER_S]))
        self.has_feed = owner("_feed", replicas) == self._name
        if len(replicas) == 1:
            return frozenset({topics.up("+", "+", "#")})
        registry = self._connections.registry
        return registry.cached("gateway-share", repr(replicas), lambda: self._among(replicas))

    def leave(self) -> None:
        self._connections.redis.zrem(self._key, self._name)

    def _among(self, replicas: list[bytes]) -> frozenset[str]:
        return frozenset(
            topics.up(device.site, device.id, "#")
            for device in self._connections.registry.devices()
            if owner(device.id, replicas) == self._name
        )


def owner(device: str, replicas: list[bytes]) -> bytes:
    return max(replicas, key=lambda name: blake2b(device.encode(), key=name).digest())
