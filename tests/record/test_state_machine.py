"""Random trials on one kit, through the real admission, record, bus, archive, jobs and export.

Nothing runs by itself here, so an upload can be on the bus, and a job unfinished, at any step.
`MOODWAVE_TEST_EXAMPLES=500` makes it a hunt.
"""

import os
import shutil
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    rule,
    run_state_machine_as_test,
)

from moodwave import MoodwaveError
from moodwave.archive import Selection, export, open_archive
from moodwave.archive.columns import attributions_in, to_events
from moodwave.archive.recordings import find_recordings, read_recording
from moodwave.events import RefusedError, encode
from moodwave.events.activity import CountsChunk
from moodwave.events.reports import Questionnaire
from moodwave.mqtt import topics
from moodwave.ops import corrections, dead_letters, erasure, reattribution, trial, withdrawal
from moodwave.ops.admission import BusyError, admit, refuse
from moodwave.ops.connections import Connections
from moodwave.ops.jobs import run_jobs
from moodwave.ops.reviews import Reviews, waiting_reviews
from moodwave.storage import jobs
from moodwave.storage.attributions import Attributions
from moodwave.streaming.bus import publish_events
from moodwave.streaming.stage import load_stage
from moodwave.streaming.states import MemoryStates
from moodwave.streaming.worker import Worker
from moodwave.trial import requests
from moodwave.trial.uploads import read_upload
from tests.record.model import DISCARDED, GONE, HELD, NEVER, Model, Recording
from tests.support.corrections import waiting_letters
from tests.support.sites import rows_in
from tests.support.stacks import new_stack

ORIGIN = datetime(2026, 3, 1, 23, 45, tzinfo=UTC)
"""Minute 0, and everyone's consent. Recordings cross midnight, and so lie in two folders."""
CODE = 1000
"""A sample's value is its recording's number times this, plus its minute."""
UNNOTED_MIN = 2
"""How far a running recording may reach beyond what has been written down."""
PEOPLE = "abc"
INPUTS = (CountsChunk.topic, Questionnaire.topic, "dead-letter")

people, claims = st.sampled_from(PEOPLE), st.sampled_from([None, None, None, *PEOPLE])
minutes, lengths, picks = st.integers(0, 32), st.integers(1, 24), st.integers(0, 11)
trials, archive_stage = count(), cache(partial(load_stage, "archive"))


def time_of(minute):
    return ORIGIN + timedelta(minutes=minute)


class Clock(datetime):
    model = None

    @classmethod
    def now(cls, tz=None):
        return time_of(cls.model.now)


