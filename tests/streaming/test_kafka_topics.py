"""Topics that an operator has made or changed, on a real Kafka."""

import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from moodwave.events import Refusal, encode
from moodwave.streaming.bus import TooLargeError
from moodwave.streaming.message import Message
from tests.support.chunks import chunk
from tests.support.corrections import waiting_letters
from tests.support.servers import beside, change_topic
from tests.support.stacks import enrol, wait_for, watch

KAFKAS_DEFAULT = {"max.message.bytes": "1048588"}


@pytest.fixture
def bus(kafka_stack, tmp_path):
    with beside(kafka_stack, tmp_path) as connections:
        connections.bus.prepare(["t"])
        wait_for(lambda: connections.bus.describe(["t"]))
        yield connections.bus


@contextmanager
def limited(stack, config, *topics):
    bus = stack.connections.bus
    try:
        for topic in topics:
            change_topic(bus, topic, config)
        yield
    finally:
        bus.reconfigure(topics)
        wait_for(lambda: not bus.reconfigure(topics))


def test_an_upload_over_the_topics_limit_is_refused_to_its_device_and_kept_whole(kafka_stack):
    who, acks, gateway = enrol(kafka_stack), [], kafka_stack.supervisor.pid("gateway")
    large = chunk(recording="large", samples_uv=np.zeros((1, 400_000), np.float32), rate_hz=4096)
    with limited(kafka_stack, KAFKAS_DEFAULT, "eeg.raw", "dead-letter"), who.link() as link:
        for payload in (encode(large), bytes(1_600_000), encode(chunk())):
            link.send("eeg", payload, acks.append)
            link.flush()
    assert [ack.status for ack in acks] == ["refused", "refused", "kept"]
    assert "more than Kafka's topic eeg.raw takes" in acks[0].reason
    assert kafka_stack.supervisor.pid("gateway") == gateway
    letters = waiting_letters(kafka_stack.connections, who.site)
    assert {letter.payload for letter in letters} == {encode(large), bytes(1_600_000)}


def test_a_result_over_the_topics_limit_stops_no_stage(kafka_stack):
    who, stage = enrol(kafka_stack), kafka_stack.supervisor.pid("denoise")
    noise = np.random.default_rng(0).normal(0, 10, (8, 1024)).astype(np.float32)
    channels = ("Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2")
    with (
        limited(kafka_stack, {"max.message.bytes": "5000"}, "eeg.clean"),
        watch(kafka_stack, who.site) as seen,
        who.link() as link,
    ):
        link.upload([chunk(samples_uv=noise, channels=channels, final=True)])
        letter, *_ = seen.wait(Refusal)
    assert (letter.service, letter.truncated) == ("denoise", True)
    assert "eeg.clean" in letter.reason
    assert kafka_stack.supervisor.pid("denoise") == stage


def test_only_the_message_that_is_too_large_fails_of_those_in_one_batch(bus):
    change_topic(bus, "t", {"max.message.bytes": "2000"})
    payloads = [b"a" * 900, b"b" * 3000, b"c" * 900, b"d" * 900]
    with pytest.raises(TooLargeError) as refusal:
        bus.publish([Message("t", "key", payload) for payload in payloads])
    assert list(refusal.value.by_place) == [1]
    assert [message.payload[:1] for message in bus.history("t")] == [b"a", b"c", b"d"]


def test_a_topic_may_be_compressed(bus):
    kinds = ["gzip", "lz4", "snappy", "zstd"]
    for kind in kinds:
        change_topic(bus, "t", {"compression.type": kind})
        bus.publish([Message("t", kind, b"x" * 5000)])
    assert [(m.key, len(m.payload)) for m in bus.history("t")] == [(kind, 5000) for kind in kinds]


def test_changed_settings_reach_a_topic_that_exists_and_the_operators_own_stay(bus):
    change_topic(bus, "t", KAFKAS_DEFAULT | {"compression.type": "lz4"})
    bus.settings = bus.settings._replace(retention_s=3600)
    assert bus.reconfigure(["t"]) == ["t"]
    wanted = bus.settings.config() | {"compression.type": "lz4"}
    wait_for(lambda: bus.describe(["t"])["t"].own_config == wanted)
    assert bus.reconfigure(["t"]) == []


def test_the_retention_is_not_shortened_over_an_unread_message(bus, monkeypatch, caplog):
    def retention_after_reconfiguring(segment_ms):
        bus.reconfigure(["t"])
        wait_for(lambda: bus.describe(["t"])["t"].config["segment.ms"] == segment_ms)
        return bus.describe(["t"])["t"].config["retention.ms"]

    bus.seek("reader", ["t"], None)
    bus.publish([Message("t", "key", b"unread")])
    assert [message.payload for message in bus.unread("reader", ["t"])] == [b"unread"]
    bus.settings = bus.settings._replace(retention_s=3600)
    two_hours_on = SimpleNamespace(time=lambda: time.time() + 7200)
    monkeypatch.setattr("moodwave.streaming.kafka.bus.time", two_hours_on)
    assert retention_after_reconfiguring("3600000") == "604800000"
    assert "moodwave.reader has caught up" in caplog.text
    bus.seek("reader", ["t"], None)
    assert not list(bus.unread("reader", ["t"]))
    bus.reconfigure(["t"])
    wait_for(lambda: bus.describe(["t"])["t"].config["retention.ms"] == "3600000")
