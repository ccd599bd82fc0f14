from datetime import timedelta

import pytest
from msgspec import Struct

from moodwave.errors import StoredFormatError
from moodwave.events import EegChunk, Event, Refusal, RefusedError, derive_id
from moodwave.streaming import Context, InProcess, Stage
from moodwave.streaming.message import Message, to_message
from moodwave.streaming.states import MemoryStates, RecentIds, mark_of
from moodwave.streaming.worker import Worker
from moodwave.trial.uploads import stamp
from tests.support.chunks import START, chunk


class Total(Event, kw_only=True, tag="test.total"):
    topic = "test"
    chunks: int


class Tally(Struct):
    chunks: int = 0


class Count(Stage[Tally]):
    """Counts before it fails, so a state that is not rolled back shows."""

    name = "count"
    inputs = (EegChunk,)
    outputs = (Total,)
    state_type = Tally

    def handle(self, state, event):
        state.chunks += 1
        failure = {"refused": RefusedError("no"), "bug": KeyError("x"), "disk": OSError("full")}
        if event.recording in failure:
            raise failure[event.recording]
        yield Total(id=derive_id(event.id), **event.origin, chunks=state.chunks)

    def wake_at(self, state, now):
        return now + timedelta(minutes=1) if state.chunks else None

    def wake(self, state, now):
        yield Total(id="woken", chunks=state.chunks)
        state.chunks = 0


def totals(events):
    return [event.chunks for event in events if isinstance(event, Total)]


def messages(*chunks):
    return [to_message(stamp(upload, START)) for upload in chunks]


def test_repeats_count_once_within_and_across_batches():
    runner = InProcess([Count])
    assert totals(runner.send([chunk(0), chunk(0), chunk(4)])) == [1, 2]
    assert totals(runner.send([chunk(4), chunk(8)])) == [3]


def test_a_failing_event_is_a_dead_letter_and_leaves_no_trace():
    chunks = [
        chunk(0),
        chunk(recording="bug"),
        chunk(4),
        chunk(recording="refused"),
        chunk(device="b"),
    ]
    results = InProcess([Count]).send(chunks)
    assert totals(results) == [1, 2, 1]
    reasons = [result.reason for result in results if isinstance(result, Refusal)]
    assert reasons == ["count failed with KeyError: 'x'", "no"]


def test_a_failing_disk_stops_the_worker_instead():
    with pytest.raises(OSError, match="full"):
        InProcess([Count]).send([chunk(recording="disk")])


def test_garbage_on_the_bus_is_kept_whole_and_other_types_are_passed_over():
    batch = [Message("eeg.raw", "dev", b"\xc1"), Message("eeg.raw", "dev", b'{"type":"later"}')]
    [letter] = Worker(Count(Context()), MemoryStates()).process(batch, START)
    assert (letter.payload, letter.source) == (b"\xc1", "eeg.raw")


def test_a_timer_fires_once_when_it_is_due():
    runner = InProcess([Count], now=START)
    runner.send([chunk()])
    assert runner.advance(START + timedelta(seconds=59)) == []
    assert totals(runner.advance(START + timedelta(seconds=60))) == [1]
    assert runner.advance(START + timedelta(days=1)) == []


def test_a_withdrawn_participant_yields_nothing():
    runner = InProcess([Count])
    runner.context.registry.withdraw("p-1", START)
    assert totals(runner.send([chunk(participant="p-1"), chunk(4, participant="p-2")])) == [1]


def test_state_is_migrated_and_a_later_version_is_not_guessed_at():
    class Doubled(Count):
        state_version = 2
        migrations = {1: lambda plain: {"chunks": plain["chunks"] * 10}}  # noqa: RUF012

    def run(stage, first):
        worker = Worker(stage(Context()), states)
        results = worker.process(messages(chunk(first)), START)
        worker.checkpoint()
        return totals(results)

    states = MemoryStates()
    assert run(Count, 0) + run(Doubled, 4) == [1, 11]
    with pytest.raises(StoredFormatError, match="stored as version 2"):
        run(Count, 8)


def test_seen_ids_outlast_a_burst_and_a_pause_yet_stay_small_for_a_live_stream():
    burst = RecentIds()
    burst.add([mark_of(str(n)) for n in range(5000)], 0)
    burst.add([mark_of("after a pause")], 3600)
    assert mark_of("0") in burst
    live = RecentIds()
    for second in range(1000):
        live.add([mark_of(str(second))], second)
    assert mark_of("936") in live
    assert len(live.newer + live.older) <= 1024