class Kit(RuleBasedStateMachine):
    def __init__(self, stack):
        super().__init__()
        self.settings, self.site = stack.settings, f"site{next(trials)}"
        self.kit, self.uploads = f"kit-{self.site}", []
        self.model = Clock.model = Model()
        self.model.now = 20
        self._connect()
        self.trial.add_study(requests.NewStudy(id=self.site))
        self.trial.add_site(requests.NewSite(id=self.site, study=self.site, time_zone="UTC"))
        self.trial.add_device(requests.NewDevice(id=self.kit, site=self.site))
        for who in PEOPLE:
            new = {"id": self.id_of(who), "site": self.site, "consented_at": ORIGIN.isoformat()}
            self.trial.enrol(requests.NewParticipant(**new))

    def teardown(self):
        try:
            self.check()
        finally:
            self.connections.close()
            shutil.rmtree(self.settings.data_dir / "archive", ignore_errors=True)

    def id_of(self, who):
        return who and f"{who}-{self.site}"

    # What staff do

    @initialize(start=st.integers(0, 3), first=minutes, length=lengths, sent=lengths)
    def begin(self, start, first, length, sent):
        self.assign("a", start, None)
        self.record("r", first // 4, length, None, 0, sent)

    @rule(who=people, start=minutes, length=st.none() | lengths)
    def assign(self, who, start, length):
        """It is shared if someone else has it then."""
        if who not in self.model.erased:
            end = length and start + length
            self._give(who, start=time_of(start).isoformat(), end=end and time_of(end).isoformat())
            self.model.assign(who, start, end or NEVER)

    @rule(who=people, start=minutes)
    def hand_over(self, who, start):
        if who not in self.model.erased:
            self._give(who, start=time_of(start).isoformat(), handover=True)
            self.model.hand_over(who, start)
            self.model.assign(who, start)

    @rule(who=people, handover=st.booleans())
    def give_without_a_date(self, who, handover):
        """It moves nothing that is someone's, and gives away nothing that someone left behind."""
        if who in self.model.erased:
            return
        before, model = self.check(), self.model
        left_behind = [
            (recording, minute)
            for (recording, minute), fate in before.items()
            if fate == HELD and not recording.claim and minute < model.now
            if not model.holders(minute)
            if next(filter(None, map(model.holders, range(minute, -1, -1))), {who}) != {who}
        ]
        start = self._give(who, handover=handover).start
        if handover and model.holders(model.now) != {who}:
            model.hand_over(None, model.now)
        model.assign(who, (start - ORIGIN) // timedelta(minutes=1))
        after = self._check_owners_kept(before)
        assert not [sample for sample in left_behind if after[sample] == who]

    @rule(who=people)
    def take_back(self, who):
        if who in self.model.holders(self.model.now):
            before = self.check()
            self.trial.take_back(self.kit, self.id_of(who))
            self.model.take_back(who)
            self._check_owners_kept(before)

    @rule(pick=picks, who=st.none() | people, clicks=st.integers(1, 2))
    def correct(self, pick, who, clicks):
        """Move one span of a recording, or a report, by the id that staff are shown."""
        self.check()
        spans = defaultdict(list)
        for sample, attribution in self._archived():
            spans[attribution].append(sample)
        if not spans or who in self.model.erased:
            return
        attribution = sorted(spans, key=lambda a: min((r.number, m) for r, m in spans[a]))[
            pick % len(spans)
        ]
        device = self.registry.device(self.kit)
        for _ in range(clicks):
            Reviews(self.connections, "staff").assign(device, attribution, self.id_of(who), "why")
        for recording, minute in spans[attribution]:
            recording.said[minute] = who or DISCARDED
        recording.named.add(who)
        self._allow_for_the_rest(recording, who or DISCARDED)

    @rule(who=people, settled=st.booleans())
    def erase(self, who, settled):
        if who in self.model.erased or len(self.model.erased) == 2:
            return
        others = [other for other in PEOPLE if other != who]
        if settled:
            self.check()
            exports = list(map(self._export, others))
        withdrawal.erase_participant(self.connections, self.id_of(who))
        self.model.take_back(who)
        self.model.erased.add(who)
        for recording in self.model.recordings:
            for minute in recording.sent - recording.said.keys():
                if not settled and self.model.by_the_record(recording, minute) == GONE:
                    recording.also[minute].add(HELD)  # it may have been on its way from another
        if settled:
            self._drain()
            assert list(map(self._export, others)) == exports
        self.check()
        assert self._export(who) == ([], [])

    # What the kit does

    @rule(
        name=st.sampled_from(["r", "r.1"]),
        start=minutes,
        length=lengths,
        claim=claims,
        skip=st.integers(0, 5),
        sent=lengths,
    )
    def record(self, name, start, length, claim, skip, sent):
        recordings = self.model.recordings
        if all((other.name, other.minutes.start) != (name, start) for other in recordings):
            recordings.append(Recording(len(recordings), name, range(start, start + length), claim))
            self._send_part(recordings[-1], skip % length, sent)

    @rule(pick=picks, first=st.none() | st.integers(0, 23), length=lengths)
    def go_on(self, pick, first, length):
        """The next chunk, or any: out of order, or overlapping what was sent."""
        recordings = [recording for recording in self.model.recordings if recording.name]
        recording = recordings[pick % len(recordings)]
        following = max(recording.sent) + 1 - recording.minutes.start
        self._send_part(
            recording, following if first is None else first % len(recording.minutes), length
        )

    @rule(minute=minutes, claim=claims)
    def report(self, minute, claim):
        recording = Recording(len(self.model.recordings), None, range(minute, minute + 1), claim)
        self.model.recordings.append(recording)
        score = recording.number * CODE + minute
        fields = {"time": time_of(minute), "participant": self.id_of(claim)}
        self._send(
            recording, recording.minutes, Questionnaire(instrument="q", score=score, **fields)
        )

    @rule(pick=picks)
    def resend(self, pick):
        self._send(*self.uploads[pick % len(self.uploads)])

    # What the platform does

    @rule(step=st.integers(1, 10))
    def time_passes(self, step):
        self.model.now += step

    @rule()
    def run_jobs(self):
        run_jobs(self.connections)
        assert jobs.unfinished(self.connections.database) == []

    @rule(commit=st.booleans())
    def archive_catches_up(self, commit):
        messages = self.subscription.poll(0)
        assert self.archiver.process(messages, Clock.now()) == []
        self.archiver.checkpoint()
        if commit:
            self.subscription.commit()

    @rule()
    def restart(self):
        """What the archive had not committed comes again."""
        self.connections.close()
        self._connect()

    @rule()
    def settle(self):
        self.check()

    def check(self):
        """Let everything finish, press Replay, and compare each sample's fate with the model."""
        self._drain()
        for letter in waiting_letters(self.connections, self.site)[::-1]:
            with suppress(MoodwaveError):
                dead_letters.replay(self.connections, letter)
        self._drain()
        found, fates = self._fates(), {}
        for recording in self.model.recordings:
            for minute in sorted(recording.sent):
                fate, *again = found.pop((recording, minute), [GONE])
                what = f"minute {minute} of recording {recording.number}, with {self.model.spells}"
                assert not again, f"doubled: {what}"
                allowed = self.model.allowed(recording, minute)
                assert fate in allowed, what
                if fate == GONE:
                    recording.also[minute].add(GONE)
                fates[recording, minute] = fate
        assert not found
        return fates

    def _check_owners_kept(self, before):
        owned = {sample: fate for sample, fate in before.items() if fate in PEOPLE}
        for (recording, minute), owner in owned.items():
            if self.model.by_the_record(recording, minute) != owner:
                recording.also[minute] |= {owner, HELD}
            if any(self.model.by_the_record(recording, m) != owner for m in recording.minutes):
                self._allow_for_the_rest(recording, owner, max(recording.sent) + UNNOTED_MIN)
        after = self.check()
        assert owned == {sample: after[sample] for sample in owned}
        return after

    def _allow_for_the_rest(self, recording, fate, last=NEVER):
        """What has yet to come may fall in a span that is already settled."""
        stored = {minute for (other, minute), _ in self._archived() if other is recording}
        for minute in set(recording.minutes) - stored:
            if minute <= last:
                recording.also[minute].add(fate)

    def _connect(self):
        self.connections = Connections(self.settings)
        self.registry, context = self.connections.registry, self.connections.context()
        self.trial = trial.Trial(self.connections.store, self.registry, "staff")
        self.archive = open_archive(context)
        self.archiver = Worker(archive_stage()(context), MemoryStates())
        self.subscription = self.connections.bus.subscribe("archive", INPUTS, gather_s=0)

    def _drain(self):
        self.run_jobs()
        while self.connections.bus.lag("archive", INPUTS):
            self.archive_catches_up(commit=True)
            self.run_jobs()

    def _give(self, who, **fields):
        return self.trial.assign(
            self.kit, requests.NewAssignment(participant=self.id_of(who), **fields)
        )

    def _send_part(self, recording, first, length):
        part = recording.minutes[first : first + length]
        chunk = CountsChunk(
            recording=recording.name,
            participant=self.id_of(recording.claim),
            start=time_of(recording.minutes.start),
            first_sample=first,
            rate_hz=1 / 60,
            counts=np.array(part, np.float32) + recording.number * CODE,
            final=first + length >= len(recording.minutes),
        )
        self._send(recording, part, chunk)

    def _send(self, recording, part, upload):
        """As the gateway does."""
        where, payload = (self.site, self.kit, upload.uplink), encode(upload)
        try:
            events = admit(self.registry, *where, payload, Clock.now())
        except BusyError:
            self.run_jobs()
            return self._send(recording, part, upload)
        except RefusedError as error:
            events = [refuse(self.registry, topics.up(*where), payload, error, Clock.now())]
        publish_events(self.connections.bus, events)
        self.uploads.append((recording, part, upload))
        self.model.upload(recording, part)
        for minute in part:
            if GONE in self.model.allowed(recording, minute):
                recording.also[minute].add(GONE)
        return None

    def _samples_in(self, upload):
        """Each sample must still have the time that it was sent with."""
        is_chunk = isinstance(upload, CountsChunk)
        for index, value in enumerate(upload.counts if is_chunk else [upload.score]):
            number, minute = divmod(int(value), CODE)
            time = upload.time_of(upload.first_sample + index) if is_chunk else upload.time
            assert time == time_of(minute)
            yield self.model.recordings[number], minute

    def _archived(self):
        """Every raw sample with its attribution, whether or not it is exported."""
        return {
            (sample, attribution)
            for kind in (CountsChunk, Questionnaire)
            for table in self.archive.read(kind.type_name(), Selection([self.site]), set_aside=True)
            for upload, attribution in zip(
                to_events(kind, table), attributions_in(table), strict=True
            )
            for sample in self._samples_in(upload)
        }

    def _export(self, who=None):
        """Raw recordings as the BIDS export reads them, and the table of reports."""
        selection = Selection([self.site], self.id_of(who))
        recordings = [
            (stored.participant, {s for chunk in chunks for s in self._samples_in(chunk)})
            for stored in find_recordings(self.archive, CountsChunk, selection)
            for chunks in [read_recording(self.archive, CountsChunk, stored)]
        ]
        if self.archive.days(Questionnaire.type_name(), selection):
            with TemporaryDirectory() as folder, suppress(MoodwaveError, FileNotFoundError):
                export(self.archive, Path(folder), "csv", selection)
                return recordings, rows_in(Path(folder, "report.questionnaire.csv").read_bytes())
        return recordings, []

    def _fates(self):
        """For each sample, an entry for every place in which staff would find it."""
        fates, (recordings, reports) = defaultdict(list), self._export()
        for participant, samples in recordings:
            for sample in samples:
                fates[sample].append(participant[0])
        for row in reports:
            number, minute = divmod(int(float(row["score"])), CODE)
            fates[self.model.recordings[number], minute].append(row["participant"][0])
        listed = {r.attribution for r in waiting_reviews(self.connections.store, [self.site])}
        rows = {row.id: row for row in Attributions(self.connections.database).of_device(self.kit)}
        for sample, attribution in self._archived():
            if rows[attribution].status != "active":
                fates[sample].append(HELD if attribution in listed else DISCARDED)
        for letter in waiting_letters(self.connections, self.site):
            for sample in self._samples_in(
                read_upload(letter.source.split("/")[-1], letter.payload)
            ):
                fates[sample] = fates[sample] or [HELD]
        return fates


@pytest.fixture
def servers(tmp_path, database_url, monkeypatch):
    for module in (corrections, reattribution, trial, withdrawal):
        monkeypatch.setattr(module, "datetime", Clock)
    monkeypatch.setattr(erasure, "STALE_FOR_S", 0)  # there is no other process to wait for
    with new_stack(tmp_path, services=[], database_url=database_url) as stack:
        yield stack


def moved_then_handed_over(kit):
    kit.correct(0, "c", clicks=2)
    kit.hand_over("b", 2)


def shared_in_mid_recording(kit):
    kit.give_without_a_date("b", handover=False)
    kit.go_on(0, None, 12)


def kept_too_long(kit):
    kit.assign("a", 0, 3)
    kit.give_without_a_date("b", handover=False)


def erased_while_it_moves_to_another(kit):
    kit.hand_over("b", 2)
    kit.run_jobs()
    kit.restart()
    kit.erase("a", settled=False)


def claimed_by_someone_since_erased(kit):
    kit.report(1, claim="a")
    kit.correct(1, "b", clicks=1)
    kit.erase("a", settled=True)


def test_stories_that_a_short_random_run_can_miss(servers):
    for story in (
        moved_then_handed_over,
        shared_in_mid_recording,
        kept_too_long,
        erased_while_it_moves_to_another,
        claimed_by_someone_since_erased,
    ):
        kit = Kit(servers)
        try:
            kit.begin(start=0, first=0, length=18, sent=6)
            story(kit)
        finally:
            kit.teardown()


@pytest.mark.timeout(0 if "MOODWAVE_TEST_EXAMPLES" in os.environ else 300)
def test_each_sample_has_its_right_owner_or_is_held(servers):
    examples = int(os.environ.get("MOODWAVE_TEST_EXAMPLES", 5))
    unshrunk = settings(max_examples=examples, stateful_step_count=30, phases=[Phase.generate])
    run_state_machine_as_test(partial(Kit, servers), settings=unshrunk)
