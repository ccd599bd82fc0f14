import json
from datetime import UTC, datetime

import pytest

from moodwave.events import RefusedError, decode

HEAD = {"recording": "r", "first_sample": 0, "start": "2026-03-01T09:00:00Z"}


def upload(kind, **fields):
    event = decode(json.dumps({"type": kind, **HEAD, **fields}).encode())
    event.validate()
    return event


def test_a_rounded_rate_means_whole_minutes():
    chunk = upload("activity.counts", counts=[1], rate_hz=0.0167, first_sample=1440)
    assert chunk.time == datetime(2026, 3, 2, 9, tzinfo=UTC)


@pytest.mark.parametrize(
    ("kind", "fields", "reason"),
    [
        ("ecg.chunk", {"samples_mv": [[1], [2]], "rate_hz": 250}, "one lead"),
        ("ecg.chunk", {"samples_mv": [1], "rate_hz": 50}, "100 to"),
        ("ecg.rr", {"rr_ms": [-800]}, "negative"),
        ("ecg.rr", {"rr_ms": [None]}, "not finite"),
        ("ecg.rr", {"rr_ms": [1e9] * 999}, "years"),
        ("ecg.rr", {"rr_ms": [800], "beats_s": [1, 2]}, "one time for each"),
        ("ecg.rr", {"rr_ms": [800], "beats_s": [1.7e9]}, "1970"),
        ("ecg.rr", {"rr_ms": [800, 800], "beats_s": [2, 1]}, "backwards"),
        ("activity.counts", {"counts": [1], "rate_hz": 60}, "1 over an epoch"),
        ("activity.counts", {"counts": [1], "rate_hz": 1e-320}, "1 over an epoch"),
        ("activity.counts", {"counts": [-1], "rate_hz": 1}, "negative"),
        ("activity.counts", {"counts": [0] * 20000, "rate_hz": 1 / 300}, "62 days"),
        ("activity.acceleration", {"samples_g": [[1], [1]], "rate_hz": 50}, "three rows"),
        ("activity.acceleration", {"samples_g": [[0], [0], [1000]], "rate_hz": 50}, "unit"),
    ],
)
def test_a_bad_upload_is_told_why(kind, fields, reason):
    with pytest.raises(RefusedError, match=reason):
        upload(kind, **fields)
