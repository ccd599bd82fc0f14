"""MQTT framing for the embedded broker's short cut past amqtt: publications and their acks."""

from collections.abc import Iterator

MAX_PACKET_BYTES = 32 * 2**20
PUBLISH_AT_MOST_ONCE = 0x30
_PUBLISH_AT_LEAST_ONCE = 0x32
PUBACK = 0x40
_CONNECT = 0x10
UNSUPPORTED_VERSION = bytes([0x20, 3, 0, 0x84, 0])
"""MQTT 5's CONNACK with that reason."""


class PacketSplitter:
    """Cuts a byte stream into whole packets."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[tuple[bytes, int]]:
        """Each packet that is now complete, with the length of its fixed header."""
        buffer = self._buffer
        buffer += data
        while sizes := _sizes(buffer):
            header, total = sizes
            if total > MAX_PACKET_BYTES:
                raise ValueError("the packet is too large")
            if len(buffer) < total:
                return
            packet = bytes(buffer[:total])
            del buffer[:total]
            yield packet, header


def asks_for_version_5(packet: bytes, header: int) -> bool:
    return packet[0] == _CONNECT and packet[header : header + 7] == b"\0\4MQTT\5"


def topic_of(packet: bytes, header: int) -> str:
    length = int.from_bytes(packet[header : header + 2])
    topic = packet[header + 2 : header + 2 + length].decode()
    if len(packet) < header + 2 + length or "+" in topic or "#" in topic:
        raise ValueError("the topic is malformed")
    return topic


def publication(topic: str, payload: bytes, packet_id: int = 0) -> bytes:
    """At QoS 1 if it has a packet id, and otherwise at QoS 0."""
    name, kind = topic.encode(), PUBLISH_AT_MOST_ONCE
    if packet_id:
        kind, payload = _PUBLISH_AT_LEAST_ONCE, packet_id.to_bytes(2) + payload
    header, remaining = bytearray([kind]), 2 + len(name) + len(payload)
    while remaining > 127:
        header.append(remaining & 127 | 128)
        remaining >>= 7
    header.append(remaining)
    return b"".join((header, len(name).to_bytes(2), name, payload))


def _sizes(buffer: bytearray) -> tuple[int, int] | None:
    remaining = 0
    for index, byte in enumerate(buffer[1:5]):
        remaining |= (byte & 127) << 7 * index
        if byte < 128:
            return index + 2, index + 2 + remaining
    if len(buffer) >= 5:
        raise ValueError("the packet's length is malformed")
    return None
