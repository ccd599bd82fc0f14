"""The three runners agree, however the input is cut up and whoever is killed."""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from benchmarks.chaos.compare import differences, results_of
from moodwave.events import EegChunk, encode
from moodwave.events.eeg import EegEnded, EegQuality
from moodwave.events.mood import MoodEstimate, MoodSummary
from moodwave.events.music import Playlist
from moodwave.formats import open_recording
from moodwave.streaming import InProcess
from moodwave.streaming.bus import publish_events
from moodwave.streaming.kafka import tuning
from moodwave.streaming.message import Message
from moodwave.trial.uploads import stamp
from tests.support.chunks import cut
from tests.support.stacks import enrol, wait_for, watch

STAGES = ["denoise", "features", "identify", "mood", "playlist"]
TOPICS = {
    "eeg.clean",
    "eeg.quality",
    "eeg.features",
    "identity",
    "eeg.attributed",
    "mood",
    "playlist",
}
START = datetime.now(UTC).replace(microsecond=0) - timedelta(hours=1)


@pytest.fixture(scope="module")
def chunks_for(data):
    eeg = open_recording(data / "mumtaz" / "h01_open.edf").stream("eeg")
    samples = eeg.read(0, 60)

    def chunks(who, sizes):
        origin = {"site": who.site, "device": who.device, "participant": who.participant}
        return cut(samples, sizes, channels=eeg.channels, start=START, **origin)

    return chunks


def assert_as_in_process(seen, chunks):
    seen.wait(MoodSummary)
    seen.wait(Playlist)
    expected, _ = results_of(InProcess(STAGES).send(chunks))
    assert len(expected) > 140
    wait_for(
        lambda: len([event for event in seen.events if event.topic in TOPICS]) >= len(expected)
    )
    found, conflicts = results_of(event for event in list(seen.all) if event.topic in TOPICS)
    assert differences(expected, found) + conflicts == []


def test_another_chunking_with_repeats_and_swaps_gives_the_same_results(stack, chunks_for):
    who, chance = enrol(stack), random.Random(1)
    chunks = chunks_for(who, [97, 700, 256, 31])
    chunks = [copy for chunk in chunks for copy in [chunk] * chance.choice([1, 1, 2])]
    for at in range(0, len(chunks) - 3, 4):
        chunks[at], chunks[at + 3] = chunks[at + 3], chunks[at]
    with watch(stack, who.site) as seen, who.link() as link:
        link.upload(chunks)
        assert_as_in_process(seen, chunks_for(who, [256]))


def test_killing_the_stages_in_mid_recording_changes_no_result(stack, chunks_for):
    who = enrol(stack)
    chunks = chunks_for(who, [256])
    with watch(stack, who.site) as seen, who.link() as link:
        link.upload(chunks[:15])
        seen.wait(MoodEstimate, count=5)
        wait_for(lambda: not any(stack.lag()[name] for name in STAGES))
        link.upload(chunks[15:35])
        seen.wait(MoodEstimate, count=12)
        for name in STAGES:  # each has a checkpoint behind it, and unsaved work
            os.kill(stack.supervisor.pid(name), signal.SIGKILL)
        link.upload(chunks[35:])
        assert_as_in_process(seen, chunks)
    stack.supervisor.wait_ready(STAGES)


def test_sigterm_drains_so_that_nothing_is_repeated(stack, chunks_for):
    who = enrol(stack)
    chunks = chunks_for(who, [256])
    with watch(stack, who.site) as seen, who.link() as link:
        link.upload(chunks[:20])
        seen.wait(EegQuality, count=5)
        assert stack.stop_services(["denoise"]) == [0]
        stack.start_service("denoise")
        link.upload(chunks[20:])
        seen.wait(MoodSummary)
    assert len([event for event in seen.all if isinstance(event, EegQuality)]) == len(
        seen.of(EegQuality)
    )


def test_the_example_in_the_docs_gives_a_result_through_mosquitto_pub(stack):
    if not shutil.which("mosquitto_pub"):
        pytest.skip("needs mosquitto_pub: `apt install mosquitto-clients`")
    page = (Path(__file__).parents[2] / "docs/consumer/firmware.md").read_text()
    [example] = re.findall(r"```sh\n(.*?mosquitto_pub.*?)```", page, re.DOTALL)
    who = enrol(stack)
    port = stack.connections.mqtt.port
    values = {
        "PORT": port,
        "SITE": who.site,
        "DEVICE": who.device,
        "PASSWORD": who.credential.password,
    }
    with watch(stack, who.site) as seen:
        subprocess.run(
            ["sh", "-ec", example],
            env=os.environ | {k: str(v) for k, v in values.items()},
            check=True,
        )
        assert seen.wait(EegChunk)[0].samples.shape == (1, 1024)
        assert seen.wait(EegQuality)[0].score >= 70
        assert seen.wait(Playlist)[0].tracks


def test_every_service_serves_metrics_and_health_without_naming_anyone(stack, chunks_for):
    who = enrol(stack)
    with watch(stack, who.site) as seen, who.link() as link:
        link.upload(chunks_for(who, [2560]))
        seen.wait(MoodSummary)
    stack.supervisor.wait_ready(stack.services)
    for name in stack.services:
        assert stack.get(name, "/healthz") == "ok\n"
        page = stack.get(name, "/metrics")
        log = (stack.settings.data_dir / "logs" / f"{name}.log").read_text()
        assert "moodwave_lag_events" in page
        assert who.participant not in page + log
        assert who.device not in page + log
        assert all(json.loads(line)["service"] == name for line in log.splitlines())
    page = stack.get("mood", "/metrics")
    for series in (
        "events_in_total",
        "events_out_total",
        "processing_seconds_count",
        "latency_seconds_count",
    ):
        assert float(re.search(rf"^moodwave_{series}\S* (\S+)", page, re.MULTILINE)[1]) > 0


def test_chunks_larger_than_a_fetch_reach_the_stages_from_every_partition(kafka_stack):
    """Were one to arrive cut short, aiokafka would skip it."""
    site, noise = enrol(kafka_stack).site, np.random.default_rng(0).normal(0, 10, (1, 256 * 300))
    chunks = [
        stamp(chunk, START)
        for n in range(8)
        for chunk in cut(noise, [noise.size], site=site, device=f"{site}-{n}", start=START)
    ]
    assert all(len(encode(chunk)) > tuning.BATCH_BYTES for chunk in chunks)
    with watch(kafka_stack, site) as seen:
        publish_events(kafka_stack.connections.bus, chunks)
        assert len({event.device for event in seen.wait(EegEnded, count=8)}) == 8


def test_a_kafka_group_is_rewound_to_a_time_and_never_moved_on_by_that(kafka_stack):
    bus, topic = kafka_stack.connections.bus, "rewinding"
    bus.prepare([topic])
    bus.publish([Message(topic, "key", b"early")])
    [early] = bus.history(topic)
    between = early.published_at + 0.002
    wait_for(lambda: time.time() > between)
    bus.publish([Message(topic, "key", b"late")])
    lags = []
    for to_s in (between, None, between, time.time() + 60):
        bus.seek("rewound", [topic], to_s)
        lags.append(bus.lag("rewound", [topic]))
    assert lags == [2, 0, 1, 1]
