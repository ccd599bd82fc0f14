"""The parts of recovery that a whole installation would need minutes to reach."""

import threading
import time
from datetime import UTC, datetime, timedelta

import pytest

from moodwave.archive import open_archive
from moodwave.archive.recent import Recent
from moodwave.events import encode
from moodwave.events.activity import CountsChunk
from moodwave.events.cardiac import RrChunk
from moodwave.events.reports import Diary
from moodwave.ops import recovery
from moodwave.ops.admission import admit
from moodwave.ops.record_metrics import watch_record
from moodwave.ops.redis_watch import SAFE_AFTER_S, RedisWatch
from moodwave.simulation.activity import simulate_counts
from moodwave.simulation.cardiac import simulate_rr
from moodwave.simulation.eeg import SimulatedEeg
from moodwave.storage import jobs
from moodwave.storage.database import Database
from moodwave.storage.generation import is_recovering, join_generation, safe_before
from moodwave.storage.unarchived import unarchived
from moodwave.streaming import InProcess, redis_states, unconfirmed
from moodwave.streaming.bus import publish_events
from moodwave.streaming.message import Message
from moodwave.streaming.monitor import Monitor
from moodwave.streaming.redis_states import FencedError, RedisStates
from moodwave.streaming.resting_states import RestingStates
from moodwave.streaming.states import StoredState
from tests.support.chunks import chunk, cut
from tests.support.postgres import new_postgres
from tests.support.stacks import enrol, new_stack, wait_for

NOW = datetime.now(UTC)


@pytest.fixture
def stack(tmp_path):
    with new_stack(tmp_path, services=[]) as running:
        yield running


def watch_of(service, stack):
    return RedisWatch(service, stack.connections, Monitor(service, 60))


def admitted(stack, who, upload, now=NOW):
    registry = stack.connections.registry
    return admit(registry, who.site, who.device, upload.uplink, encode(upload), now)


def test_only_an_emptied_redis_asks_for_recovery_and_no_worker_starts_on_it(stack):
    redis, store = stack.connections.redis, stack.connections.store
    generation = join_generation(store.database, redis)
    assert join_generation(store.database, redis) == generation
    assert not is_recovering(store.database)
    redis.flushall()
    with pytest.raises(FencedError):
        RedisStates(redis, "mood", store, generation).claim([0])
    assert join_generation(store.database, redis) != generation
    assert is_recovering(store.database)


def test_a_service_whose_redis_is_emptied_stops_and_hands_over_what_the_archive_lacks(stack):
    connections, who, stop = stack.connections, enrol(stack), threading.Event()
    watch, archive = watch_of("gateway", stack), connections.bus.subscribe("archive", ["report"])
    kept, at_risk = (admitted(stack, who, Diary(time=NOW, mood=mood)) for mood in (1, 2))

    def serve():
        with watch.watching(stop):
            publish_events(connections.bus, kept)
            archive.poll(1)
            archive.commit()
            wait_for(lambda: not connections.bus.unconfirmed.topics())
            publish_events(connections.bus, at_risk)
            connections.redis.flushall()
            connections.bus.publish([Message("report", "later", b"")])
            archive.poll(1)
            archive.commit()  # beyond the event that it never read
            assert stop.wait(60)

    with pytest.raises(ConnectionError, match="lost its data"):
        serve()
    assert list(unarchived(connections.store)) == [at_risk]


def test_the_copies_of_what_is_not_archived_are_bounded(monkeypatch):
    monkeypatch.setattr(unconfirmed, "MOST_BYTES", 4)
    copies = unconfirmed.Unconfirmed()
    messages = [Message(topic, "", b"12") for topic in "aba"]
    copies.add([(1, 0), (2, 0), (3, 0)], messages)
    assert sorted(copies.take()) == sorted(messages[1:])


def test_what_is_safe_moves_on_only_after_every_stage_has_kept_up_for_a_while(stack):
    archive, mood = watch_of("archive", stack), watch_of("mood", stack)
    database, began = stack.connections.database, time.time()
    at_first = safe_before(database)

    def report(watches, from_s, until_s):
        for elapsed_s in range(from_s, until_s + 1, 50):
            for watch in watches:
                watch._report_progress(began + elapsed_s)
        return safe_before(database)

    assert report([mood, archive], 0, SAFE_AFTER_S) == at_first
    assert report([mood, archive], 650, 700) == began + 700 - SAFE_AFTER_S
    without_mood = report([archive], 750, 2000)
    assert without_mood <= began + 760 - SAFE_AFTER_S
    assert report([mood, archive], 2050, 2550) == without_mood
    assert report([mood, archive], 2600, 2700) == began + 2700 - SAFE_AFTER_S


