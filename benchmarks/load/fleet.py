"""Simulated headbands: an MQTT connection each, all served by one thread."""

import heapq
import random
import selectors
import socket
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import msgspec
from paho.mqtt.client import Client

from moodwave.device import Credential
from moodwave.events import Array, EegChunk, encode
from moodwave.events.mood import MoodEstimate
from moodwave.mqtt import topics
from moodwave.mqtt.client import MqttAddress
from moodwave.mqtt.framing import PacketSplitter, publication, topic_of
from moodwave.simulation.eeg import SimulatedEeg
from moodwave.streaming import InProcess

CHANNELS = ("Cz", "F3", "F4")
RATE_HZ = 256
RAMP_S = 20
_PEOPLE = 16
_POOL_S = 180
_TICK_S = 0.02


class _Result(msgspec.Struct):
    type: str = ""
    recording: str = ""
    offset_s: float = 0.0
    received_at: datetime | None = None


@dataclass
class _Wearer:
    connection: socket.socket
    credential: Credential
    signal: Array
    length_s: int
    splitter: PacketSplitter = field(default_factory=PacketSplitter)
    began: float = 0.0
    second: int = 0
    recordings: dict[str, tuple[float, int]] = field(default_factory=dict)


def chunk_of(
    signal: Array, recording: str, began: float, second: int, seconds: int = 1
) -> EegChunk:
    at = (int(began) + second) % (_POOL_S - seconds + 1) * RATE_HZ
    return EegChunk(
        recording=recording,
        first_sample=second * RATE_HZ,
        start=datetime.fromtimestamp(began, UTC),
        rate_hz=RATE_HZ,
        channels=CHANNELS,
        samples_uv=signal[:, at : at + seconds * RATE_HZ],
    )


def simulated(person: int) -> Array:
    return SimulatedEeg(f"p-{person}", CHANNELS, RATE_HZ).read(_POOL_S * RATE_HZ)


def seconds_needed() -> int:
    """How much signal, from an epoch's start, the stages need before they give its mood."""
    stages, signal, needed = InProcess(["denoise", "features", "identify", "mood"]), simulated(0), 0
    for second in range(20):
        chunk = chunk_of(signal, "probe", 1.7e9, second)
        chunk.device, chunk.participant = "probe", "probe"
        for result in stages.send([chunk]):
            if isinstance(result, MoodEstimate):
                needed = second + 1 - round(result.offset_s)
    return needed


def _step(client: Client) -> None:
    if client.loop_read():
        raise ConnectionError("the broker refused a device")


class Fleet:
    """Each wearer records back to back, sending a second of EEG as soon as it has passed."""

    def __init__(self, credentials: Sequence[Credential], recording_s: int) -> None:
        self.latencies: list[tuple[float, float]] = []
        """When each result reached its device, and how long after the last sample it needed."""
        self.sent = self.kept = self.moods = self.moods_due = self.finished = self.playlists = 0
        self._recording_s, self._needed_s = recording_s, seconds_needed()
        self._selector = selectors.DefaultSelector()
        self._decoder = msgspec.json.Decoder(_Result)
        pool, chance = [simulated(n) for n in range(_PEOPLE)], random.Random(0)
        self._wearers = [
            self._connect(credential, pool[n % _PEOPLE], chance.randint(10, recording_s))
            for n, credential in enumerate(credentials)
        ]
        now = time.time()
        for wearer in self._wearers:
            wearer.began = now + chance.uniform(1, RAMP_S)
        self._due = sorted((wearer.began + 1, n) for n, wearer in enumerate(self._wearers))

    def run(self, seconds: float, each_second: Callable[[], None] = lambda: None) -> None:
        end = time.time() + seconds
        while (now := time.time()) < end:
            self._serve(min(end, now + 1))
            each_second()

    def finish(self, patience_s: float = 30) -> None:
        """End every recording at its next chunk, and wait for the results still to come."""
        self._recording_s = 0
        for wearer in self._wearers:
            wearer.length_s = max(4, wearer.second + 1)
        deadline = time.time() + patience_s
        while (self._due or self.moods < self.moods_due) and time.time() < deadline:
            self._serve(time.time() + 0.2)
        for wearer in self._wearers:
            wearer.connection.close()

    def _connect(self, credential: Credential, signal: Array, length_s: int) -> _Wearer:
        """paho logs in. After that its cost per packet would be a tenth of the machine."""
        login = replace(
            MqttAddress.parse(credential.url),
            username=credential.username,
            password=credential.password,
        )
        client, granted = login.new_client(), threading.Event()
        client.on_subscribe = lambda *_: granted.set()
        client.reconnect()
        while not client.is_connected():
            _step(client)
        client.subscribe(topics.down(credential.site or "", credential.username, "#"))
        while not granted.is_set():
            _step(client)
        connection = client.socket()
        assert isinstance(connection, socket.socket)
        wearer = _Wearer(connection.dup(), credential, signal, length_s)
        connection.close()
        wearer.connection.setblocking(True)
        self._selector.register(wearer.connection, selectors.EVENT_READ, wearer)
        return wearer

    def _read(self) -> None:
        for key, _ in self._selector.select(0):
            wearer: _Wearer = key.data
            if not (data := wearer.connection.recv(65536)):
                self._selector.unregister(wearer.connection)
            for packet, header in wearer.splitter.feed(data):
                topic = topic_of(packet, header)
                self._on_message(
                    wearer, topic.rpartition("/")[2], packet[header + 2 + len(topic) :]
                )

    def _serve(self, until: float) -> None:
        while (now := time.time()) < until:
            while self._due and self._due[0][0] <= now:
                _, n = heapq.heappop(self._due)
                if self._send(wearer := self._wearers[n]):
                    heapq.heappush(self._due, (wearer.began + wearer.second + 1, n))
            self._read()
            time.sleep(_TICK_S)

    def _send(self, wearer: _Wearer) -> bool:
        name = f"r{wearer.began:.0f}"
        wearer.recordings[name] = (wearer.began, wearer.length_s)
        chunk = chunk_of(wearer.signal, name, wearer.began, wearer.second)
        wearer.second += 1
        chunk.final = wearer.second >= wearer.length_s
        credential = wearer.credential
        topic = topics.up(credential.site or "", credential.username, "eeg")
        wearer.connection.sendall(publication(topic, encode(chunk)))
        self.sent += 1
        if chunk.final:
            self.finished += 1
            self.moods_due += wearer.length_s // 2 - 1
            wearer.began += wearer.length_s
            wearer.second, wearer.length_s = 0, self._recording_s
        return wearer.length_s > 0

    def _on_message(self, wearer: _Wearer, kind: str, payload: bytes) -> None:
        now = time.time()
        if kind == "ack":
            self.kept += b'"kept"' in payload
        elif kind in ("mood", "playlist"):
            result = self._decoder.decode(payload)
            if result.type == MoodEstimate.type_name():
                began, length_s = wearer.recordings[result.recording]
                self.moods += 1
                self.latencies.append(
                    (now, now - began - min(length_s, result.offset_s + self._needed_s))
                )
            elif kind == "playlist" and result.received_at:
                self.playlists += 1
                self.latencies.append((now, now - result.received_at.timestamp()))
