import json
from datetime import timedelta

import numpy as np
import pytest

from moodwave.events import RefusedError, encode, encode_json
from moodwave.events.chunks import MAX_MESSAGE_BYTES
from moodwave.ops.admission import admit
from moodwave.streaming import Context
from moodwave.trial.entities import Assignment, Device, Participant, Site, Study
from tests.support.chunks import START, chunk


@pytest.fixture
def registry():
    registry = Context().registry
    registry.put_study(Study(id="study"))
    registry.put_site(Site(id="site", study="study"))
    registry.put_device(Device(id="dev", site="site"))
    for person in ("p-1", "p-2"):
        registry.put_participant(Participant(id=person, site="site"))
    registry.assign(Assignment(device="dev", participant="p-1", start=START - timedelta(days=1)))
    return registry


def as_json(**changes):
    plain = json.loads(encode_json(chunk())) | changes
    return json.dumps({key: value for key, value in plain.items() if value is not ...}).encode()


def test_the_topic_decides_who_is_speaking(registry):
    payload = as_json(site="elsewhere", device="other", id="chosen", type=...)
    [event] = admit(registry, "site", "dev", "eeg", payload, START)
    assert (event.site, event.device, event.participant) == ("site", "dev", "p-1")
    assert event.id != "chosen"


def test_the_id_depends_on_the_content_alone(registry):
    [first] = admit(registry, "site", "dev", "eeg", as_json(), START)
    [again] = admit(registry, "site", "dev", "eeg", encode(chunk()), START + timedelta(hours=1))
    [other] = admit(registry, "site", "dev", "eeg", encode(chunk(4)), START)
    assert first.id == again.id != other.id


def test_a_shared_sensor_leaves_the_wearer_open_unless_one_is_claimed(registry):
    registry.assign(Assignment(device="dev", participant="p-2"))
    assert admit(registry, "site", "dev", "eeg", as_json(), START)[0].participant is None
    claimed = as_json(participant="p-2", recording="next")
    assert admit(registry, "site", "dev", "eeg", claimed, START)[0].participant == "p-2"


def test_a_second_of_a_64_channel_cap_at_2048_hz_fits_even_as_json(registry):
    samples = np.random.default_rng(0).normal(0, 50, (64, 2048))
    big = chunk(samples_uv=samples, rate_hz=2048, channels=tuple(f"E{n}" for n in range(64)))
    assert admit(registry, "site", "dev", "eeg", encode_json(big), START)[0].samples.shape == (
        64,
        2048,
    )


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "malformed"),
        (b"{not json", "malformed"),
        (b"[" * 100_000, "malformed"),
        (b" " * (MAX_MESSAGE_BYTES + 1), "the limit is"),
        (as_json(version=2), "unknown version 2"),
        (as_json(type="mood.epoch"), "unknown `type`"),
        (as_json(rate_hz=25), "EEG needs 100 to 4096 Hz"),
        (as_json(rate_hz=1e6), r"\$.rate_hz"),
        (as_json(rate_hz=...), "missing required field `rate_hz`"),
        (as_json(samples_uv=[[1, None]]), "not finite"),
        (encode(chunk(samples_uv=np.array([[np.inf]]))), "not finite"),
        (as_json(samples_uv=[[1e30]]), "check the unit"),
        (as_json(samples_uv=[["1"]]), "not text"),
        (as_json(samples_uv=[[1], [1, 2]]), "all of one length"),
        (as_json(samples_uv=[1, 2]), "one row for each"),
        (as_json(samples_uv=[]), "only a final chunk"),
        (as_json(channels=["Cz", "Cz"], samples_uv=[[1], [2]]), "twice"),
        (as_json(channels=[f"E{n}" for n in range(129)]), r"\$.channels"),
        (as_json(recording="../x"), r"\$.recording"),
        (as_json(recording="x\n"), r"\$.recording"),
        (as_json(start="2026-03-01T09:00:00"), "timezone"),
        (as_json(start="1970-01-01T00:00:09Z"), "set the clock"),
        (as_json(start="2036-01-01T00:00:00Z"), "set the clock"),
        (as_json(first_sample=2**48), "impossible time"),
        (as_json(start="2020-01-01T00:00:00Z"), "assigned to nobody"),
        (as_json(participant="p-2"), "not assigned to this device"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_cause(registry, payload, reason):
    with pytest.raises(RefusedError, match=reason):
        admit(registry, "site", "dev", "eeg", payload, START)


@pytest.mark.parametrize(
    ("site", "device", "kind", "reason"),
    [
        ("site", "stranger", "eeg", "unknown device"),
        ("elsewhere", "dev", "eeg", "unknown device"),
        ("site", "dev", "gossip", "unknown kind"),
    ],
)
def test_a_wrong_topic_is_refused(registry, site, device, kind, reason):
    with pytest.raises(RefusedError, match=reason):
        admit(registry, site, device, kind, as_json(), START)