def test_a_state_that_never_rests_is_copied_to_sql_and_stays_in_redis(stack, monkeypatch):
    redis, store = stack.connections.redis, stack.connections.store
    states = RedisStates(redis, "mood", store)
    states.claim([0])
    states.save({"busy": StoredState(state=b"1")})
    states.rest()
    assert RestingStates(store, "mood").load(["busy"]) == {}
    monkeypatch.setattr(redis_states, "COPIED_AFTER_S", 0)
    states.rest()
    states.save({"busy": StoredState(state=b"2")})
    assert RestingStates(store, "mood").load(["busy"])["busy"].state == b"1"
    assert states.load(["busy"])[0].state == b"2"


def test_a_rewound_reader_is_told_from_a_topic_that_began_anew():
    stored = StoredState(read_up_to={"mood": (7, 100.0)})
    places = [(0, 100.0, 7), (0, 100.0, 8), (0, 200.0, 0), (1, 50.0, 3), (0, 50.0, None)]
    read = [stored.has_read(Message("mood", "", b"", *place)) for place in places]
    assert read == [True, False, False, False, False]


def test_a_service_waits_out_a_stopped_database_and_says_so(tmp_path):
    with (
        new_postgres() as postgres,
        new_stack(tmp_path, services=[], database_url=postgres.new_database()) as stack,
    ):
        stack.start_service("cardiac")
        stack.supervisor.wait_ready(["cardiac"])
        child = stack.supervisor.children["cardiac"]
        postgres.stop()
        wait_for(lambda: "the database cannot answer" in child.log.read_text())
        assert 'moodwave_database_up{service="cardiac"} 0' in stack.get("cardiac", "/metrics")
        assert stack.get("cardiac", "/healthz")
        postgres.start()
        wait_for(lambda: child.restarts and child.is_ready())
        assert child.restarts == 1
        assert 'moodwave_database_up{service="cardiac"} 1' in stack.get("cardiac", "/metrics")


def test_a_job_counts_as_failing_until_an_attempt_succeeds():
    database, monitor = Database(), Monitor("api", 60)
    watch_record("api", database, monitor)
    jobs.request(database, jobs.ERASURE, "p-1")
    [job], counts = jobs.unfinished(database), []
    for error in ("the disk is full", None):
        jobs.begin(database, job)
        counts.append(
            monitor.registry.get_sample_value("moodwave_jobs_failing", {"kind": "erasure"})
        )
        jobs.finish(database, job, error)
    counts.append(monitor.registry.get_sample_value("moodwave_jobs_failing", {"kind": "erasure"}))
    assert counts == [0, 1, 0]


def test_results_and_late_uploads_come_back_from_the_archive_as_they_went_in(stack):
    who, start, eeg = enrol(stack), NOW - timedelta(days=90), SimulatedEeg()
    whole = {"recording": "late", "first_sample": 0, "start": start, "final": True}
    uploads = [
        CountsChunk(rate_hz=1 / 60, counts=simulate_counts(start, 1440), **whole),
        RrChunk(rr_ms=simulate_rr(400), **whole),
        *cut(eeg.read(256 * 12), [1024], channels=eeg.channels, start=start),
    ]
    events = [event for upload in uploads for event in admitted(stack, who, upload)]
    stages = ["activity", "cardiac", "denoise", "features", "identify", "mood"]
    events += InProcess(stages).send(events)
    archive = open_archive(stack.connections.context())
    archive.write([*events, *admitted(stack, who, Diary(time=NOW, mood=3), NOW - timedelta(1))])
    first_days = recovery._first_days(stack.connections.database, [who.site], NOW, set())
    recent = Recent(archive, first_days, NOW)
    for kind in (CountsChunk, RrChunk, *recovery._RESULTS[:3]):
        went_in = sorted(encode(event) for event in events if isinstance(event, kind))
        assert sorted(map(encode, recent.received(kind))) == went_in != []
    assert list(recent.received(Diary)) == []


def test_eeg_is_replayed_whole_and_afresh_unless_it_was_resumed_after_a_silence(stack):
    who, connections = enrol(stack), stack.connections
    archive, resting = open_archive(connections.context()), RestingStates(connections.store, "mood")
    minutes_ago = {"old": (9, 8), "busy": (9, 0), "resumed": (20, 0)}
    for name, receipts in minutes_ago.items():
        for number, minutes in enumerate(receipts):
            upload = chunk(4 * number, recording=name, start=NOW - timedelta(hours=1))
            archive.write(admitted(stack, who, upload, NOW - timedelta(minutes=minutes)))
    keys = [f"{who.device}/{name}" for name in minutes_ago]
    resting.save({key: StoredState(state=b"x") for key in keys})
    recent = Recent(archive, {who.site: NOW.date() - timedelta(1)}, NOW - timedelta(minutes=5))
    replayed = recovery._eeg_afresh(connections.store, [type("S", (), {"name": "mood"})], recent)
    assert sorted((part.recording, part.first_sample) for part in replayed) == [
        (name, first) for name in ("busy", "resumed") for first in (0, 4)
    ]
    assert sorted(resting.load(keys)) == [keys[0], keys[2]]
