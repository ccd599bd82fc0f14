"""What admission and staff's corrections do to the attribution table, without servers."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from moodwave import MoodwaveError
from moodwave.eeg.identity.subsample import EpochSubsample
from moodwave.events import RefusedError, encode
from moodwave.events.activity import CountsChunk
from moodwave.events.commands import ClockWarning
from moodwave.events.reports import Diary
from moodwave.mqtt import topics
from moodwave.ops import dead_letters
from moodwave.ops.admission import WithdrawnError, admit, admit_report, refuse
from moodwave.ops.reviews import Reviews
from moodwave.ops.trial import Trial
from moodwave.storage import refusals
from moodwave.storage.attributions import Attributions
from moodwave.storage.templates import Templates
from moodwave.streaming import Context
from moodwave.streaming.message import refusal_of
from moodwave.trial import requests
from tests.support.chunks import chunk
from tests.support.corrections import waiting_letters

NOW = datetime.now(UTC).replace(microsecond=0)


def ago(days):
    return NOW - timedelta(days=days)


def counts(start, first_day, days=1, **fields):
    about = {"recording": "rec", "start": start, "first_sample": 288 * first_day} | fields
    return CountsChunk(counts=np.ones(288 * days), rate_hz=1 / 300, **about)


class Site:
    """A has had the kit for 30 days."""

    def __init__(self):
        context, self.published = Context(), []
        self.store, self.registry = context.store, context.registry
        bus, database = SimpleNamespace(publish=self.published.extend), self.store.database
        self.connections = SimpleNamespace(**vars(self), database=database, bus=bus)
        self.trial = Trial(self.store, self.registry, "staff")
        self.reviews = Reviews(self.connections, "staff")
        self.trial.add_study(requests.NewStudy(id="study"))
        self.trial.add_site(requests.NewSite(id="site", study="study", time_zone="UTC"))
        self.kit = self.trial.add_device(requests.NewDevice(id="dev", site="site"))
        for who in "ab":
            self.trial.enrol(
                requests.NewParticipant(id=who, site="site", consented_at=str(ago(30)))
            )
        self.give("a")

    def give(self, who, handover=False, **times):
        dates = {name: str(time) for name, time in times.items()}
        new = requests.NewAssignment(participant=who, handover=handover, **dates)
        return self.trial.assign("dev", new)

    def send(self, upload, received_at=NOW):
        return admit(self.registry, "site", "dev", upload.uplink, encode(upload), received_at)

    def refused(self, upload):
        with pytest.raises(RefusedError) as refusal:
            self.send(upload)
        topic = topics.up("site", "dev", upload.uplink)
        return refuse(self.registry, topic, encode(upload), refusal.value, NOW)

    def spans(self):
        rows = Attributions(self.store.database).of_device("dev")
        return [row.participant or row.status for row in rows]


@pytest.fixture
def site():
    return Site()


@pytest.mark.parametrize("claims", [(None, "a"), ("a", None)])
def test_a_report_is_the_same_with_and_without_its_owners_name(site, claims):
    first, again = (site.send(Diary(time=ago(1), mood=5, participant=who)) for who in claims)
    assert (first[0].id, site.spans()) == (again[0].id, ["a"])


def test_two_sharers_may_send_the_same_answers_at_the_same_time(site):
    site.give("b")
    for who in "ab":
        site.send(Diary(time=ago(1), mood=5, participant=who))
    assert sorted(site.spans()) == ["a", "b"]


def test_sharing_leaves_what_is_someones_and_ends_their_running_recording(site):
    site.send(counts(ago(5), 0))
    site.give("b", end=ago(-30))
    site.send(counts(ago(5), 1))
    assert site.spans() == ["a", "held"]


def test_a_hand_over_between_sharers_leaves_the_past_alone_when_clicked_twice(site):
    site.give("b")
    for _click in range(2):
        site.give("b", handover=True)
    assert [site.registry.wearers("dev", ago(days)) for days in (1, -1)] == [["a", "b"], ["b"]]


def test_a_recording_cannot_change_its_claim_on_a_shared_kit(site):
    site.give("b")
    site.send(counts(ago(5), 0, participant="a"))
    assert site.refused(counts(ago(5), 1, participant="b")).candidates == ("b",)


def test_a_claim_of_someone_who_never_had_the_kit_is_erased_with_either(site):
    assert site.refused(Diary(time=ago(1), mood=5, participant="b")).candidates == ("a", "b")


def test_eeg_on_a_shared_kit_does_not_pass_to_whoever_keeps_the_kit(site):
    site.give("b", end=ago(1))
    whole = chunk(length=2560, start=ago(1) - timedelta(seconds=5))
    assert [event.participant for event in site.send(whole)] == [None, None]
    assert site.spans() == ["active", "held"]


def test_what_is_dated_after_a_hand_over_that_is_yet_to_come_is_held(site):
    site.give("b", start=ago(-1), handover=True)
    site.send(Diary(time=ago(-1.5), mood=5))
    assert site.spans() == ["held"]


def test_a_clock_warning_bears_on_the_rest_of_a_running_recording(site):
    site.give("b", start=ago(3), handover=True)
    site.send(counts(ago(10), 0), received_at=ago(4))
    site.send(ClockWarning(time=NOW, ahead_s=-5 * 86400))
    site.send(counts(ago(10), 1, days=4))
    assert site.spans() == ["a", "a", "held"]


def test_a_default_start_does_not_reach_back_over_what_the_last_wearer_left(site):
    site.give("a", end=ago(4), start=ago(30))
    site.send(counts(ago(5), 0, days=3))
    assert site.give("b").start >= NOW
    assert site.spans() == ["a", "held"]


def test_a_default_start_takes_in_what_was_refused_under_the_new_wearers_name(site):
    site.give("a", end=ago(4), start=ago(30))
    letter = site.refused(Diary(time=ago(1), mood=5, participant="b"))
    assert site.give("b").start == ago(4)
    assert dead_letters.replay(site.connections, letter)[0].participant == "b"


def test_a_refused_upload_is_not_replayed_once_its_candidate_has_withdrawn(site):
    site.give("a", end=ago(4), start=ago(30))
    letter = site.refused(Diary(time=ago(1), mood=5))
    site.registry.withdraw("a", NOW)
    site.give("b", start=ago(2))
    with pytest.raises(MoodwaveError, match="withdrawn"):
        dead_letters.replay(site.connections, letter)
    assert site.published == []


def test_a_replayed_refusal_does_not_come_back_but_a_second_refusal_does(site):
    [event] = site.send(Diary(time=ago(1), mood=5))
    letter = refusal_of("fusion", event.topic, encode(event), "why", event)
    refusals.file_refusals(site.store, [letter])
    [event] = dead_letters.replay(site.connections, letter)
    second = refusal_of("fusion", event.topic, encode(event), "why", event)
    refusals.file_refusals(site.store, [letter, second])
    assert waiting_letters(site.connections) == [second] != [letter]


def test_naming_a_recording_twice_moves_only_the_part_that_was_refused(site):
    site.give("a", end=ago(4), start=ago(30))
    site.send(counts(ago(5), 0))
    site.refused(counts(ago(5), 1))
    for _click in range(2):
        site.reviews.assign(site.kit, "rec", "b", "it was passed on")
    assert site.spans() == ["a", "b"]


def test_a_recording_that_staff_have_confirmed_stays_after_a_late_hand_over(site):
    site.send(counts(ago(5), 0))
    site.reviews.assign(site.kit, "rec", "a")
    site.give("b", start=ago(6), handover=True)
    site.send(counts(ago(5), 2))
    assert site.spans() == ["a", "b"]


def test_an_erased_persons_kit_can_still_report_its_clock(site):
    site.registry.withdraw("a", ago(1))
    with pytest.raises(WithdrawnError):
        site.send(ClockWarning(time=NOW, ahead_s=3600))
    assert site.registry.custody("dev").clock.ahead_s == 3600


def test_a_report_that_has_moved_cannot_be_voided_under_its_earlier_owner(site):
    [report] = site.send(Diary(time=ago(1), mood=5))
    site.reviews.assign(site.kit, report.id, "b", "it was theirs")
    with pytest.raises(MoodwaveError, match="has no report"):
        site.reviews.void_report("a", report.id, "a mistake")


def test_a_report_by_http_is_superseded_when_consent_is_put_after_it(site):
    report = admit_report(
        site.registry, site.registry.participant("b"), encode(Diary(time=ago(9), mood=5)), NOW
    )
    site.trial.record_consent("b", requests.Consent(consented_at=str(ago(8))))
    assert Attributions(site.store.database).get(report.id).status == "superseded"


def test_confirming_an_unsure_recording_adds_it_to_the_template(site):
    site.send(chunk(start=ago(5), recording="rec"))
    templates, evidence = Templates(site.store, "site", "features/1", ["Cz"]), EpochSubsample()
    evidence.extend(np.ones((20, 25)))
    templates.set_aside("a", ago(5), evidence)
    assert not templates.people()
    site.reviews.assign(site.kit, "rec", "a")
    assert templates.people() == ["a"]
