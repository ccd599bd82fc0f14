import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from moodwave.events import RefusedError
from moodwave.streaming import ChunkOrder
from moodwave.streaming.ordering import ABANDONED_AFTER, PATIENCE, WINDOW_CHUNKS
from tests.support.chunks import START, chunk, cut

sizes = st.lists(st.integers(4, 40), min_size=1, max_size=5)


def feed(order, chunks):
    return [released for part in chunks for released in order.accept(part)]


@given(sizes, sizes, st.randoms())
def test_any_shuffle_of_two_chunkings_gives_each_sample_once(one, other, random):
    signal = np.arange(120, dtype=np.float32)[None]
    chunks = cut(signal, one) * 2 + cut(signal, other)
    random.shuffle(chunks)
    released = feed(ChunkOrder(), chunks)
    np.testing.assert_array_equal(np.hstack([part.samples for part in released]), signal)
    assert [part.final for part in released] == [False] * (len(released) - 1) + [True]
    assert not any(part.lost_before for part in released)


def test_a_gap_is_reported_when_the_window_is_full_and_its_chunk_is_then_refused():
    order = ChunkOrder()
    assert len(feed(order, [chunk(0), *(chunk(8 + 4 * n) for n in range(WINDOW_CHUNKS))])) == 1
    released = order.accept(chunk(8 + 4 * WINDOW_CHUNKS))
    assert [part.lost_before for part in released] == [4] + [0] * WINDOW_CHUNKS
    with pytest.raises(RefusedError, match="reported as a gap"):
        order.accept(chunk(4))


def test_a_loss_that_the_device_announces_is_not_awaited():
    assert feed(ChunkOrder(), [chunk(0), chunk(10, lost_before=6)])[1].lost_before == 6


def test_a_missing_chunk_is_awaited_for_a_while_only():
    order = ChunkOrder()
    feed(order, [chunk(0), chunk(8, final=True)])
    assert order.wake_at(START) == START + PATIENCE
    assert [(part.lost_before, part.final) for part in order.give_up()] == [(4, True)]
    assert order.wake_at(START) is None


def test_a_silent_recording_is_ended_and_what_follows_is_a_new_part():
    order = ChunkOrder()
    order.accept(chunk(0))
    assert order.wake_at(START) == START + ABANDONED_AFTER
    [closing] = order.give_up()
    assert (closing.final, closing.first_sample, closing.samples.size) == (True, 4, 0)
    rest = feed(order, [chunk(0), chunk(4), chunk(8, final=True)])
    assert [(part.recording, part.first_sample) for part in rest] == [("rec.1", 4), ("rec.1", 8)]


def test_an_empty_final_chunk_ends_a_recording_once():
    ending = chunk(4, 0, final=True)
    assert [part.final for part in feed(ChunkOrder(), [ending, chunk(0), ending])] == [False, True]


@pytest.mark.parametrize("change", [{"rate_hz": 250}, {"channels": ("Fp1",)}])
def test_a_recording_cannot_change_its_layout(change):
    with pytest.raises(RefusedError, match="start a new recording"):
        feed(ChunkOrder(), [chunk(0), chunk(4, **change)])
