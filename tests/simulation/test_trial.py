from datetime import UTC, datetime, timedelta
from itertools import islice

from moodwave.demo.registration import register_trial
from moodwave.events import EegChunk, Refusal, encode
from moodwave.events.fusion import Alert
from moodwave.ops.admission import admit
from moodwave.simulation.trial import SimulatedTrial
from moodwave.storage.fusion import daily_records
from moodwave.streaming import InProcess

NOW = datetime(2026, 4, 5, 13, 7, 30, tzinfo=UTC)
STAGES = ("denoise", "features", "identify", "mood", "cardiac", "activity", "fusion")


def test_the_trial_has_three_zones_a_shared_sensor_and_someone_worsening_at_each_site():
    trial = SimulatedTrial(NOW)
    assert len({site.time_zone for site in trial.sites}) == 3
    assert [device.id for device in trial.devices if len(device.wearers) > 1] == ["eeg-shared"]
    assert [p.site for p in trial.people if p.worsens_from] == [site.id for site in trial.sites]
    assert all(isinstance(upload, EegChunk) for upload in islice(trial.uploads(), 9))


def test_the_seed_decides_the_uploads():
    def uploads(seed):
        return [encode(upload) for upload in SimulatedTrial(NOW, seed, days=3, people=1).uploads()]

    assert uploads(1) == uploads(1) != uploads(2)


def test_one_persons_second_week_comes_last_and_nothing_is_from_the_future():
    uploads = list(SimulatedTrial(NOW).uploads("body-005"))
    for upload in uploads:
        upload.validate()
    assert max(upload.time for upload in uploads) <= NOW
    assert all(NOW - upload.time > timedelta(days=13) for upload in uploads[-15:-1])


def test_through_the_real_stages_only_the_person_who_worsens_is_alerted():
    trial, run = SimulatedTrial(NOW, people=2), InProcess(STAGES, now=NOW)
    registry = run.context.registry
    register_trial(trial, registry)
    uploads = [
        admit(registry, e.site, e.device, e.uplink, encode(e), NOW)[0] for e in trial.uploads()
    ]
    results = run.send(uploads) + run.advance(NOW + timedelta(seconds=5))
    assert not [event.reason for event in results if isinstance(event, Refusal)]
    alerts = [event for event in results if isinstance(event, Alert)]
    assert {alert.participant for alert in alerts} == {"p-002"}
    assert [alert.kind for alert in alerts].count("worsening") == 1
    records = daily_records(run.context.store, "p-001")
    assert (len(records), records[-1].closed, records[-2].level) == (28, False, "low")
    for name in ("eeg.c0", "eeg.hr_bpm", "heart.night_rmssd_ms", "heart.rest_rmssd_ms"):
        assert records[-2].markers[name].baseline_days == 14
