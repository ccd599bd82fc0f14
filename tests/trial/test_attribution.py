"""The rules alone: however a recording is cut into chunks and ordered, its owners are the same."""

from datetime import timedelta
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from moodwave.events.attribution import attribution_of
from moodwave.events.cardiac import EcgChunk, RrChunk
from moodwave.trial import attribution
from moodwave.trial.custody import ClockError, Custody, period_at
from moodwave.trial.entities import Assignment
from tests.support.chunks import START

SAMPLES = 60
RECEIVED = START + timedelta(days=1)
ABOUT = {"site": "site", "device": "dev", "recording": "rec", "start": START}

half_samples = st.integers(-10, 2 * SAMPLES + 10).map(lambda halves: halves / 2)
spells = st.lists(
    st.tuples(st.sampled_from("abc"), st.none() | half_samples, st.none() | half_samples),
    max_size=4,
)
"""Who had the device from when to when, counted in samples."""
claims = st.sampled_from([None, None, "a"])


@st.composite
def chunkings(draw):
    """Every sample in some order, with repeats, overlaps and perhaps an empty last chunk."""
    edges = [0, *sorted(draw(st.sets(st.integers(1, SAMPLES), max_size=8))), SAMPLES]
    again = st.lists(st.sets(st.integers(0, SAMPLES), min_size=2, max_size=2), max_size=2)
    return draw(st.permutations([*pairwise(edges), *map(sorted, draw(again))]))


def custody_of(spells, rate_hz, clock=None):
    def time_of(sample):
        return None if sample is None else START + timedelta(seconds=sample / rate_hz)

    assignments = (
        Assignment(device="dev", participant=who, start=time_of(start), end=time_of(end))
        for who, start, end in spells
    )
    return Custody(assignments, clock)


def holders(spells, sample, claim=None):
    return {
        who
        for who, start, end in spells
        if (start is None or start <= sample) and (end is None or sample < end)
        if claim in (None, who)
    }


def published(uploads, custody):
    """Each event with its attribution, as a gateway would publish them."""
    rows, events = {}, []
    for upload in uploads:
        upload.validate()
        for part in list(attribution.divide(upload, RECEIVED, custody, list(rows.values()))):
            part = attribution.with_id(part, RECEIVED, rows.get)
            if part.is_news:
                rows[part.attribution.id] = part.attribution
            events.append(attribution.as_published(part, RECEIVED))
    return [(event, rows[attribution_of(event)]) for event in events]


def ecg(first, end, rate_hz, claim):
    samples = np.arange(first, end, dtype=np.float32)
    fields = {"first_sample": first, "final": end == SAMPLES, "participant": claim}
    return EcgChunk(samples_mv=samples, rate_hz=rate_hz, **ABOUT | fields)


@given(spells, chunkings(), st.sampled_from([100, 256, 333.3]), claims)
def test_each_sample_goes_to_its_sole_holder_under_one_attribution(spells, spans, rate_hz, claim):
    found = {}
    uploads = [ecg(first, end, rate_hz, claim) for first, end in spans]
    for event, row in published(uploads, custody_of(spells, rate_hz)):
        assert row.start < row.end
        for index, sample in enumerate(event.samples.tolist(), event.first_sample):
            assert found.setdefault(sample, row.id) == row.id
            wearers = holders(spells, sample, claim)
            assert event.participant == (min(wearers) if len(wearers) == 1 else None)
            assert (row.status == "held") == (event.participant is None)
            drift = event.time_of(index) - uploads[0].time_of(sample)
            assert abs(drift) <= timedelta(microseconds=1)
        restored = attribution.as_uploaded(event, row)
        assert (restored.start, restored.participant) == (START, claim)
        assert restored.samples.tolist() == list(range(restored.first_sample, restored.end_sample))
    assert sorted(found) == list(range(SAMPLES))


@given(spells, chunkings())
def test_each_span_reaches_the_stages_as_a_whole_recording(spells, spans):
    by_attribution = {}
    uploads = [ecg(first, end, 100, None) for first, end in spans]
    for event, row in published(uploads, custody_of(spells, 100)):
        by_attribution.setdefault(row.id, []).append(event)
    for events in by_attribution.values():
        indices = {index for e in events for index in range(e.first_sample, e.end_sample)}
        assert indices == set(range(len(indices))) != set()
        assert {event.end_sample for event in events if event.final} == {len(indices)}


@given(spells, chunkings(), st.booleans())
def test_an_interval_is_never_given_to_anyone_but_its_holder(spells, spans, timed):
    uploads = [
        RrChunk(
            rr_ms=np.full(end - first, 1000.0),
            beats_s=np.arange(first, end) + 1.0 if timed else None,
            **ABOUT | {"first_sample": first, "final": end == SAMPLES},
        )
        for first, end in spans
    ]
    events = published(uploads, custody_of(spells, 1))
    for event, _ in events:
        for second in range(event.first_sample, event.end_sample) if event.participant else ():
            assert holders(spells, second) == holders(spells, second + 0.5) == {event.participant}
    throughout = {frozenset(holders(spells, halves / 2)) for halves in range(3 * SAMPLES)}
    if [len(wearers) for wearers in throughout] == [1]:
        assert len({row.id for _, row in events}) == 1
        assert all(event.participant for event, _ in events)


@given(spells, half_samples, st.integers(-30, 30), claims)
def test_a_period_is_doubted_where_a_wrong_clock_would_change_the_holder(spells, at, ahead, claim):
    periods = custody_of(spells, 1).periods(claim, timedelta(seconds=ahead))
    period = period_at(periods, START + timedelta(seconds=at))
    as_dated, corrected = holders(spells, at, claim), holders(spells, at - ahead, claim)
    assert (set(period.candidates), period.doubted) == (as_dated | corrected, as_dated != corrected)
    assert all(one.end == later.start for one, later in pairwise(periods))


def test_a_clock_warning_holds_for_a_week_unless_the_clock_has_plainly_been_set():
    slow = timedelta(days=-5)
    custody = Custody([], ClockError(slow.total_seconds(), START))

    def offset(received_after, dated=slow):
        return custody.clock_offset(START + received_after + dated, START + received_after)

    assert offset(timedelta(minutes=-59)) == offset(timedelta(days=7)) == slow
    assert offset(timedelta(minutes=-61)) == offset(timedelta(days=8)) == timedelta()
    assert offset(timedelta(days=1), dated=timedelta()) == timedelta()
